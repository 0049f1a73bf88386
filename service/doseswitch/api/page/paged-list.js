// One of the API's lists, newest first, a page at a time.

import { errorsOf, list } from "./api.js";
import { button, element, fill, hint } from "./dom.js";
import { problemLines } from "./field.js";

const PAGE_SIZE = 8;

/** Puts the list in `place`. Returns a function that loads its first page anew. */
export function pagedList(place, collection, drawItem, whenEmpty) {
  const items = element("ul", { class: "listing plain" });
  const below = element("div", { role: "status" });
  place.append(items, below);
  let latest;

  async function load(cursor) {
    // Answers may come out of order, and only that to the latest call is shown.
    const turn = Symbol();
    latest = turn;
    try {
      const page = await list(collection, { limit: PAGE_SIZE, ...(cursor && { cursor }) });
      if (turn !== latest) return;
      const added = page.items.map((item) => element("li", {}, drawItem(item)));
      fill(items, cursor && [...items.children], added);
      fill(
        below,
        page.next_cursor && button(`Show older ${collection}`, () => load(page.next_cursor)),
        !items.children.length && hint(whenEmpty),
      );
      if (cursor) added[0]?.querySelector("a, button").focus();
    } catch (fault) {
      if (turn === latest)
        fill(
          below,
          problemLines(errorsOf(fault)),
          button("Try again", () => load(cursor)),
        );
    }
  }
  return () => load();
}
