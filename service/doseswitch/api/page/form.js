// Fields to a request and back. What is sent is what the visible fields hold, and the parts listed as kept.

import { differences, parentOf, same, setAt, valueAt, within } from "./pointers.js";

export const withChildren = (fields) => fields.flatMap((field) => [field, ...withChildren(field.children)]);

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
    this.#emptyIdleTwins();
    this.kept = new Map(differences(request, this.request));
    for (const field of this.all) if (this.kept.has(field.pointer)) field.write(undefined);
    this.update();
  }

  /** Change only the fields in which `request` differs from the form's. Returns those of them that are in force. */
  amend(request) {
    const changed = [];
    const put = (fields) => {
      for (const field of fields) {
        const value = valueAt(request, field.pointer);
        if (!same(value, valueAt(this.request, field.pointer))) {
          field.write(value);
          this.#awaitingGuess.delete(field);
          changed.push(field);
        }
        put(field.branchFor(value));
      }
    };
    const idle = this.all.filter((field) => !this.active.includes(field));
    for (const field of idle) if (field.read() === undefined) this.#awaitingGuess.add(field);
    put(this.fields);
    for (const [pointer] of this.keptInForce) this.kept.set(pointer, valueAt(request, pointer));
    this.update();
    this.#emptyIdleTwins();
    return changed.filter((field) => this.active.includes(field));
  }

  /** All that the form holds, even in fields that are hidden or half filled. It can be stored as JSON. */
  snapshot() {
    const stateOf = (field) => ({
      pointer: field.pointer,
      value: field.control.read(),
      isGuess: field.isGuess,
      awaitsGuess: this.#awaitingGuess.has(field),
    });
    return { fields: this.all.map(stateOf), kept: [...this.kept] };
  }

  /** Go back to a snapshot. One from a release with other fields is ignored. Returns whether it was used. */
  restore({ fields, kept }) {
    const pointersOf = (some) => some.map(({ pointer }) => pointer);
    if (!same(pointersOf(fields), pointersOf(this.all))) return false;
    for (const [place, field] of this.all.entries()) {
      field.control.write(fields[place].value);
      field.markAs(fields[place].isGuess);
    }
    this.#awaitingGuess = new Set(this.all.filter((_, place) => fields[place].awaitsGuess));
    this.kept = new Map(kept);
    this.update();
    return true;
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

  /** Where two fields take turns at one pointer, a value was meant for the one in force. */
  #emptyIdleTwins() {
    const inForce = new Set(this.active.map(({ pointer }) => pointer));
    for (const field of this.all)
      if (inForce.has(field.pointer) && !this.active.includes(field)) field.write(undefined);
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
