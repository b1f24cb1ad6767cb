// Workers, their partitions, and how far behind those are.

import { badge, box, card, code, h, live, number, table, total } from "./parts.js";
import { call } from "./service.js";

/** @typedef {{id: string, process: number, partitions: {number: number, epoch: number, lag: number, trouble?: string}[]}} Worker */

/** @param {Worker["partitions"]} partitions */
const lag = (partitions) => partitions.reduce((sum, partition) => sum + partition.lag, 0);

/** @param {Worker["partitions"][number]} partition */
function cell(partition) {
  if (partition.trouble) return badge("failed", `${partition.number}: stalled`);
  return partition.lag > 0 ? badge("local", `${partition.number}: ${number(partition.lag)} behind`) : badge("present", String(partition.number));
}

/** @param {AbortSignal} signal */
export function cluster(signal) {
  const { area } = live(signal, 1000, async () => {
    /** @type {{workers: Worker[]}} */
    const { workers } = await call("GET", "v1/cluster");
    if (workers.length === 0) {
      return [card("", h("p", { class: "empty" }, "This service runs alone. Start it with ", code("--nats URL"), " to make a cluster."))];
    }
    const rows = workers.map((worker) => [code(worker.id), String(worker.process), box("cells", ...worker.partitions.map(cell)), number(lag(worker.partitions))]);
    const held = workers.flatMap((worker) => worker.partitions);
    const totals = box("totals", total("Workers", workers.length), total("Partitions held", held.length), total("Messages waiting", lag(held)));
    const troubles = held.filter((it) => it.trouble).map((it) => card(`Partition ${it.number} makes no progress`, h("p", {}, it.trouble ?? "")));
    return [totals, ...troubles, card("", table(["Worker", "#Process", "~Partitions", "#Lag"], rows, ""))];
  });
  return [h("h1", {}, "Cluster"), area];
}
