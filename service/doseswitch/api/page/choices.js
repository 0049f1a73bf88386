// What a dataset's profile offers to choose from. Each function here is a field's `choices(at, dataset)`.

const ROLES = [
  "/outcome/column",
  "/outcome/exposure",
  "/outcome/censored/column",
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

/** Neither a column with another role, nor text with so many levels that it is an identifier. */
export function covariates(at, dataset) {
  const taken = ROLES.map((pointer) => findColumn(dataset, at(pointer)));
  const isCovariate = (column) => !taken.includes(column) && (column.type !== "text" || column.levels);
  return asChoices(dataset?.columns.filter(isCovariate) ?? []);
}

export const levelsOf = (pointer) => (at, dataset) => {
  const column = findColumn(dataset, at(pointer));
  return column ? levelsIn(column) : [];
};
