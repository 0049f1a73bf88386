// A formula, or a list of terms: text to type in, and a tick for each covariate. Only the text is ever sent.

import { lines, toLines, typed } from "./controls.js";
import { element, fill } from "./dom.js";

const PLAIN_NAME = /^[A-Za-z_][\w.]*$/;
const RESERVED = /^(and|or|not|in|TRUE|True|FALSE|False)$/;
const TOKEN = /`(?:[^`\\]|\\.)*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[\p{L}\p{N}_.]+|./gsu;

const inBackticks = (name) => `\`${name.replace(/[\\`]/g, "\\$&")}\``;
const asTerm = (name) => (PLAIN_NAME.test(name) && !RESERVED.test(name) ? name : inBackticks(name));
const spells = (text, name) => [name, inBackticks(name)].some((form) => form.toLowerCase() === text.toLowerCase());

/** The terms of a plain sum. Null for a formula such as `A + B - A`, to which ticks could not be true. */
function summands(formula) {
  const found = [""];
  let depth = 0;
  for (const token of formula.match(TOKEN) ?? []) {
    if (["(", "["].includes(token)) depth += 1;
    if ([")", "]"].includes(token)) depth -= 1;
    if (depth === 0 && /^([-~<>=!&|]|and|or|not|in)$/.test(token)) return null;
    if (depth === 0 && token === "+") found.push("");
    else found[found.length - 1] += token;
  }
  return depth ? null : found.map((term) => term.trim()).filter((term) => term && term !== "1");
}

function withTicks(text, split, join) {
  const chips = element("div", { class: "ticks", role: "group", "aria-label": "Covariates" });
  let boxes = new Map();

  // Names match in any case, unless another column is spelt just so.
  const means = (term, name) => spells(term, name) && (term === name || !boxes.has(term));
  function tick(name, wanted) {
    const others = split(text.node.value).filter((term) => !means(term.trim(), name));
    text.write(join([...others, ...(wanted ? [asTerm(name)] : [])]));
    follow();
  }
  function follow() {
    const terms = split(text.node.value);
    const tokens = text.node.value.match(TOKEN) ?? [];
    for (const [name, box] of boxes) {
      box.disabled = terms === null;
      box.checked = terms?.some((term) => means(term.trim(), name)) ?? false;
      box.indeterminate = !box.checked && tokens.some((token) => means(token, name));
    }
  }
  text.node.addEventListener("input", follow);
  return {
    node: element("div", { class: "terms" }, text.node, chips),
    parts: [text.node],
    read: text.read,
    write(value) {
      text.write(value);
      follow();
    },
    offer(choices) {
      const box = (name) =>
        element("input", { type: "checkbox", oninput: (event) => tick(name, event.target.checked) });
      boxes = new Map(choices.map(({ value }) => [value, box(value)]));
      fill(
        chips,
        choices.map(({ value, label }) =>
          element("span", { class: "tick", title: label }, element("label", {}, boxes.get(value), value)),
        ),
      );
      follow();
    },
  };
}

export const formula = (placeholder = "Tick below, or type a formula") =>
  withTicks(typed({ rows: 1, placeholder }), summands, (terms) => terms.join(" + "));
export const termList = () =>
  withTicks(lines({ placeholder: "Tick below, or type one to a line" }), toLines, (terms) => terms);
