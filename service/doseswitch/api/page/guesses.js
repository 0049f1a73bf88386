// First guesses, from the names that ADaM gives things. Each is a field's `guess(at, dataset)`; in doubt, undefined.

import { findColumn, levelsIn, levelsOf } from "./choices.js";
import { daysOf } from "./visit-times.js";

const YES = /^(y|yes|1|true)$/i;

const only = (found) => (found.length === 1 ? found[0] : undefined);
const firstNamed = (dataset, names) => names.map((name) => findColumn(dataset, name)).find(Boolean);
const named =
  (...names) =>
  (at, dataset) =>
    firstNamed(dataset, names)?.name;
export const hasEventTimes = (dataset) => Boolean(censoring(null, dataset) && findColumn(dataset, "AVAL"));

const levelLike = (pattern, unless) => (pointer) => (at, dataset) =>
  only((levelsOf(pointer)(at, dataset) ?? []).filter(({ label }) => pattern.test(label) && !unless?.test(label)))
    ?.value;

// "Non-flexible" and "not low" must not pass.
const FLEXIBLE = /^(?!.*\b(non|not|no)\b).*(?<![a-z])flex/i;
const FIXED = /^(?!.*\b(non|not|no)\b).*(?<![a-z])fix/i;
const LOW = /^(?!.*(\b(non|not|no)\b|flex|high)).*(?<![a-z])low(?![a-z])/i;
// A placebo is often named after the arm that it matches, as in "Placebo (flexible)". A trial may be named after both.
const INACTIVE = /placebo|pbo|plcb|sham|vehicle|dummy|(?<![a-z])(pla|plac|plb|pcb|control|ctrl)(?![a-z])/i;

export const yesLevel = levelLike(YES);
export const flexibleTrial = levelLike(FLEXIBLE);
export const fixedTrial = levelLike(FIXED);
export const flexibleArm = levelLike(FLEXIBLE, INACTIVE);
export const lowArm = levelLike(LOW, INACTIVE);
export const placeboLevel = levelLike(/^(placebo|pbo)$/i);

export const patient = named("USUBJID", "SUBJID");
export const arm = named("TRT01P", "TRTP", "ARM");
export const censoring = named("CNSR", "CENSOR", "CENSORED", "CENS");
export const visit = named("AVISIT", "VISIT");

/** FILE is the column that stacking adds. It comes into play if the files all name one study, or none. */
export function trial(at, dataset) {
  const found = ["STUDYID", "STUDY", "TRIAL", "FILE"].flatMap((name) => findColumn(dataset, name) ?? []);
  return (found.find((column) => levelsIn(column)?.length !== 1) ?? found[0])?.name;
}

export const outcome = (at, dataset) => firstNamed(dataset, hasEventTimes(dataset) ? ["AVAL"] : ["CHG", "AVAL"])?.name;
export const family = (at, dataset) => (hasEventTimes(dataset) ? "time_to_event" : undefined);

/** Only CNSR says by its name which way round it is. */
export const censoredLevel = (at, dataset) =>
  at("/outcome/censored/column")?.toUpperCase() === "CNSR"
    ? yesLevel("/outcome/censored/column")(at, dataset)
    : undefined;

export const switchFlag = (at, dataset) =>
  only(dataset?.columns.filter(({ name }) => /^(switch(ed|er)?|swtch|sw)(fl)?$/i.test(name)) ?? [])?.name;

/** An empty object, which switches the option on, if a column of visits has more than one level. */
export function hasVisits(at, dataset) {
  const column = findColumn(dataset, visit(at, dataset));
  return column && levelsIn(column)?.length > 1 ? {} : undefined;
}

/** By their numbers, since by the alphabet Week 12 comes before Week 2. */
export function visitOrder(at, dataset) {
  const timed = (levelsOf("/visits/column")(at, dataset) ?? [])
    .map(({ value, label }) => ({ value, days: daysOf(label) }))
    .filter(({ days }) => days > 0)
    .sort((one, other) => one.days - other.days);
  // "Week 8" and "Week 8/EOT" may be one visit under two names, and neither comes after the other.
  const hasTie = new Set(timed.map(({ days }) => days)).size < timed.length;
  return timed.length && !hasTie ? timed.map(({ value }) => value) : undefined;
}
