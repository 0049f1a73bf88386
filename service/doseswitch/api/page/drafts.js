// Unsent work, which outlives a reload but not the tab. A draft holds choices and ids, and never a file's rows.

// Two services may stand behind one origin, under two prefixes.
const PREFIX = `draft for ${new URL("..", import.meta.url).pathname} `;

export function saveDraft(name, value) {
  try {
    sessionStorage.setItem(PREFIX + name, JSON.stringify(value));
  } catch {
    // The storage is full. An older draft must not come back in place of this one.
    sessionStorage.removeItem(PREFIX + name);
  }
}

/** Null if there is none. */
export const readDraft = (name) => JSON.parse(sessionStorage.getItem(PREFIX + name));

export function discardDrafts() {
  for (const name of Object.keys(sessionStorage)) if (name.startsWith(PREFIX)) sessionStorage.removeItem(name);
}
