// One document.

import { href } from "./address.js";
import { hasRole } from "./caller.js";
import { removal } from "./dialog.js";
import { h } from "./dom.js";
import { number } from "./format.js";
import { OFTEN_MILLISECONDS, live } from "./live.js";
import { action, box, card, code, empty, heading, total } from "./parts.js";
import { get, pathOf, request } from "./service.js";

/** @typedef {import("./types.js").DocumentInfo & {xml: string | null}} Fetched `xml` is null if it is too large. */

/** A larger document is not fetched just to be looked at. */
const SHOWN_NODES_MAX = 20000;
const SHOWN_BYTES_MAX = 1 << 20;

/** @type {import("./views.js").View} */
export async function documentPage(signal, { id }) {
  await requireDocument(id);
  const question = {
    title: `Remove the document ${id}?`,
    consequences: ["Every subscription that matches it gets an unmatched event."],
    action: "Remove",
  };
  const remove = removal(question, pathOf("docs", id), href("documents"));
  const actions = [
    action("Open in the playground", href("playground", id)),
    hasRole("subscriber") && action("Events", href("events", "", { documents: id })),
    hasRole("publisher") && action("Replace", href("upload", id)),
    hasRole("publisher") && remove.button,
  ];
  const { area } = live(signal, OFTEN_MILLISECONDS, () => fetchDocument(id), draw);
  return [heading(id, ...actions), remove.outcome, area];
}

/**
 * @param {string} id
 * @returns {Promise<import("./types.js").DocumentInfo | undefined>}
 */
export async function findDocument(id) {
  const { documents } = await get("v1/docs", { documents: id, limit: "1" });
  // An id with a wildcard would find other documents.
  return documents[0]?.doc === id ? documents[0] : undefined;
}

/** @param {string} id */
async function requireDocument(id) {
  const info = await findDocument(id);
  if (!info) {
    throw new Error(`there is no document ${JSON.stringify(id)}`);
  }
  return info;
}

/**
 * @param {string} id
 * @returns {Promise<Fetched>}
 */
export async function fetchDocument(id) {
  const info = await requireDocument(id);
  if (info.nodes > SHOWN_NODES_MAX) {
    return { ...info, xml: null };
  }
  const response = await request(pathOf("docs", id));
  if (Number(response.headers.get("Content-Length")) > SHOWN_BYTES_MAX) {
    await response.body?.cancel();
    return { ...info, xml: null };
  }
  return { ...info, xml: await response.text() };
}

/** @param {Fetched} fetched */
function draw({ doc, version, nodes, probes, xml }) {
  const content =
    xml === null
      ? empty("It is too large to show. Read it with ", code(`twigwatch get ${doc}`), ".")
      : h("pre", { class: "xml" }, xml);
  const totals = box(
    "totals",
    total("Version", number(version)),
    total("Nodes", number(nodes)),
    probes !== undefined && total("Probes", number(probes))
  );
  return [totals, card("XML", content)];
}
