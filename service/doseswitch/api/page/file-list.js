// Several files, each with what became of it.

import { wordDataMessage } from "./data-messages.js";
import { button, element } from "./dom.js";
import { counted } from "./words.js";

const ROLES = { subjects: "subject-level", doses: "dosing", outcomes: "outcomes", unused: "not used" };

/** An entry is {name, dataset}, and has no dataset until it has been read. `built` is the dataset that they made. */
export function fileList(entries, built, onRemove) {
  const roles = new Map(built?.lineage?.adam?.files.map(({ dataset, role }) => [dataset, ROLES[role]]));
  function item(entry) {
    const { name, dataset } = entry;
    const facts = dataset ? [counted(dataset.rows, "row"), roles.get(dataset.id)] : ["not read"];
    return element(
      "li",
      {},
      element("span", {}, name),
      element("span", { class: "hint" }, facts.filter(Boolean).join(" · ")),
      button("Remove", () => onRemove(entry), { class: "link", "aria-label": `Remove ${name}` }),
      dataset?.notes.map((detail) => element("small", {}, wordDataMessage({ detail }).detail)),
    );
  }
  return entries.map(item);
}
