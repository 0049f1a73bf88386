// A formula, or a list of terms: text to type in, and a tick for each covariate. Only the text is ever sent.

import { lines, toLines, typed } from "./controls.js";
import { element, fill, hint, say } from "./dom.js";
import { asTerm, spells, summands, tokensOf } from "./formula-text.js";

/** The ticks and their search box. A choice that `isLater` stands apart, in a fold. */
function covariatePicker(onTick) {
  const group = (name) => element("div", { class: "ticks", role: "group", "aria-label": name });
  const baseline = group("Baseline columns");
  const later = group("Later columns");
  const laterTitle = element("summary");
  const caution = hint("Adjusting for one of these can remove the effect itself. They are told by their names alone.");
  const fold = element("details", { class: "later" }, laterTitle, caution, later);
  const noMatch = element("p", { class: "hint", role: "status" });
  const search = element("input", { type: "search", placeholder: "Find a column", "aria-label": "Find a column" });
  let chips = [];

  function narrow() {
    const wanted = search.value.trim().toLowerCase();
    for (const { node, label } of chips) node.hidden = !label.toLowerCase().includes(wanted);
    const found = chips.filter(({ node }) => !node.hidden);
    const laterCount = found.filter(({ isLater }) => isLater).length;
    say(laterTitle, `Probably measured after baseline (${laterCount})`);
    say(noMatch, wanted && !found.length ? "No column has that in its name or label." : "");
    fold.hidden = laterCount === 0;
    if (wanted && laterCount === found.length) fold.open = true;
  }
  search.addEventListener("input", (event) => {
    // A search changes nothing in the request.
    event.stopPropagation();
    narrow();
  });
  search.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());

  function chip({ value, label, isLater }) {
    const box = element("input", { type: "checkbox", oninput: () => onTick(value, box.checked) });
    const node = element("span", { class: "tick", title: label }, element("label", {}, box, value));
    return { value, label, isLater, box, node };
  }
  return {
    nodes: [search, baseline, noMatch, fold],
    boxes: () => new Map(chips.map(({ value, box }) => [value, box])),
    offer(choices) {
      chips = choices.map(chip);
      const nodesOf = (wanted) => chips.filter(({ isLater }) => isLater === wanted).map(({ node }) => node);
      fill(baseline, nodesOf(false));
      fill(later, nodesOf(true));
      narrow();
    },
    showLaterInUse() {
      if (chips.some(({ isLater, box }) => isLater && (box.checked || box.indeterminate))) fold.open = true;
    },
  };
}

function withTicks(text, split, join) {
  const picker = covariatePicker(tick);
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
    const tokens = tokensOf(text.node.value);
    for (const [name, box] of boxes) {
      box.disabled = terms === null;
      box.checked = terms?.some((term) => means(term.trim(), name)) ?? false;
      box.indeterminate = !box.checked && tokens.some((token) => means(token, name));
    }
    picker.showLaterInUse();
  }
  text.node.addEventListener("input", follow);
  return {
    node: element("div", { class: "terms" }, text.node, picker.nodes),
    parts: [text.node],
    read: text.read,
    write(value) {
      text.write(value);
      follow();
    },
    offer(choices) {
      picker.offer(choices);
      boxes = picker.boxes();
      follow();
    },
  };
}

export const formula = (placeholder = "Tick below, or type a formula") =>
  withTicks(typed({ rows: 1, placeholder }), summands, (terms) => terms.join(" + "));
export const termList = () =>
  withTicks(lines({ placeholder: "Tick below, or type one to a line" }), toLines, (terms) => terms);
