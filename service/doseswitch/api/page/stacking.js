// Files that are put one under another.

import { findColumn, levelsIn } from "./choices.js";
import { checkbox } from "./controls.js";
import { field } from "./kinds.js";
import { datasetTitle } from "./profile-view.js";

/** Whether some column has levels in every file, and none of them in two. */
function areToldApart(files) {
  const tellsApart = ({ name }) => {
    const columns = files.map((file) => findColumn(file, name));
    if (!columns.every((column) => column && levelsIn(column)?.length && !column.missing)) return false;
    const levels = columns.flatMap((column) => levelsIn(column).map(({ value }) => String(value).toLowerCase()));
    // Doses or sites may differ between files too, but only a column with one level in each names the file.
    return new Set(levels).size === levels.length && levels.length === files.length;
  };
  return files[0].columns.some(tellsApart);
}

/** The one choice of a stack. It is ticked at first if nothing in the files tells them apart. */
export const fileColumnField = () =>
  field("/file_column", "Add a column that names each row's file", checkbox(), {
    hint: "It can serve as the trial, if the files have no such column.",
  });

export const firstStackChoices = (files) => ({ file_column: !areToldApart(files) });

function freeColumnName(files) {
  let name = "FILE";
  while (files.some((file) => findColumn(file, name))) name += "_";
  return name;
}

/** Each file's name without its ending. Two files may have one name, and are then numbered. */
function fileLevels(files) {
  const names = files.map((file) => datasetTitle(file).replace(/(?<=.)\.\w+$/, ""));
  const areDistinct = new Set(names.map((name) => name.toLowerCase())).size === names.length;
  return areDistinct ? names : names.map((name, place) => `${name} (${place + 1})`);
}

/** The request that derives the stack. */
export function stackRecipe(files, { file_column: addsColumn }) {
  const column = freeColumnName(files);
  const levels = fileLevels(files);
  const naming = (place) => [{ compute: { column, expression: JSON.stringify(levels[place]) } }];
  const append = (file, place) => ({ append: { dataset: file.id, ...(addsColumn && { steps: naming(place + 1) }) } });
  return {
    from: files[0].id,
    name: files.map(datasetTitle).join(" + ").slice(0, 200),
    steps: [...(addsColumn ? naming(0) : []), ...files.slice(1).map(append)],
  };
}

/** A note of the stack of the files with these `names`, which then stand in place of its step and its two sides. */
export function namingFiles(note, stack, names) {
  const [, step, remark] = /^Step (\d+), append: (.*)$/s.exec(note) ?? [];
  const appendsWithin = (steps) => steps.filter((record) => record.step.append).length;
  const steps = stack.lineage?.steps ?? [];
  const isStackOfThese = !stack.lineage?.adam && appendsWithin(steps) === names.length - 1;
  if (!remark || !isStackOfThese) return note;
  const place = appendsWithin(steps.slice(0, step));
  const above = names.slice(0, place).join(" + ");
  const below = names[place];
  const oneSided = /^Only in (the rows so far|the appended dataset), and so missing on the other side: (.*)$/s;
  const [, side, columns] = oneSided.exec(remark) ?? [];
  if (side === "the rows so far") return `In ${above}, but missing in ${below}: ${columns}`;
  if (side) return `In ${below}, but missing in ${above}: ${columns}`;
  const clash = remark.replace(/ above and (.+) below\./, (_, lower) => ` in ${above} and ${lower} in ${below}.`);
  return clash === remark ? `On adding ${below}: ${remark}` : clash;
}
