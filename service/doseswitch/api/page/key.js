// The caller's key. It lasts as long as the tab, and goes nowhere but the Authorization header.

import { byId } from "./dom.js";
import { discardDrafts } from "./drafts.js";

// Two services may stand behind one origin, under two prefixes.
const STORED_AS = `key for ${new URL("..", import.meta.url).pathname}`;
const dialog = byId("key-dialog");
const input = byId("key");
const forget = byId("forget-key");
let asking = null;

export const currentKey = () => sessionStorage.getItem(STORED_AS);

/** Resolves to whether a key was given. Calls that are refused together share one question. */
export function askForKey() {
  asking ??= new Promise((resolve) => {
    byId("key-problem").textContent = currentKey()
      ? "That key was refused. It may be mistyped, expired or revoked."
      : "";
    keep(null);
    dialog.showModal();
    dialog.onclose = () => {
      asking = null;
      input.value = "";
      resolve(currentKey() !== null);
    };
  });
  return asking;
}

function keep(key) {
  if (key) sessionStorage.setItem(STORED_AS, key);
  else sessionStorage.removeItem(STORED_AS);
  forget.hidden = !key;
}

forget.hidden = !currentKey();
forget.addEventListener("click", () => {
  keep(null);
  // What this key showed must not stay on the screen.
  discardDrafts();
  location.reload();
});
byId("no-key").addEventListener("click", () => dialog.close());
dialog.addEventListener("submit", (event) => {
  event.preventDefault();
  keep(input.value.trim());
  dialog.close();
});
