// A searchable table that holds one page at a time, however long the list is.

import { box, button, card, faint, field, h, live, table } from "./parts.js";
import { call } from "./service.js";

const PAGE = 25;

/**
 * @param {AbortSignal} signal
 * @param {{title: string, path: string, list: string, columns: string[], whenEmpty: string,
 *   row: (item: any) => import("./parts.js").Content[]}} shape
 */
export function paged(signal, shape) {
  const search = h("input", { type: "search", name: "search" });
  /** The `after` of each page up to this one. */
  let trail = [""];
  let next = "";
  const place = faint("");
  const go = (/** @type {string[]} */ to) => {
    trail = to;
    return refresh();
  };
  const back = button("Previous", () => go(trail.slice(0, -1)));
  const onward = button("Next", () => go([...trail, next]));
  const pager = box("row");
  const { area, refresh } = live(signal, 1000, async () => {
    const query = new URLSearchParams({ limit: String(PAGE), search: search.value, after: trail[trail.length - 1] });
    const page = await call("GET", `${shape.path}?${query}`);
    next = page.next;
    [back.disabled, onward.disabled, place.textContent] = [trail.length === 1, !next, `Page ${trail.length}`];
    if (next && !pager.hasChildNodes()) {
      pager.append(h("h2", {}, place), back, onward);
    }
    return [table(shape.columns, page[shape.list].map(shape.row), search.value ? "Nothing matches this search." : shape.whenEmpty)];
  });
  search.addEventListener("input", () => go([""]));
  return { element: card(shape.title, field("Search", search), area, pager), refresh };
}
