// First guesses, from the names that ADaM gives things. Each is a field's `guess(at, dataset)`; in doubt, undefined.

import { findColumn, levelsIn, levelsOf } from "./choices.js";

const DAYS_IN = { day: 1, week: 7, month: 30.4375, year: 365.25 };
const YES = /^(y|yes|1|true)$/i;

const only = (found) => (found.length === 1 ? found[0] : undefined);
const firstNamed = (dataset, names) => names.map((name) => findColumn(dataset, name)).find(Boolean);
const named =
  (...names) =>
  (at, dataset) =>
    firstNamed(dataset, names)?.name;
export const hasEventTimes = (dataset) => Boolean(censoring(null, dataset) && findColumn(dataset, "AVAL"));

const levelLike = (pattern) => (pointer) => (at, dataset) =>
  only((levelsOf(pointer)(at, dataset) ?? []).filter(({ label }) => pattern.test(label)))?.value;

export const yesLevel = levelLike(YES);
// "Non-flexible" and "not low" must not pass.
export const flexibleLevel = levelLike(/^(?!.*\b(non|not|no)\b).*(?<![a-z])flex/i);
export const fixedLevel = levelLike(/^(?!.*\b(non|not|no)\b).*(?<![a-z])fix/i);
export const lowLevel = levelLike(/^(?!.*(\b(non|not|no)\b|flex|high)).*(?<![a-z])low(?![a-z])/i);
export const placeboLevel = levelLike(/^(placebo|pbo)$/i);

export const patient = named("USUBJID", "SUBJID");
export const trial = named("STUDYID", "STUDY", "TRIAL");
export const arm = named("TRT01P", "TRTP", "ARM");
export const censoring = named("CNSR", "CENSOR", "CENSORED", "CENS");
export const visit = named("AVISIT", "VISIT");

export const outcome = (at, dataset) => firstNamed(dataset, hasEventTimes(dataset) ? ["AVAL"] : ["CHG", "AVAL"])?.name;
export const family = (at, dataset) => (hasEventTimes(dataset) ? "time_to_event" : undefined);

/** Only CNSR says by its name which way round it is. */
export const censoredLevel = (at, dataset) =>
  at("/outcome/censored/column")?.toUpperCase() === "CNSR"
    ? yesLevel("/outcome/censored/column")(at, dataset)
    : undefined;

export const switchFlag = (at, dataset) =>
  only(dataset?.columns.filter(({ name }) => /^(switch(ed|er)?|swtch|sw)(fl)?$/i.test(name)) ?? [])?.name;

export function hasVisits(at, dataset) {
  const column = findColumn(dataset, visit(at, dataset));
  return column && levelsIn(column)?.length > 1 ? {} : undefined;
}

/** By their numbers, since by the alphabet Week 12 comes before Week 2. */
export function visitOrder(at, dataset) {
  const timed = (levelsOf("/visits/column")(at, dataset) ?? []).flatMap(({ value, label }) => {
    const [, unit, count] = /^(day|week|month|year)\s*(\d+)(\s*\(.*\))?$/i.exec(label) ?? [];
    return Number(count) > 0 ? [{ value, days: count * DAYS_IN[unit.toLowerCase()] }] : [];
  });
  return timed.length ? timed.sort((one, other) => one.days - other.days).map(({ value }) => value) : undefined;
}
