// Fields to a request and back. What is sent is what the visible fields hold, and the parts listed as kept.

import { differences, parentOf, same, setAt, valueAt, within } from "./pointers.js";

const withChildren = (fields) => fields.flatMap((field) => [field, ...withChildren(field.children)]);

/** A tree of fields, and the `request` that they make. A field's place in the request is a JSON pointer. */
export class Form {
  /** Parts of an earlier request that no field can hold, by pointer. */
  kept = new Map();
  /** The fields in force, from top to bottom. */
  active = [];
  /** The kept parts that the request has, as [pointer, value]. */
  keptInForce = [];
  request = {};
  dataset = null;
  #awaitingGuess = new Set();

  constructor(fields, onChange) {
    this.fields = fields;
    this.all = withChildren(fields);
    const changed = () => {
      this.update();
      onChange();
    };
    for (const field of this.all) {
      field.write(undefined);
      field.box.addEventListener("input", () => this.#edited(field));
      field.box.addEventListener("input", changed);
      field.box.addEventListener("confirm", changed);
    }
    this.update();
  }

  get guesses() {
    return this.active.filter(({ isGuess }) => isGuess);
  }

  /** Empty, but for guesses. */
  reset(dataset = null) {
    this.write({}, dataset);
    for (const field of this.all) if (field.initially) field.write(field.initially);
    this.#awaitingGuess = new Set(this.all);
    this.update();
  }

  /** Make guesses of what these fields hold, and guess anew for those that hold nothing. */
  doubt(fields) {
    for (const field of withChildren(fields)) {
      if (field.read() === undefined) this.#awaitingGuess.add(field);
      else field.markAs(true);
    }
    this.update();
  }

  /** Put a request into the fields. What no field can hold is `kept`. */
  write(request, dataset) {
    const put = (fields, meant) => {
      for (const field of fields) {
        const value = meant.includes(field) ? valueAt(request, field.pointer) : undefined;
        field.write(value);
        put(field.children, meant.includes(field) ? field.branchFor(value) : []);
      }
    };
    this.dataset = dataset;
    this.kept.clear();
    this.#awaitingGuess.clear();
    put(this.fields, this.fields);
    this.update();
    // Where two fields take turns at one pointer, the value was meant for the one in force.
    const inForce = new Set(this.active.map(({ pointer }) => pointer));
    for (const field of this.all) if (inForce.has(field.pointer) && !this.active.includes(field)) field.write(undefined);
    this.kept = new Map(differences(request, this.request));
    for (const field of this.all) if (this.kept.has(field.pointer)) field.write(undefined);
    this.update();
  }

  /** Read the request anew, and show each field only if it has a part in it. */
  update() {
    const request = {};
    const active = [];
    const at = (pointer) => valueAt(request, pointer);
    const visit = (field) => {
      if (this.kept.has(field.pointer) || field.when?.(at) === false) return;
      if (field.choices) field.offer(field.choices(at, this.dataset));
      if (this.#awaitingGuess.delete(field)) {
        const guess = field.guess?.(at, this.dataset);
        if (guess !== undefined) field.write(guess, true);
      }
      setAt(request, field.pointer, field.read());
      active.push(field);
      field.branch().forEach(visit);
    };
    this.fields.forEach(visit);
    // A kept part goes with its option: it must not switch on again what was switched off.
    this.keptInForce = [...this.kept].filter(([pointer]) => typeof at(parentOf(pointer)) === "object");
    for (const [pointer, value] of this.keptInForce) setAt(request, pointer, value);
    for (const field of this.all) field.node.hidden = !active.includes(field);
    this.request = request;
    this.active = active;
  }

  /** Put each error beside its field, and the focus on the first. Returns those that name no field. */
  refuse(errors) {
    const homes = errors.map(({ pointer }) => this.#fieldAt(pointer));
    for (const field of this.all) field.refuse(errors.filter((_, place) => homes[place] === field));
    this.active.find((field) => homes.includes(field))?.focus();
    return errors.filter((_, place) => !homes[place]);
  }

  #fieldAt(pointer) {
    if (!pointer || [...this.kept.keys()].some((kept) => within(pointer, kept))) return undefined;
    return (
      this.active.findLast((field) => within(pointer, field.pointer)) ??
      this.active.find((field) => within(field.pointer, pointer))
    );
  }

  #edited(field) {
    field.settle();
    field.refuse([]);
    if (same(field.read(), valueAt(this.request, field.pointer))) return;
    // The Y of one column is not the Y of another.
    for (const follower of this.all.filter(({ follows }) => follows === field.pointer)) {
      follower.write(undefined);
      this.#awaitingGuess.add(follower);
    }
  }
}
