// An analysis's refusals, each said once, in the page's words and with its cures.

import { curesFor } from "./cures.js";
import { inPageWords } from "./page-words.js";
import { SHARED_FORMULA } from "./shared-models.js";

const MODEL_NAME = /\b(models\.)?(target_outcome|source_outcome|selection)\b/g;
// Each model needs a covariate for other patients, so the same gap is reported with several counts.
const PATIENTS = /for (\d+) \w+ \(rows? [^)]*\)/;

const countIn = ({ detail }) => Number(PATIENTS.exec(detail)?.[1] ?? 0);
function gist({ detail, pointer = "" }) {
  if (!pointer.startsWith("/models/")) return detail;
  return detail.replace(MODEL_NAME, "").replace(PATIENTS, "");
}

function wording(alike, place) {
  const widest = alike.reduce((found, error) => (countIn(error) > countIn(found) ? error : found));
  if (place === SHARED_FORMULA && widest.detail.endsWith(" is required.")) {
    return "Tick the covariates, or type 1 for none.";
  }
  if (alike.length === 1) return inPageWords(widest.detail, widest.pointer);
  const ofEach = widest.detail.replace(MODEL_NAME, (name, _prefix, _model, offset) =>
    offset ? "each model" : "Each model",
  );
  const namesOne = alike.every(({ detail }) => detail.match(MODEL_NAME)?.[0] === widest.detail.match(MODEL_NAME)?.[0]);
  return inPageWords(namesOne ? widest.detail : ofEach, widest.pointer);
}

/**
 * The service reports a fault for each model that has it. Here those become one refusal, at the first one's place.
 * `placeOf` leads from a pointer into the request to one into the form.
 */
export function wordRefusals(errors, request, placeOf = (pointer) => pointer) {
  // With the three models left blank, the lack of the third is no news.
  const lacksModels = errors.some(({ detail }) => detail === "models.target_outcome is required.");
  const news = errors.filter(({ detail }) => !(lacksModels && detail.startsWith("models.selection is required,")));
  // Two refusals of one field may have the same cure, which then gets one button.
  const offered = new Set();
  const isNew = (key) => !offered.has(key) && offered.add(key);
  return [...Map.groupBy(news, gist).values()].map((alike) => {
    const [first] = alike;
    const pointer = first.pointer && placeOf(first.pointer);
    const pointers = alike.map((error) => error.pointer ?? "");
    const cures = curesFor({ ...first, pointers }, request).filter(({ label }) => isNew(pointer + label));
    return { ...first, pointer, detail: wording(alike, pointer), cures };
  });
}
