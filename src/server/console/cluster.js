// Workers, their partitions, and how far behind those are.

import { badge, box, card, code, h, live, number, table, total } from "./parts.js";
import { call } from "./service.js";

/** @typedef {{id: string, process: number, partitions: {number: number, epoch: number, lag: number}[]}} Worker */

/** @param {Worker["partitions"]} partitions */
const lag = (partitions) => partitions.reduce((sum, partition) => sum + partition.lag, 0);

/** @param {AbortSignal} signal */
export function cluster(signal) {
  const { area } = live(signal, 1000, async () => {
    /** @type {{workers: Worker[]}} */
    const { workers } = await call("GET", "v1/cluster");
    if (workers.length === 0) {
      return [card("", h("p", { class: "empty" }, "This service runs alone. Start it with ", code("--nats URL"), " to make a cluster."))];
    }
    const cells = (/** @type {Worker} */ worker) => worker.partitions.map((it) => (it.lag > 0 ? badge("local", `${it.number}: ${number(it.lag)} behind`) : badge("present", String(it.number))));
    const rows = workers.map((worker) => [code(worker.id), String(worker.process), box("cells", ...cells(worker)), number(lag(worker.partitions))]);
    const held = workers.flatMap((worker) => worker.partitions);
    const totals = box("totals", total("Workers", workers.length), total("Partitions held", held.length), total("Messages waiting", lag(held)));
    return [totals, card("", table(["Worker", "#Process", "~Partitions", "#Lag"], rows, ""))];
  });
  return [h("h1", {}, "Cluster"), area];
}
