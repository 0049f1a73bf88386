// How far to trust a result: its warnings, and the checks of its assumptions.

import { curesFor } from "./cures.js";
import { element } from "./dom.js";
import { cureButtons } from "./field.js";
import { inPageWords } from "./page-words.js";
import { counted, fromCode } from "./words.js";

const SEVERITIES = {
  serious: { word: "Serious", look: "problem serious" },
  caution: { word: "Caution", look: "warning" },
  note: { word: "Note", look: "notice" },
};
// From the most pressing to the least.
export const STATUSES = { failed: "Failed", inconclusive: "Inconclusive", passed: "Passed", not_run: "Not run" };
// As the reports name them.
export const CHECKS = {
  placebo: "Placebo arms",
  early_visits: "Early visits",
  sources: "Source trials",
  curvature: "Curvature",
  overlap: "Overlap",
  balance: "Balance",
  sites: "Sites",
  dropouts: "Follow-up",
  switching_rule: "Switching rule",
  second_program: "Second program",
};

const curesOf = (detail, request, dataset) => cureButtons(curesFor({ detail }, request, dataset));

/** `where` names the part of the result that it concerns. With the job's `request`, it gets buttons for its cures. */
export function warningLine({ code, message, severity }, { where, request, dataset } = {}) {
  const { word, look } = SEVERITIES[severity] ?? SEVERITIES.caution;
  return element(
    "p",
    { class: look },
    element("strong", {}, `${word}: ${fromCode(code).toLowerCase()}${where ? ` (${where})` : ""}. `),
    inPageWords(message),
    curesOf(message, request, dataset),
  );
}

function checkLine({ name, assumption, status, detail }, request) {
  return element(
    "details",
    { class: "check", open: ["failed", "inconclusive"].includes(status) },
    element(
      "summary",
      {},
      element("span", { class: `status ${status}` }, STATUSES[status]),
      " ",
      CHECKS[name] ?? fromCode(name),
    ),
    element("p", { class: "hint" }, `Assumption: ${inPageWords(assumption)}`),
    element("p", {}, inPageWords(detail), curesOf(detail, request)),
  );
}

/** Each check, with its evidence folded away if it passed or was not run. A result of an earlier release has no checks. */
export function checkList(checks, request) {
  if (!checks?.length) return null;
  const withStatus = (status) => checks.filter((check) => check.status === status);
  const statuses = Object.keys(STATUSES).filter((status) => withStatus(status).length);
  const tally = statuses.map((status) => `${withStatus(status).length} ${STATUSES[status].toLowerCase()}`);
  return element(
    "section",
    { class: "checks", "aria-labelledby": "checks-title" },
    element("h3", { id: "checks-title" }, "How far to trust it"),
    element(
      "p",
      { class: "hint" },
      `Of ${counted(checks.length, "check")}: ${tally.join(", ")}. Open one for its evidence.`,
    ),
    element(
      "div",
      {},
      statuses.flatMap(withStatus).map((check) => checkLine(check, request)),
    ),
  );
}
