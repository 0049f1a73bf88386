// Controls for one value each: {node, read(), write(value), offer(choices)}. No value is `undefined`.
// A choice is {value, label}. Choices are null where the dataset's profile does not list them.

import { button, element, fill } from "./dom.js";

const LETTERS_IN_A_ROW = 30;

/** A value that no choice spells stays in sight, for the service to judge. */
function withGiven(choices, values) {
  const others = values.filter((value) => !choices.some((choice) => String(choice.value) === String(value)));
  return [...choices, ...others.map((value) => ({ value, label: `${value} (as given)` }))];
}

/** A yes or no. With no value, it is as `initially` says. */
export function checkbox(initially = false) {
  const node = element("input", { type: "checkbox" });
  return { node, read: () => node.checked, write: (value) => (node.checked = value ?? initially) };
}

/** With `blank`, the text of an option for no value. Without, the first choice is the default. */
export function select(fixed = [], blank) {
  const node = element("select");
  let offered = fixed;
  let shown = [];
  let chosen;
  function draw() {
    shown = [...(blank ? [{ label: blank }] : []), ...withGiven(offered, chosen === undefined ? [] : [chosen])];
    fill(
      node,
      shown.map(({ label }) => element("option", {}, label)),
    );
    node.selectedIndex =
      chosen === undefined
        ? 0
        : shown.findIndex(({ value }) => value !== undefined && String(value) === String(chosen));
  }
  node.addEventListener("input", () => (chosen = shown[node.selectedIndex].value));
  return {
    node,
    fixed,
    read: () => chosen ?? (blank ? undefined : offered[0].value),
    write(value) {
      chosen = value;
      draw();
    },
    offer(choices) {
      offered = choices ?? [];
      draw();
    },
  };
}

export const options = (labels, blank) =>
  select(
    Object.entries(labels).map(([value, label]) => ({ value, label })),
    blank,
  );

/** `parse` gets text that is not blank. */
export function typed({ parse = (text) => text, format = String, empty, rows, ...attributes } = {}) {
  const node = element(rows ? "textarea" : "input", {
    rows,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    ...attributes,
  });
  // Where CSS cannot size it to its text, a box that was too small would hide terms.
  function fit() {
    if (!rows) return;
    const height = (line) => Math.ceil(line.length / LETTERS_IN_A_ROW) || 1;
    const needed = node.value.split("\n").reduce((sum, line) => sum + height(line), 0);
    node.rows = Math.max(rows, needed);
  }
  node.addEventListener("input", fit);
  return {
    node,
    read: () => (node.value.trim() ? parse(node.value) : empty),
    write(value) {
      node.value = value === undefined ? "" : format(value);
      fit();
    },
  };
}

/** Anything else, such as 0,5, goes as text, which the service refuses. It must never pass for another number or none. */
function toNumber(text) {
  const plain = text.trim().replaceAll("−", "-");
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(plain) && Number.isFinite(Number(plain)) ? Number(plain) : text;
}

// A comma with no space after it may be a decimal mark, so it parts nothing.
const toNumbers = (text) => text.trim().split(/,?\s+/).map(toNumber);
export const toLines = (text) => text.split("\n").filter((line) => line.trim());

export const numeral = (placeholder) => typed({ parse: toNumber, placeholder, inputmode: "decimal" });
export const numerals = (placeholder) => typed({ parse: toNumbers, format: (all) => all.join(" "), placeholder });
export const lines = (more) => typed({ parse: toLines, format: (all) => all.join("\n"), rows: 2, ...more });

/** A line for each object, with a number for each of `names`. */
export function numberRows(names, placeholder) {
  function parseLine(line) {
    const numbers = toNumbers(line);
    return numbers.length === names.length
      ? Object.fromEntries(names.map((name, place) => [name, numbers[place]]))
      : line;
  }
  const formatLine = (row) => (typeof row === "string" ? row : names.map((name) => row[name]).join(" "));
  const format = (all) => all.map(formatLine).join("\n");
  return typed({ parse: (text) => toLines(text).map(parseLine), format, rows: 2, placeholder });
}

/** Several choices, at first the `usual` ones. If `ordered`, the ticked ones stand first, numbered, and can be moved. */
export function ticks({ fixed = [], ordered = false, empty, usual = [] } = {}) {
  const node = element("div", { class: "ticks", role: "group" });
  let offered = fixed;
  let chosen = [];
  const placeOf = (value) => chosen.map(String).indexOf(String(value));

  function change(values, focused) {
    chosen = values;
    draw(focused);
    node.dispatchEvent(new Event("input", { bubbles: true }));
  }
  function draw(focused) {
    const shown = withGiven(offered, chosen);
    const rank = ({ value }) => (placeOf(value) < 0 ? chosen.length : placeOf(value));
    if (ordered) shown.sort((one, other) => rank(one) - rank(other));
    fill(node, shown.map(chip));
    node.querySelectorAll("input")[shown.findIndex(({ value }) => value === focused)]?.focus();
  }
  function chip({ value, label }) {
    const place = placeOf(value);
    const without = chosen.filter((_, other) => other !== place);
    const oninput = (event) => {
      event.stopPropagation();
      change(place < 0 ? [...chosen, value] : without, value);
    };
    const moveUp = () => change(without.toSpliced(place - 1, 0, chosen[place]), value);
    return element(
      "span",
      { class: "tick" },
      ordered && place >= 0 && element("b", {}, place + 1),
      element("label", {}, element("input", { type: "checkbox", checked: place >= 0, oninput }), label),
      ordered && place > 0 && button("←", moveUp, { class: "link", "aria-label": `Move ${label} earlier` }),
    );
  }
  return {
    node,
    read: () => (chosen.length ? chosen : empty),
    write(values) {
      chosen = values ?? usual;
      draw();
    },
    offer(choices) {
      offered = choices ?? [];
      draw();
    },
  };
}

/** `listed` while there are choices, and otherwise `free`, to type in. */
export function listedOrFree(listed, free) {
  const node = element("div", {}, listed.node);
  let current = listed;
  return {
    node,
    parts: [listed.node, free.node],
    read: () => current.read(),
    write: (value) => current.write(value),
    offer(choices) {
      const value = current.read();
      const next = choices ? listed : free;
      listed.offer(choices);
      if (next === current) return;
      current = next;
      current.write(value);
      fill(node, current.node);
    },
  };
}

/** A list that the API also takes as its one item. */
export const oneOrMore = (control) => ({
  ...control,
  read: () => (control.read()?.length === 1 ? control.read()[0] : control.read()),
  write: (value) => control.write(value === undefined ? value : [value].flat()),
});

/** `one` for a single value, or `several` for a list. A link changes between them, and `label` names it. */
export function singleOrList(one, several, label) {
  const node = element("div", {});
  let current = one;
  function show(next, value) {
    current = next;
    current.write(value);
    const text = current === one ? "Choose several" : "Choose one";
    fill(node, current.node, button(text, change, { class: "link", "aria-label": `${text}: ${label}` }));
  }
  function change() {
    const chosen = [current.read() ?? []].flat();
    if (current === one) show(several, chosen);
    else show(one, chosen[0]);
    node.lastChild.focus();
    node.dispatchEvent(new Event("input", { bubbles: true }));
  }
  return {
    node,
    parts: [one, several].flatMap((control) => control.parts ?? [control.node]),
    read: () => current.read(),
    write: (value) => show(Array.isArray(value) ? several : one, value),
    offer(choices) {
      one.offer(choices);
      several.offer(choices);
    },
  };
}
