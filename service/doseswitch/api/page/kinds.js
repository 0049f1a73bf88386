// The kinds of field that a request is made of.

import { columns, levelsOf } from "./choices.js";
import { checkbox, lines, listedOrFree, options, select, singleOrList, ticks, typed } from "./controls.js";
import { Field, Shaped } from "./field.js";

export const field = (...parts) => new Field(...parts);

export const column = (pointer, label, { blank = "Choose a column", ...rules } = {}) =>
  field(pointer, label, select([], blank), { choices: columns, ...rules });

const inColumn = (of, { guess, ...rules } = {}) => ({
  choices: levelsOf(of),
  follows: of,
  guess: guess?.(of),
  ...rules,
});

const oneLevel = (blank = "Choose a level") => listedOrFree(select([], blank), typed({ placeholder: "Type the level" }));

/** `of` points to the field that names the column. */
export const level = (pointer, label, of, rules) => field(pointer, label, oneLevel(rules?.blank), inColumn(of, rules));

export const levelTicks = (more) => listedOrFree(ticks(more), lines({ placeholder: "Type one level to a line" }));
export const levels = (pointer, label, of, rules, control = levelTicks()) =>
  field(pointer, label, control, inColumn(of, rules));

export const levelOrLevels = (pointer, label, of, rules) =>
  levels(pointer, label, of, rules, singleOrList(oneLevel(), levelTicks(), label));

/** A part of the request that is there or not. */
export function option(pointer, label, fields, rules) {
  const shapes = [
    [true, { fits: (value) => value !== undefined, start: {}, fields }],
    [false, { fits: (value) => value === undefined }],
  ];
  return new Shaped(pointer, label, checkbox(), new Map(shapes), rules);
}

/** A part that takes one of several shapes, each {label, fits(value), start, fields}. The first is the default. */
export function oneOf(pointer, label, shapes, rules) {
  const control = options(Object.fromEntries(shapes.map((shape) => [shape.label, shape.label])));
  return new Shaped(pointer, label, control, new Map(shapes.map((shape) => [shape.label, shape])), rules);
}
