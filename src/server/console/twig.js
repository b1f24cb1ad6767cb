// Draws a twig with each step's count, and says in words why it does not match.

import { badge, code, counted, faint, h } from "./parts.js";

/** @typedef {{step: string, depth: number, count: number, negated?: boolean}} Step */
/** @typedef {{matched: boolean, failed?: boolean, filtered_out?: boolean, solutions: number | null, steps: Step[],
 *    traces: import("./service.js").NodeRef[][]}} Report */

/** @param {Report} report */
function verdict(report) {
  if (report.failed) {
    return [badge("failed"), " It ran out of steps on this document."];
  }
  if (report.matched) {
    return [badge("matched"), report.solutions ? ` ${counted(report.solutions, "solution")}` : ""];
  }
  return [badge("unmatched", "no match"), report.filtered_out ? " Its filter leaves this document out." : ""];
}

/**
 * A step without nodes is the cause if nothing that it needs below is missing too.
 * @param {Step[]} steps
 * @param {number} index
 */
function hint(steps, index) {
  const end = steps.findIndex((other, at) => at > index && other.depth <= steps[index].depth);
  const branches = steps.slice(index + 1, end < 0 ? undefined : end).filter((other) => other.depth === steps[index].depth + 1);
  if (branches.some((branch) => branch.count === 0 && !branch.negated)) {
    return "";
  }
  return branches.length === 0 ? "← no node is like this" : "← its conditions never meet in one node";
}

/** @param {Report} report */
export function drawTwig(report) {
  const levels = [{ list: h("ul", {}), negated: false }];
  const tree = h("ul", { class: "twig" }, h("li", {}, code("document"), levels[0].list));
  report.steps.forEach((step, index) => {
    const { list, negated } = levels[step.depth];
    const below = { list: h("ul", {}), negated: negated || Boolean(step.negated) };
    const isWanted = !below.negated && !report.matched;
    const count = badge(step.count > 0 && !below.negated ? "present" : isWanted ? "missing" : "neutral", counted(step.count, "node"));
    list.append(h("li", {}, code((step.negated ? "not " : "") + step.step), " ", count, " ", faint(isWanted && step.count === 0 ? hint(report.steps, index) : ""), below.list));
    levels[step.depth + 1] = below;
  });
  const traces = report.traces.slice(0, 1).map((nodes) => h("pre", { class: "faint" }, ["A solution:", ...nodes.map((node) => node.path)].join("\n")));
  return [h("p", {}, ...verdict(report)), tree, ...traces];
}

/** @param {{reasons: string[], warnings: string[]}} explanation */
export function remarks(explanation) {
  const reasons = explanation.reasons.map((reason) => h("p", { class: "faint" }, `Not in a cheaper tier because ${reason}.`));
  return [...reasons, ...explanation.warnings.map((warning) => h("p", { class: "warning" }, warning))];
}
