// The nodes of an event or a query, with their fields or their text.

import { call } from "./service.js";

/** @typedef {import("./service.js").NodeRef} NodeRef */
/** @typedef {import("./service.js").TwigEvent} TwigEvent */

/** Of each list of an event. */
export const NODES_SHOWN = 3;
const VALUE_LENGTH_MAX = 200;

/** @param {unknown} value */
function brief(value) {
  const text = typeof value === "string" ? value.trim() : JSON.stringify(value);
  return text.length > VALUE_LENGTH_MAX ? `${text.slice(0, VALUE_LENGTH_MAX)}…` : text;
}

/**
 * Its fields, each with its earlier value if that was another, or else its text.
 * @param {NodeRef} node
 */
export function contentOf(node) {
  const values = Object.entries(node.fields || {}).map(([name, value]) => {
    const hasChanged = node.before && JSON.stringify(node.before[name]) !== JSON.stringify(value);
    return `${name}: ${node.before && hasChanged ? `${brief(node.before[name])} → ` : ""}${brief(value)}`;
  });
  return values.join(" · ") || brief(node.text || node.xml || "");
}

/**
 * Fetches the text of an event's first nodes, if it has no values of its own and its document has not changed since.
 * Says whether it added any.
 * @param {TwigEvent} event
 */
export async function addText(event) {
  const nodes = [event.entered, event.updated].flatMap((list) => (list || []).slice(0, NODES_SHOWN)).filter((node) => node.path && !contentOf(node));
  if (nodes.length === 0) {
    return false;
  }
  const query = { op: "query", doc: event.doc, pattern: nodes.map((node) => node.path).join(" | "), include_text: true };
  const answer = await call("POST", "v1/commands", query).catch(() => ({}));
  if (answer.version !== event.version) {
    return false;
  }
  const texts = new Map(answer.nodes.map((/** @type {NodeRef} */ node) => [node.node, node.text]));
  nodes.forEach((node) => (node.text = texts.get(node.node)));
  return true;
}

/**
 * Reads `name = expression; …`. An expression alone is its own name.
 * @param {string} text
 */
export function parseFields(text) {
  const entries = (text.match(/(?:"[^"]*"|'[^']*'|[^;])+/g) || []).map((entry) => entry.trim()).filter(Boolean);
  return Object.fromEntries(entries.map((entry) => /^([\w-]+)\s*=(.*)$/s.exec(entry)?.slice(1).map((part) => part.trim()) || [entry, entry]));
}
