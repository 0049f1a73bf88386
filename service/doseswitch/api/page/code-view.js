// The request as curl and as Python, each with a button that copies it.

import { SERVICE } from "./api.js";
import { button, byId, element, fill, say } from "./dom.js";
import { asCurl, asPython } from "./snippets.js";

function snippet(language, write) {
  const code = element("pre", { role: "group", "aria-label": `The request as ${language}` });
  const status = element("span", { class: "hint", role: "status" });
  async function copy() {
    try {
      await navigator.clipboard.writeText(code.textContent);
      say(status, "Copied.");
    } catch {
      // Over plain HTTP a page has no clipboard.
      getSelection().selectAllChildren(code);
      say(status, "Selected. Copy it with your keyboard.");
    }
  }
  function show(request, collection) {
    const text = write(request, SERVICE, collection);
    if (text !== code.textContent) say(status, "");
    say(code, text);
  }
  return { nodes: [element("p", { class: "actions" }, button(`Copy as ${language}`, copy), status), code], show };
}

const snippets = [snippet("curl", asCurl), snippet("Python", asPython)];
const doubt = element("p", { class: "warning" }, "This request holds guesses that you have not confirmed.");
fill(
  byId("snippets"),
  doubt,
  snippets.map(({ nodes }) => nodes),
);

/** Show this request in both languages, with a warning if it holds guesses. */
export function showCode(request, hasGuesses, collection = "analyses") {
  doubt.hidden = !hasGuesses;
  for (const { show } of snippets) show(request, collection);
}
