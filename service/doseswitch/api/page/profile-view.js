// How a dataset was read: its notes and its columns.

import { findColumn, levelsIn } from "./choices.js";
import { element, table } from "./dom.js";
import { cureButtons } from "./field.js";
import { counted, whole } from "./words.js";

const MOST_LEVELS_SHOWN = 8;

function contents(column) {
  const levels = levelsIn(column)?.map(({ label }) => label);
  if (levels?.length <= MOST_LEVELS_SHOWN) return levels.join(", ");
  if (column.min !== null) return `${column.min} to ${column.max} ${column.unit ?? ""}`;
  return levels
    ? `${levels.slice(0, MOST_LEVELS_SHOWN).join(", ")} and ${levels.length - MOST_LEVELS_SHOWN} more`
    : "Too many to list";
}

/** The service cannot know that such a column mixes unlike outcomes. */
function severalParameters(dataset) {
  const count = findColumn(dataset, "PARAMCD")?.levels?.length;
  const text = `PARAMCD has ${count} parameters, and an analysis takes every row. Use a dataset that holds just one.`;
  return count > 1 && element("p", { class: "warning" }, text);
}

export const datasetTitle = ({ name, id }) => name || id;

const DOSE_COUNTS = {
  patients: "Patients",
  switched: "Switched to a higher dose",
  stepped_down: "Stepped down",
  stepped_back: "Stepped back to the first dose",
  undated: "Change of dose cannot be dated",
  no_record: "No dose record",
};

function doseTable(studies) {
  const head = ["In all arms, before any limit", ...studies.map(({ study }) => study ?? "All files")];
  const row = ([name, label]) => [label, ...studies.map((study) => whole(study[name]))];
  return table("What the dose records show", head, Object.entries(DOSE_COUNTS).map(row));
}

/** The dataset's warnings, its `notes` as {detail, cures}, any counts of doses, and a folded table of its columns. */
export function profileView(dataset, notes) {
  const row = (column) => [
    [column.name, column.label && element("small", {}, column.label)],
    column.type,
    whole(column.missing),
    contents(column),
  ];
  return [
    severalParameters(dataset),
    dataset.lineage?.adam && doseTable(dataset.lineage.adam.doses),
    notes.map(({ detail, cures }) => element("p", { class: "notice" }, detail, cureButtons(cures))),
    element(
      "details",
      {},
      element("summary", {}, `The ${counted(dataset.columns.length, "column")}`),
      table("Columns", ["Column", "Type", "Missing", "Holds"], dataset.columns.map(row), "prose"),
    ),
  ];
}
