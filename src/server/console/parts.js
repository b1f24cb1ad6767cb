// The pieces that views are made of. Text only ever becomes text nodes, never markup.

import { NODES_SHOWN, contentOf } from "./nodes.js";
import { Refusal, sleep } from "./service.js";

/** @typedef {Node | string} Content */
/** @typedef {import("./service.js").TwigEvent} TwigEvent */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {Content[]} children
 */
export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.append(...children);
  return element;
}

/** @type {(className: string, ...children: Content[]) => HTMLElement} */
export const box = (className, ...children) => h("div", { class: className }, ...children);
/** @type {(title: string, ...children: Content[]) => HTMLElement} */
export const card = (title, ...children) => h("section", { class: "card" }, ...(title ? [h("h2", {}, title)] : []), ...children);
/** @type {(kind: string, text?: string) => HTMLElement} */
export const badge = (kind, text = kind) => h("span", { class: `badge ${kind}` }, text);
/** @type {(text: string) => HTMLElement} */
export const code = (text) => h("code", {}, text);
/** @type {(text: string) => HTMLElement} */
export const faint = (text) => h("span", { class: "faint" }, text);
/** @type {(label: string, control: HTMLElement, className?: string) => HTMLElement} */
export const field = (label, control, className = "") => h("label", { class: className }, label, control);
/** @type {(view: string, id: string) => HTMLElement} */
export const link = (view, id) => h("a", { href: `#/${view}/${encodeURIComponent(id)}` }, id);
/** @type {(value: number) => string} */
export const number = (value) => value.toLocaleString("en");
/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
/** @type {(label: string, value: number) => HTMLElement} */
export const total = (label, value) => box("card", faint(label), box("figure", number(value)));
export const notifyChoice = () => h("select", { name: "notify" }, ...["match", "solutions", "nodes"].map((name) => h("option", {}, name)));
export const fieldsInput = () => h("input", { name: "fields", class: "code", placeholder: "name; eur = number(price)", spellcheck: "false" });

/** @param {unknown} error */
export function problem(error) {
  const message = error instanceof Refusal ? error.message : `The service does not answer (${error}).`;
  return h("p", { class: "problem", role: "alert" }, message);
}

/**
 * @param {string[]} columns One that starts with `#` holds numbers, and one that starts with `~` wraps.
 * @param {Content[][]} rows
 * @param {string} whenEmpty
 */
export function table(columns, rows, whenEmpty) {
  if (rows.length === 0) {
    return h("p", { class: "empty" }, whenEmpty);
  }
  const kinds = columns.map((name) => ({ class: name.startsWith("#") ? "number" : name.startsWith("~") ? "wraps" : "" }));
  const head = h("tr", {}, ...columns.map((name, index) => h("th", { ...kinds[index], scope: "col" }, name.replace(/^[#~]/, ""))));
  const body = rows.map((cells) => h("tr", {}, ...cells.map((cell, index) => h("td", kinds[index], cell))));
  return box("scroll", h("table", {}, h("thead", {}, head), h("tbody", {}, ...body)));
}

/**
 * Replaces the content unless it is the same, and keeps the keyboard's place in it.
 * @param {HTMLElement} area
 * @param {Content[]} content
 */
export function show(area, ...content) {
  const fresh = /** @type {HTMLElement} */ (area.cloneNode(false));
  fresh.append(...content);
  if (!fresh.isEqualNode(area)) {
    const focused = [...area.querySelectorAll("a")].findIndex((anchor) => anchor === document.activeElement);
    area.replaceChildren(...fresh.childNodes);
    [...area.querySelectorAll("a")].slice(focused, focused + 1).forEach((anchor) => anchor.focus({ preventScroll: true }));
  }
}

/**
 * An area that `render` fills now, and again at an interval until `signal` aborts. `refresh` does not wait for that.
 * @param {AbortSignal} signal
 * @param {number} milliseconds
 * @param {() => Promise<Content[]>} render
 */
export function live(signal, milliseconds, render) {
  const area = box("stack");
  let latest = 0;
  const refresh = async () => {
    const own = ++latest;
    const started = performance.now();
    const content = await render().catch((error) => [problem(error)]);
    if (own === latest) {
      show(area, ...content);
    }
    return performance.now() - started;
  };
  (async () => {
    while (!signal.aborted) {
      // What is slow to answer is asked less often, so that an open tab costs the service little.
      await sleep(Math.max(milliseconds, document.hidden ? 0 : 10 * (await refresh())));
    }
  })();
  return { area, refresh };
}

/**
 * A form whose outcome, or refusal, is shown in `outcome`.
 * @param {string} className
 * @param {HTMLElement} outcome
 * @param {() => Promise<Content[]>} submit
 * @param {Content[]} children
 */
export function form(className, outcome, submit, ...children) {
  const element = h("form", { class: className }, ...children);
  outcome.setAttribute("aria-live", "polite");
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    show(outcome, ...(await submit().catch((error) => [problem(error)])));
  });
  return element;
}

/**
 * @param {string} label
 * @param {() => unknown} act
 */
export function button(label, act) {
  const element = h("button", { type: "button", class: "quiet" }, label);
  element.addEventListener("click", act);
  return element;
}

/**
 * The event's numbers, and a line for each of its first nodes.
 * @param {TwigEvent} event
 */
export function details(event) {
  const sizes = [event.solutions === undefined ? "" : counted(event.solutions, "solution"), event.count === undefined ? "" : counted(event.count, "node")];
  const lists = Object.entries({ entered: event.entered || [], updated: event.updated || [], left: event.left || [] });
  const lines = lists.flatMap(([name, nodes]) => [
    ...nodes.slice(0, NODES_SHOWN).map((node) => box("", faint(`${name} ${node.path || `node ${node.node}`} `), contentOf(node))),
    ...(nodes.length > NODES_SHOWN ? [box("", faint(`and ${number(nodes.length - NODES_SHOWN)} more ${name}`))] : []),
  ]);
  return box("", faint(sizes.filter(Boolean).join(" · ")), ...lines);
}

/**
 * @param {TwigEvent[]} events
 * @param {string} whenEmpty
 */
export function eventTable(events, whenEmpty) {
  const rows = events.map((event) => [badge(event.type), link("subscriptions", event.subscription), link("documents", event.doc), number(event.version), details(event)]);
  return table(["Event", "Subscription", "Document", "#Version", "~Details"], rows, whenEmpty);
}
