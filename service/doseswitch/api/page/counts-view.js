// Counts before running, as tables: arms, visits and gaps.

import { element, hint, table } from "./dom.js";
import { cureButtons } from "./field.js";
import { setAt } from "./pointers.js";
import { counted, leftOutInWords, whole } from "./words.js";

const ROLES = { target: "(target)", source: "(source)", other: "(covariates only)" };
const FATES = { drop: "left out", weight: "weighted for", impute: "imputed" };

function armTable({ arms, switchers, target_arm: size }) {
  const row = ({ trial, arm, role, patients }) => [
    [`${trial}: ${arm} `, element("span", { class: "hint" }, ROLES[role])],
    whole(patients),
    role === "target" && switchers !== null ? `${whole(switchers)} (${Math.round((100 * switchers) / size)}%)` : "",
  ];
  const width = switchers === null ? 2 : 3;
  const rows = arms.map((arm) => row(arm).slice(0, width));
  return table("Arms", ["Trial and arm", "Patients", "Seen to switch"].slice(0, width), rows);
}

function visitTable(visits, attendance) {
  const width = visits[0].counts.switchers === null ? 3 : 4;
  const row = ({ visit, counts }) =>
    [String(visit), whole(counts.target_arm), whole(counts.source_arm), whole(counts.switchers ?? 0)].slice(0, width);
  const ofBothArms = (label, name) =>
    [label, whole(attendance.target_arm[name]), whole(attendance.source_arm[name]), ""].slice(0, width);
  const rows = [...visits.map(row), ofBothArms("Dropouts", "dropouts"), ofBothArms("Missed visits", "missed_visits")];
  const skipped = attendance.other_visits.map(({ visit, outcomes }) => `${visit} (${counted(outcomes, "outcome")})`);
  const head = ["Visit", "Target arm", "Source arm", "Switched before it"].slice(0, width);
  return [
    table("Outcomes at the visits that are used", head, rows),
    hint(skipped.length ? `Visits that are skipped: ${skipped.join(", ")}.` : "No named visit is skipped."),
  ];
}

/** Unlike a gap in the outcome, one in a covariate is not among the problems that the service lists. */
function covariateAdvice() {
  const choice = (label, value) => ({ label, apply: (request) => setAt(request, "/missing/covariates", value) });
  return element(
    "p",
    { class: "warning obstacle" },
    "The run is refused if a model needs a covariate that is missing.",
    cureButtons([choice("Impute the gaps", "impute"), choice("Leave those patients out", "drop")]),
  );
}

function gapTable(gaps, { missing, visits }) {
  if (!gaps.length) return hint(`No covariate${visits ? "" : " or outcome"} is missing where the answer needs it.`);
  const fate = (role) => FATES[role === "outcome" ? missing.outcome : missing.covariates];
  const row = (gap) => [
    [gap.column, fate(gap.role) && element("span", { class: "hint" }, ` (${fate(gap.role)})`)],
    whole(gap.target_arm),
    whole(gap.source_arm),
    gap.role === "outcome" ? "not needed" : whole(gap.other_arms),
  ];
  return [
    table("Patients with a gap", ["Column", "Target arm", "Source arm", "Other arms"], gaps.map(row)),
    gaps.some(({ role }) => role === "covariate" && !fate(role)) && covariateAdvice(),
  ];
}

/** The service's answer for this request. */
export function countsView({ counts, visits, gaps }, request) {
  if (!counts) return gaps.length > 0 && gapTable(gaps, request);
  const censored = request.outcome.family === "time_to_event" && counts.outcomes_weighted_for;
  return [
    armTable(counts),
    counts.left_out.map((leftOut) => hint(leftOutInWords(leftOut, request))),
    censored > 0 && hint(`Censored before the horizon: ${counted(censored, "patient")} of the two arms.`),
    counts.visits && visitTable(visits, counts.visits),
    gapTable(gaps, request),
  ];
}
