// Where two requests differ, in the labels of the form.

import { withChildren } from "./form.js";
import { modelFields } from "./model-fields.js";
import { OPTION_GROUPS } from "./option-fields.js";
import { parentOf, same } from "./pointers.js";
import { questionFields } from "./question-fields.js";
import { ESTIMATORS } from "./words.js";

const optionFields = Object.values(OPTION_GROUPS).flatMap((makeFields) => makeFields());
const FIELDS = withChildren([...questionFields(), ...modelFields(), ...optionFields]);
// The comparison shows these two by themselves.
const SHOWN_APART = ["/name", "/dataset"];

const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
const fieldsAt = (pointer) => FIELDS.filter((field) => field.pointer === pointer);
const hasTickBox = (pointer) => fieldsAt(pointer).some(({ control }) => control.node.type === "checkbox");

/** All that a request sets, as [pointer, value]. An option that is switched on has the value true. */
function settingsIn(part, pointer = "") {
  if (part === null || same(part, []) || SHOWN_APART.includes(pointer)) return [];
  if (!isObject(part)) return [[pointer, part]];
  const inner = Object.entries(part).flatMap(([name, value]) => settingsIn(value, `${pointer}/${name}`));
  return hasTickBox(pointer) ? [[pointer, true], ...inner] : inner;
}

/** The nearest field that holds this place, or that is this place. The root has none. */
const homeOf = (pointer) => (pointer ? (fieldsAt(pointer)[0] ?? homeOf(parentOf(pointer))) : undefined);

/** A setting's `label`, and that of the option which it is `under`, since "Seed" alone says too little. */
function labelsOf(pointer) {
  const outer = homeOf(parentOf(pointer));
  // A setting with no field of its own, such as one column's label, keeps its name in the request.
  const nameInRequest = pointer.slice((outer?.pointer.length ?? 0) + 1).replaceAll("/", ".");
  const label = fieldsAt(pointer).at(-1)?.label ?? nameInRequest;
  return { label, under: outer && !label.startsWith(outer.label) ? outer.label : undefined };
}

function placeInForm(pointer) {
  const home = homeOf(pointer);
  return home ? FIELDS.indexOf(home) : FIELDS.length;
}

function inWords(value, pointer) {
  if (value === undefined) return hasTickBox(pointer) ? "No" : "Not set";
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (Array.isArray(value)) return value.map((item) => inWords(item, pointer)).join(", ");
  if (isObject(value)) return JSON.stringify(value);
  if (pointer === "/estimators") return ESTIMATORS[value];
  const choices = fieldsAt(pointer).flatMap(({ control }) => control.fixed ?? []);
  return choices.find((choice) => choice.value === value)?.label ?? String(value);
}

/** Each setting in which the requests differ: {label, under, values}, with a value in words for each request. */
export function requestDifferences(requests) {
  const settings = requests.map((request) => new Map(settingsIn(request)));
  const pointers = new Set(settings.flatMap((ofOne) => [...ofOne.keys()]));
  const difference = (pointer) => ({
    ...labelsOf(pointer),
    values: settings.map((ofOne) => inWords(ofOne.get(pointer), pointer)),
  });
  const inFormOrder = [...pointers].sort((one, other) => placeInForm(one) - placeInForm(other));
  // In words, one level is the same whether or not it was given as a list.
  return inFormOrder.map(difference).filter(({ values }) => !same(...values));
}
