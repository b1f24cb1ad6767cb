// Workers, their partitions, and how far behind those are.

import { number } from "./format.js";
import { OFTEN_MILLISECONDS, live } from "./live.js";
import { badge, box, card, code, empty, heading, notice, total } from "./parts.js";
import { get } from "./service.js";
import { table } from "./table.js";

/** @typedef {import("./types.js").Partition} Partition */
/** @typedef {import("./types.js").Worker} Worker */

/** @type {import("./table.js").Column<Worker>[]} */
const COLUMNS = [
  { title: "Worker", cell: (worker) => worker.id },
  { title: "Process", kind: "number", cell: (worker) => String(worker.process) },
  { title: "Partitions", kind: "main", cell: (worker) => box("chips", ...worker.partitions.map(partitionBadge)) },
  { title: "Lag", kind: "number", cell: (worker) => number(lagOf(worker.partitions)) },
];

/** @type {import("./views.js").View} */
export function cluster(signal) {
  const { area } = live(signal, OFTEN_MILLISECONDS, () => get("v1/cluster"), draw);
  return [heading("Cluster"), area];
}

/** @param {{workers: Worker[]}} reply */
function draw({ workers }) {
  if (workers.length === 0) {
    return [card("", empty("This service runs alone. Start it with ", code("--nats URL"), " to make a cluster."))];
  }
  const partitions = workers.flatMap((worker) => worker.partitions);
  const stalled = partitions.filter((partition) => partition.trouble);
  return [
    ...stalled.map((partition) => notice("bad", `Partition ${partition.number} is stalled: ${partition.trouble}`)),
    box(
      "totals",
      total("Workers", number(workers.length)),
      total("Partitions held", number(partitions.length)),
      total("Messages waiting", number(lagOf(partitions)))
    ),
    card("", table(COLUMNS, workers, "")),
  ];
}

/** @param {Partition[]} partitions */
function lagOf(partitions) {
  return partitions.reduce((sum, partition) => sum + partition.lag, 0);
}

/** @param {Partition} partition */
function partitionBadge(partition) {
  if (partition.trouble) {
    return badge("bad", `${partition.number}: stalled`);
  }
  if (partition.lag > 0) {
    return badge("warn", `${partition.number}: ${number(partition.lag)} behind`);
  }
  return badge("good", String(partition.number));
}
