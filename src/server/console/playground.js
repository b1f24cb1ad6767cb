// Tries a pattern and an edit on a copy of a document. Nothing is changed.

import { fetchDocument } from "./documents.js";
import { parseFields } from "./nodes.js";
import { badge, box, card, details, eventTable, faint, field, fieldsInput, form, h, notifyChoice, problem, show } from "./parts.js";
import { call } from "./service.js";
import { drawTwig, remarks } from "./twig.js";

const SAMPLE = `<shop>
  <item id="lamp"><price>24</price><stock/></item>
  <item id="desk"><price>180</price></item>
</shop>`;
const EDIT = `{"edits": [
  {"edit": "set", "at": "item[@id='lamp']/price", "value": "9"}
]}`;

/**
 * @param {AbortSignal} signal
 * @param {string} [id] A stored document to start from.
 */
export function playground(signal, id) {
  const area = (/** @type {string} */ name, /** @type {string} */ text) => h("textarea", { name, rows: "7", spellcheck: "false" }, text);
  const [xml, patch] = [area("xml", id ? "" : SAMPLE), area("patch", id ? '{"edits": []}' : EDIT)];
  const pattern = h("input", { name: "pattern", class: "code", required: "", spellcheck: "false", value: id ? "/*" : "//item[price < 10][stock]" });
  const [notify, values, outcome] = [notifyChoice(), fieldsInput(), box("stack")];
  const attempt = async () => {
    notify.value = values.value.trim() ? "nodes" : notify.value;
    const trial = await call("POST", "v1/playground", { pattern: pattern.value, notify: notify.value, fields: parseFields(values.value), xml: xml.value || undefined, patch: patch.value.trim() || undefined });
    const heard = trial.event ? [badge(trial.event.type)] : [faint("nothing")];
    const summary = h("p", {}, "Tier ", badge(trial.explanation.tier), ...(trial.after ? [" · the edit emits ", ...heard] : []));
    const twigs = Object.entries({ "Before the edit": trial.before, "After the edit": trial.after }).filter(([, report]) => report);
    const parts = [card("", summary, ...(trial.event ? [details(trial.event)] : []), ...remarks(trial.explanation)), box("columns", ...twigs.map(([title, report]) => card(title, ...drawTwig(report))))];
    if (id && patch.value.trim()) {
      const dryRun = call("PATCH", `v1/docs/${encodeURIComponent(id)}?dry_run=true`, patch.value);
      parts.push(card(`A dry run on the stored ${id}`, await dryRun.then((reply) => eventTable(reply.events, "No subscription would hear of it."), problem)));
    }
    return parts;
  };
  const inputs = box("columns", field("Document", xml), field("Edit, as JSON or as an XML patch", patch));
  const trial = form("card", outcome, attempt, box("row", field("Pattern", pattern, "grow"), field("Notify", notify), field("Fields", values), h("button", {}, "Try")), inputs);
  const load = async () => {
    if (id) {
      const stored = await fetchDocument(id);
      [xml.value, xml.placeholder] = [stored.xml || "", "Too large to copy. The dry run still works."];
    }
  };
  load().then(() => signal.aborted || trial.requestSubmit(), (error) => show(outcome, problem(error)));
  return [box("row", h("h1", {}, "Playground"), faint("Nothing here is stored or emitted.")), trial, outcome];
}
