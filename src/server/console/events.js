// The live tail of events.

import { addText } from "./nodes.js";
import { box, button, card, eventTable, field, h, show } from "./parts.js";
import { follow, sleep } from "./service.js";

const KEPT = 200;
/** Of the events that come between two drawings, so many have the text of their nodes fetched. */
const FETCHED_MAX = 5;

/** It outlives the view, so that looking at a subscription and coming back loses nothing that was shown. */
/** @type {import("./service.js").TwigEvent[]} */
let latest = [];

/** @param {AbortSignal} signal */
export function events(signal) {
  const [subscription, documents] = [h("input", { name: "subscription", placeholder: "all" }), h("input", { name: "documents", class: "code", placeholder: ">" })];
  const [state, area] = [h("span", { class: "faint", role: "status" }), box("stack")];
  const seen = new WeakSet();
  let [isPaused, isStale, stream] = [false, true, new AbortController()];
  const listen = () => {
    stream.abort();
    const own = (stream = new AbortController());
    const filter = Object.fromEntries([subscription, documents].filter((input) => input.value).map((input) => [input.name, input.value]));
    const hear = (/** @type {typeof latest} */ heard) => ([latest, isStale] = [[...heard.slice(-KEPT).reverse(), ...latest].slice(0, KEPT), true]);
    follow(filter, own.signal, hear, (text) => own.signal.aborted || (state.textContent = text));
  };
  const pause = button("Pause", () => {
    isPaused = !isPaused;
    pause.textContent = isPaused ? "Resume" : "Pause";
  });
  const clear = () => ([latest, isStale] = [[], true]);
  [subscription, documents].forEach((input) => input.addEventListener("change", () => clear() && listen()));
  signal.addEventListener("abort", () => stream.abort());
  listen();
  (async () => {
    // Drawn at its own pace, so that a flood of events cannot freeze the page.
    for (; !signal.aborted; await sleep(250)) {
      if (isStale && !isPaused) {
        isStale = false;
        show(area, eventTable(latest, "Waiting for events."));
        for (const event of latest.slice(0, FETCHED_MAX).filter((event) => !seen.has(event))) {
          seen.add(event);
          addText(event).then((hasAdded) => (isStale = isStale || hasAdded));
        }
      }
    }
  })();
  const controls = box("row", field("Subscriptions, separated by commas", subscription, "grow"), field("Documents", documents, "grow"), pause, button("Clear", clear));
  return [box("row", h("h1", {}, "Events"), state), card("", controls, area)];
}
