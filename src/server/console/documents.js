// The list of documents, and one document.

import { paged } from "./paged.js";
import { box, card, faint, h, link, live, number, total } from "./parts.js";
import { call, request } from "./service.js";

/** A larger document is not fetched just to be looked at. */
export const SHOWN_NODES_MAX = 20000;

/** @param {AbortSignal} signal */
export function documents(signal) {
  const list = paged(signal, {
    title: "",
    path: "v1/docs",
    list: "documents",
    columns: ["Id", "#Version", "#Nodes", "#Probes"],
    row: (item) => [link("documents", item.doc), number(item.version), number(item.nodes), number(item.probes)],
    whenEmpty: "No documents yet. Publish one with PUT /v1/docs/{id}.",
  });
  return [h("h1", {}, "Documents"), list.element];
}

/**
 * @param {string} id
 * @returns {Promise<{version: number, nodes: number, probes: number, xml: string | null}>}
 */
export async function fetchDocument(id) {
  const [item] = (await call("GET", `v1/docs?${new URLSearchParams({ documents: id })}`)).documents;
  const isLarge = item && item.nodes > SHOWN_NODES_MAX;
  return { ...item, xml: isLarge ? null : await (await request(`v1/docs/${encodeURIComponent(id)}`)).text() };
}

/**
 * @param {AbortSignal} signal
 * @param {string} id
 */
export function oneDocument(signal, id) {
  const { area } = live(signal, 2000, async () => {
    const { version, nodes, probes, xml } = await fetchDocument(id);
    const content = xml === null ? faint(`Too large to show. Read it with: twigwatch get ${id}`) : h("pre", { tabindex: "0" }, xml);
    return [box("totals", total("Version", version), total("Nodes", nodes), total("Probes", probes)), card("XML", content)];
  });
  return [box("row", h("h1", {}, id), h("a", { href: `#/playground/${encodeURIComponent(id)}` }, "Open in the playground")), area];
}
