// The counts that the form's choices give, before anything is run.

import { countPatients, errorsOf } from "./api.js";
import { countsView } from "./counts-view.js";
import { byId, element, fill, hint } from "./dom.js";
import { cureButtons } from "./field.js";
import { vocabulary } from "./page-words.js";
import { same } from "./pointers.js";
import { wordRefusals } from "./refusals.js";

const PAUSE_MILLISECONDS = 350;
const NO_COVARIATES = { target_outcome: "1", source_outcome: "1", selection: "1" };
const place = byId("counts-body");

/** Without what cannot change a count, and with no covariates in a model that is still blank. */
function toCount({ name, labels, inference, verify, describe, callback_url, ...request }) {
  const models = { ...NO_COVARIATES, ...request.models };
  return { ...request, models, inference: { cluster: inference?.cluster } };
}

/** What stands in the way. The style sheet hides it while a refusal stands beside a field, which would say the same. */
function obstacles(errors, request, dataset) {
  const isBlank = ({ detail }) => detail.endsWith(" is required.");
  const blanks = errors.filter(isBlank).map(({ pointer }) => vocabulary.find(pointer)?.label ?? "a model");
  const faults = wordRefusals(
    errors.filter((error) => !isBlank(error)),
    request,
    dataset,
  );
  return [
    blanks.length > 0 && hint(`The counts appear once you have chosen: ${[...new Set(blanks)].join(", ")}.`),
    faults.map(({ detail, cures }) => element("p", { class: "warning obstacle" }, detail, cureButtons(cures))),
  ];
}

let counted = null;
let turn = new AbortController();

async function count(request, dataset, signal) {
  let content;
  try {
    const answer = await countPatients(toCount(request), signal);
    content = [countsView(answer, request), obstacles(answer.problems, request, dataset)];
  } catch (fault) {
    content = obstacles(errorsOf(fault), request, dataset);
    // So that the next change asks again, if the service was only away.
    if (!signal.aborted && fault.status !== 422) counted = null;
  }
  if (signal.aborted) return;
  fill(place, content);
  place.removeAttribute("aria-busy");
}

/** Count anew once the choices have rested for a moment. Until then the old counts are marked as out of date. */
export function showCounts(request, dataset) {
  const asked = request && toCount(request);
  if (same(asked, counted)) return;
  if (asked?.dataset !== counted?.dataset) fill(place, hint("Counting…"));
  counted = asked;
  turn.abort();
  turn = new AbortController();
  const { signal } = turn;
  place.setAttribute("aria-busy", "true");
  if (request) setTimeout(() => signal.aborted || count(request, dataset, signal), PAUSE_MILLISECONDS);
}
