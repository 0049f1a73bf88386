// The fields of a dataset that is built from ADaM files. Here a field's `dataset` is the list of those files.

import { findColumn } from "./choices.js";
import { checkbox, listedOrFree, options, select, typed } from "./controls.js";
import { field } from "./kinds.js";

const ORDERS = {
  after_assessment: "Assessment first, then the new dose",
  before_assessment: "New dose first, then the assessment",
};
const TIME_UNITS = { days: "Days", weeks: "Weeks", months: "Months", years: "Years" };
const ROWS = { drop: "Leave them out", keep: "Keep them" };

const has = (file, ...names) => names.some((name) => findColumn(file, name));
const hasOutcomes = (file) => has(file, "AVAL", "AVALC", "CHG");
const hasDoses = (file) => has(file, "ASTDY", "ASTDT", "EXSTDY", "EXSTDTC", "ECSTDY", "ECSTDTC");
const isSubjectLevel = (file) => !hasOutcomes(file) && !hasDoses(file);

/** Whether these files are of unlike kinds, as ADaM's are. Files of one kind are more likely meant to be stacked. */
export const seemAdam = (files) =>
  files.every((file) => has(file, "USUBJID", "SUBJID")) && files.some(hasOutcomes) && !files.every(hasOutcomes);

/** Null if a file has too many to list. */
function parameters(at, files) {
  const named = (file) => findColumn(file, "PARAMCD") ?? findColumn(file, "PARAM");
  const columns = (files ?? [])
    .filter((file) => hasOutcomes(file) && !has(file, "EXDOSE"))
    .flatMap((file) => named(file) ?? []);
  if (columns.some(({ levels }) => !levels)) return null;
  return [...new Set(columns.flatMap(({ levels }) => levels))].map((value) => ({ value, label: value }));
}

/** The flags of the subject-level files. */
function populations(at, files) {
  const columns = (files ?? []).filter(isSubjectLevel).flatMap((file) => file.columns);
  const flags = columns.filter(({ name }) => /FL$/i.test(name));
  const choice = ({ name, label }) => [name, { value: name, label: label ? `${name}: ${label}` : name }];
  return [...new Map(flags.map(choice)).values()];
}

/** The few fields that every build needs, and the `rare` ones. */
export function adamFields() {
  const parameter = listedOrFree(select([], "Choose the outcome"), typed({ placeholder: "Type its PARAMCD" }));
  const usual = [
    field("/parameter", "Parameter", parameter, { choices: parameters }),
    field("/population", "Population", select([], "Everybody in the files"), { choices: populations }),
    field("/dose_changes", "Order on the day of a visit", options(ORDERS, "Choose what comes first"), {
      width: "full",
      hint: "The files do not show this, so take it from the protocol.",
    }),
    field("/filter", "Limit the patients", typed({ placeholder: "Optional, such as AGE < 75" }), {
      width: "full",
      hint: "Keep those whom both trials could have enrolled.",
    }),
  ];
  const rare = [
    field("/dose_filter", "Limit the dose records", typed({ placeholder: "Such as EXTRT == 'DRUG'" })),
    field("/time_unit", "Unit of event times", options(TIME_UNITS, "As the files suggest")),
    field("/imputed_rows", "Imputed outcomes", options(ROWS), { hint: "Such as LOCF, by DTYPE." }),
    field("/unflagged_rows", "Unflagged outcomes", options(ROWS), { hint: "Those that ANL01FL does not mark." }),
    field("/doses_are_comparable", "Compare the doses as they stand", checkbox(), {
      hint: "Even if a patient's records overlap, or differ in drug, unit or frequency.",
    }),
  ];
  return { usual, rare };
}
