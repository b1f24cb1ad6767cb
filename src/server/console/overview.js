// Totals, and the last two minutes of writes, events and latency.

import { box, card, faint, h, live, number, total } from "./parts.js";
import { call, request } from "./service.js";

const POINTS = 120;

/** @typedef {{time: number, writes: number, events: number, seconds: number, requests: number}} Sample */
/** @type {Sample[]} */
let samples = [];

/**
 * @param {string} metrics
 * @param {string} suffix
 */
function writeLatency(metrics, suffix) {
  const lines = metrics.matchAll(new RegExp(`^twigwatch_request_seconds_${suffix}\\{op="(?:put|patch|remove)"\\} (\\S+)`, "gm"));
  return [...lines].reduce((sum, line) => sum + Number(line[1]), 0);
}

/**
 * @param {string} title
 * @param {string} unit
 * @param {(now: Sample, before: Sample) => number} measure
 */
function plot(title, unit, measure) {
  // Counters start again when a process or a partition does.
  const values = samples.slice(1).map((sample, index) => Math.max(0, measure(sample, samples[index]) || 0));
  const peak = Math.max(0, ...values);
  const points = values.map((value, index) => `${(100 * index) / Math.max(29, values.length - 1)},${99 - (96 * value) / (peak || 1)}`);
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  Object.entries({ class: "plot", viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" }).forEach((pair) => svg.setAttribute(...pair));
  const floor = points.slice(-1).map((last) => `${last.split(",")[0]},100 0,100`);
  for (const [tag, outline] of Object.entries({ polygon: [...points, ...floor], polyline: points })) {
    svg.appendChild(document.createElementNS(svg.namespaceURI, tag)).setAttribute("points", outline.join(" "));
  }
  const written = (/** @type {number} */ value) => number(Number(value.toPrecision(3))) + unit;
  return card(title, box("figure", written(values[values.length - 1] || 0)), svg, faint(`Peak ${written(peak)}`));
}

/** @param {AbortSignal} signal */
export function overview(signal) {
  samples = samples.filter(() => performance.now() - samples[samples.length - 1].time < 5000);
  const { area } = live(signal, 1000, async () => {
    const [stats, metrics] = await Promise.all([call("GET", "v1/stats"), request("metrics").then((response) => response.text())]);
    const latency = { seconds: writeLatency(metrics, "sum"), requests: writeLatency(metrics, "count") };
    samples = [...samples.slice(-POINTS), { time: performance.now(), writes: stats.writes, events: stats.events, ...latency }];
    const totals = { Documents: stats.documents, Subscriptions: stats.subscriptions, "Matching pairs": stats.matching, Nodes: stats.nodes, Probes: stats.probes };
    const start = card(
      "Nothing here yet",
      h("p", {}, h("a", { href: "#/subscriptions" }, "Add a subscription"), ", try a pattern in the ", h("a", { href: "#/playground" }, "playground"), ", or publish a document:"),
      h("pre", {}, `curl -T shop.xml ${new URL("v1/docs/shop", location.href)}`)
    );
    return [
      box("totals", ...Object.entries(totals).map((pair) => total(...pair))),
      box(
        "columns",
        plot("Edits a second", "", (now, before) => (1000 * (now.writes - before.writes)) / (now.time - before.time)),
        plot("Events a second", "", (now, before) => (1000 * (now.events - before.events)) / (now.time - before.time)),
        plot("Mean latency of a write", " ms", (now, before) => (1000 * (now.seconds - before.seconds)) / (now.requests - before.requests))
      ),
      ...(stats.documents + stats.subscriptions === 0 ? [start] : []),
    ];
  });
  return [h("h1", {}, "Overview"), area];
}
