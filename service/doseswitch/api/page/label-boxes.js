// A control for `labels`: a box for each column that the analysis uses.

import { element, fill } from "./dom.js";

/** A choice's label is what the reports call that column while its box is empty. */
export function labelBoxes() {
  const node = element("div", { class: "label-boxes", role: "group" });
  let offered = [];
  let texts = new Map();

  function box({ value: name, label }) {
    const oninput = (event) => texts.set(name, event.target.value);
    const input = element("input", {
      placeholder: label,
      autocomplete: "off",
      "aria-label": `Label of ${name}`,
      oninput,
    });
    input.value = texts.get(name) ?? "";
    return element("label", {}, element("code", {}, name), input);
  }
  const filled = () => [...texts].filter(([, text]) => text.trim());
  function draw() {
    // A label that is still sent stays in sight, though its column is no longer used.
    const others = filled().filter(([name]) => !offered.some(({ value }) => value === name));
    fill(node, [...offered, ...others.map(([value]) => ({ value }))].map(box));
  }
  return {
    node,
    read: () => (filled().length ? Object.fromEntries(filled()) : undefined),
    write(labels) {
      texts = new Map(Object.entries(labels ?? {}));
      draw();
    },
    offer(choices) {
      offered = choices;
      draw();
    },
  };
}
