// Build elements. A string only ever becomes a text node.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** An attribute that is a function, such as `onclick`, is a listener. Children may nest, and false ones are left out. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice("on".length), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

export const fill = (node, ...children) => node.replaceChildren(...present(children));

/** A live region would read the same text out again if it were set again. */
export function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const button = (text, onclick, attributes = {}) =>
  element("button", { type: "button", onclick, ...attributes }, text);

export const hint = (...text) => element("p", { class: "hint" }, text);

let lastId = 0;
export const newId = () => `part-${++lastId}`;

/** Move the focus to a node, though it be folded away. */
export function reveal(node, block = "center") {
  for (let fold = node.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  node.focus({ preventScroll: true });
  node.scrollIntoView({ block });
}

/** A row that is short of cells ends in a remark, which takes the rest of the width. */
export function table(caption, head, rows, kind = "figures") {
  const line = ([label, ...cells]) => {
    const spare = head.length - 1 - cells.length;
    const remark = { class: "remark", colspan: spare + 1 };
    const cell = (text, place) => element("td", spare && place === cells.length - 1 ? remark : {}, text);
    return element("tr", {}, element("th", { scope: "row" }, label), cells.map(cell));
  };
  const heads = element(
    "tr",
    {},
    head.map((text) => element("th", { scope: "col" }, text)),
  );
  return element(
    "div",
    { class: "table", role: "group", "aria-label": caption, tabindex: 0 },
    element(
      "table",
      { class: kind },
      element("caption", {}, caption),
      element("thead", {}, heads),
      element("tbody", {}, rows.map(line)),
    ),
  );
}
