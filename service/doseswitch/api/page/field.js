// A control with its label and hint, the mark of a guess, and room for a refusal.

import { button, element, fill, newId, reveal } from "./dom.js";
import { same } from "./pointers.js";

/** A button for each cure. It sends the cure up as the event "cure", to the form that can apply it. */
export function cureButtons(cures = []) {
  const send = (cure) => (event) =>
    event.target.dispatchEvent(new CustomEvent("cure", { detail: cure, bubbles: true }));
  const buttons = cures.map((cure) => button(cure.label, send(cure), { class: cure.rereads && "rereads" }));
  return cures.length > 0 && element("span", { class: "cures" }, buttons);
}

export const problemLines = (errors) =>
  errors.map(({ detail, cures }) => element("p", { class: "problem" }, detail, cureButtons(cures)));

export const fieldGrid = (fields) =>
  element(
    "div",
    { class: "fields" },
    fields.map(({ node }) => node),
  );

/** One value of a request. `box` is its label, control and hint, and `node` is that with its child fields below. */
export class Field {
  /**
   * `pointer` is its place in the request. `when(at)`, `choices(at, dataset)` and `guess(at, dataset)` see the fields
   * above it through `at(pointer)`. It starts afresh when the field that it `follows` changes. In a new form it holds
   * `initially`.
   */
  constructor(pointer, label, control, { hint, width = "half", children = [], ...rules } = {}) {
    Object.assign(this, { pointer, label, control, children, isGuess: false }, rules);
    const labelId = newId();
    const hintId = newId();
    const problemsId = newId();
    const isCheckbox = control.node.type === "checkbox";
    this.parts = control.parts ?? [control.node];
    for (const part of this.parts) {
      part.setAttribute("aria-labelledby", labelId);
      part.setAttribute("aria-describedby", `${problemsId} ${hintId} ${labelId}-guess`);
    }
    const confirm = () => {
      this.focus();
      this.settle();
      this.box.dispatchEvent(new Event("confirm"));
    };
    this.mark = element(
      "span",
      { class: "guess" },
      element("span", { id: `${labelId}-guess` }),
      button("Confirm", confirm, { class: "link", "aria-label": `Confirm: ${label}` }),
    );
    this.problems = element("div", { id: problemsId, class: "problems" });
    const onclick = !isCheckbox && (() => this.entry().focus());
    const title = element("label", { id: labelId, onclick }, isCheckbox && control.node, label);
    this.box = element(
      "div",
      { class: "field", "data-pointer": pointer },
      element("div", { class: "label" }, title),
      !isCheckbox && control.node,
      this.mark,
      this.problems,
      element("p", { id: hintId, class: "hint" }, hint),
    );
    this.below =
      children.length > 0 &&
      element(
        "div",
        { class: "fields below" },
        children.map(({ node }) => node),
      );
    this.node = element("div", { class: isCheckbox || this.below ? "full" : width }, this.box, this.below);
  }

  read() {
    return this.control.read();
  }

  write(value, isGuess = false) {
    this.control.write(value);
    this.markAs(isGuess);
    this.refuse([]);
  }

  inWords() {
    const { node } = this.control;
    if (node.type === "checkbox") return node.checked ? "Yes" : "No";
    return this.box.querySelector("select")?.selectedOptions[0].text ?? [this.read()].flat().join(", ");
  }

  /** Those of `children` that are in force. */
  branch() {
    return this.children;
  }

  /** Those of `children` that a request's value is meant for. */
  branchFor() {
    return this.children;
  }

  offer(choices) {
    if (same(choices, this.offered)) return;
    this.offered = choices;
    this.control.offer(choices);
  }

  markAs(isGuess) {
    this.isGuess = isGuess;
    this.mark.hidden = !isGuess;
    this.mark.firstChild.textContent = isGuess ? "Guess" : "";
    this.box.classList.toggle("guessed", isGuess);
  }

  settle() {
    this.markAs(false);
  }

  refuse(errors) {
    fill(this.problems, problemLines(errors));
    for (const part of this.parts) part.setAttribute("aria-invalid", errors.length > 0);
  }

  entry() {
    const entries = "select, textarea, input";
    return this.control.node.matches(entries)
      ? this.control.node
      : (this.control.node.querySelector(entries) ?? this.box);
  }

  focus() {
    reveal(this.entry());
  }
}

/**
 * A field whose value can take several shapes, each with its own fields: {fits(value), start, fields}.
 * The control holds the shape's key. With a checkbox, those are true and false.
 */
export class Shaped extends Field {
  constructor(pointer, label, control, shapes, rules) {
    super(pointer, label, control, { ...rules, children: [...shapes.values()].flatMap(({ fields = [] }) => fields) });
    this.shapes = shapes;
  }

  keyFor(value) {
    return [...this.shapes].find(([, shape]) => shape.fits(value))?.[0];
  }

  read() {
    return this.shapes.get(this.control.read()).start;
  }

  write(value, isGuess) {
    super.write(this.keyFor(value), isGuess);
  }

  branch() {
    return this.shapes.get(this.control.read()).fields ?? [];
  }

  branchFor(value) {
    return this.shapes.get(this.keyFor(value))?.fields ?? [];
  }
}
