// What a dataset's profile offers to choose from. Each function here is a field's `choices(at, dataset)`.

import { namesIn } from "./formula-text.js";
import { seemsLater } from "./later-columns.js";

const ROLES = [
  "/outcome/column",
  "/outcome/exposure",
  "/outcome/censored/column",
  "/outcome/competing/column",
  "/trial/column",
  "/arm/column",
  "/switched/column",
  "/patient_id",
  "/visits/column",
];

/** The column of that name. As in the service, letter case matters only if two columns differ by it alone. */
export function findColumn(dataset, name = "") {
  const all = dataset?.columns ?? [];
  return (
    all.find((column) => column.name === name) ?? all.find((column) => column.name.toLowerCase() === name.toLowerCase())
  );
}

/** Null if the profile does not list them. It lists dates as counts of days, which nobody would know again. */
export function levelsIn(column) {
  if (column.levels) return column.levels.map((value) => ({ value, label: value }));
  if (!column.values || ["date", "datetime", "time"].includes(column.type)) return null;
  const label = (value) => [value, column.unit, column.value_labels[value] && `(${column.value_labels[value]})`];
  return column.values.map((value) => ({
    value,
    label: label(value)
      .filter((part) => part || part === 0)
      .join(" "),
  }));
}

const asChoices = (found) =>
  found.map(({ name, label }) => ({ value: name, label: label ? `${name}: ${label}` : name }));

export const columns = (at, dataset) => asChoices(dataset?.columns ?? []);
export const numericColumns = (at, dataset) =>
  asChoices(dataset?.columns.filter(({ min }) => typeof min === "number") ?? []);

const isConstant = (column) => levelsIn(column)?.length === 1 && column.missing === 0;

/** No column with another role, no constant, and no text with so many levels that it is an id. Some are `isLater`. */
export function covariates(at, dataset) {
  const taken = ROLES.map((pointer) => findColumn(dataset, at(pointer)));
  const isCovariate = (column) =>
    !taken.includes(column) && !isConstant(column) && (column.type !== "text" || column.levels);
  const choice = (column) => ({ ...asChoices([column])[0], isLater: seemsLater(column, dataset) });
  return dataset?.columns.filter(isCovariate).map(choice) ?? [];
}

const textsIn = (value) => (typeof value === "object" ? Object.values(value).flatMap(textsIn) : [String(value)]);

/** The columns that a report names, each with what it is called there by default. */
export function reportedColumns(at, dataset) {
  const roles = ROLES.filter((pointer) => pointer !== "/patient_id").map(at);
  const terms = ["/shared", "/models", "/subgroups"].flatMap((pointer) => textsIn(at(pointer) ?? []));
  const names = [...roles, ...terms.flatMap(namesIn), ...(at("/describe") ?? [])];
  const found = new Set(names.flatMap((name) => findColumn(dataset, name) ?? []));
  return [...found].map(({ name, label }) => ({ value: name, label: label ?? name }));
}

export const levelsOf = (pointer) => (at, dataset) => {
  const column = findColumn(dataset, at(pointer));
  return column ? levelsIn(column) : [];
};
