// The upload options that are lists, such as "-99,SEX:NA". An item with a colon is about one column.

import { findColumn } from "./choices.js";

export const LIST_OPTIONS = ["missing", "types"];

function itemsIn(list) {
  try {
    if (/^\s*\[/.test(list)) return JSON.parse(list).map(String);
  } catch {
    // The service says what is wrong with it.
  }
  return list ? String(list).split(",") : [];
}

/** A column's name may hold a comma, which only JSON can keep. */
const listOf = (items) => (items.some((item) => item.includes(",")) ? JSON.stringify(items) : items.join(","));

/** The list, with this item at its end unless it has that already. */
export const withItem = (list, item) => listOf([...new Set([...itemsIn(list), item])]);

/**
 * The options for one of several files, less what they say about the columns that only the others have. The service
 * would refuse that. `own` and `all` are datasets from an earlier reading, if there was one.
 */
export function optionsForFile(options, own, all) {
  function isForOthers(item) {
    const name = item.slice(0, Math.max(0, item.lastIndexOf(":"))).trim();
    return own && !findColumn(own, name) && all.some((dataset) => findColumn(dataset, name));
  }
  const fitted = { ...options };
  for (const name of LIST_OPTIONS) {
    const items = itemsIn(options[name]);
    if (!items.some(isForOthers)) continue;
    fitted[name] = listOf(items.filter((item) => !isForOthers(item)));
    if (!fitted[name]) delete fitted[name];
  }
  return fitted;
}
