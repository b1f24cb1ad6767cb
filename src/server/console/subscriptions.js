// The list of subscriptions, and one subscription's twig on a document.

import { addText, parseFields } from "./nodes.js";
import { paged } from "./paged.js";
import { badge, box, button, card, code, counted, details, faint, field, fieldsInput, form, h, link, live, notifyChoice, number, problem, show, table } from "./parts.js";
import { call } from "./service.js";
import { drawTwig, remarks } from "./twig.js";

/** @param {AbortSignal} signal */
export function subscriptions(signal) {
  const list = paged(signal, {
    title: "",
    path: "v1/subscriptions",
    list: "subscriptions",
    columns: ["Id", "~Pattern", "Documents", "Tier", "#Matching", "#Events"],
    row: (item) => [link("subscriptions", item.id), code(item.pattern), code(item.documents), badge(item.tier), number(item.matching), number(item.emitted)],
    whenEmpty: "No subscriptions yet. Add one above.",
  });
  const id = h("input", { name: "id", required: "", size: "12", placeholder: "cheap" });
  const pattern = h("input", { name: "pattern", required: "", class: "code", placeholder: "//item[price < 10]", spellcheck: "false" });
  const [documents, notify, outcome] = [h("input", { name: "documents", class: "code", value: ">", size: "10" }), notifyChoice(), box("stack")];
  const values = fieldsInput();
  const subscribe = async () => {
    notify.value = values.value.trim() ? "nodes" : notify.value;
    const told = { notify: notify.value, fields: parseFields(values.value), include_text: notify.value === "nodes" && !values.value.trim() };
    const reply = await call("POST", "v1/commands", { op: "subscribe", id: id.value, pattern: pattern.value, documents: documents.value, ...told });
    list.refresh();
    return [h("p", {}, "Subscribed ", link("subscriptions", id.value), " ", badge(reply.tier)), ...remarks({ reasons: [], warnings: reply.warnings })];
  };
  const fields = [field("Id", id), field("Pattern", pattern, "grow"), field("Documents", documents), field("Notify", notify), field("Fields", values), h("button", {}, "Subscribe")];
  return [h("h1", {}, "Subscriptions"), card("", form("row", outcome, subscribe, ...fields), outcome), list.element];
}

/**
 * @param {AbortSignal} signal
 * @param {string} id
 */
export function subscription(signal, id) {
  const path = `v1/subscriptions/${encodeURIComponent(id)}`;
  const summary = live(signal, 1000, async () => {
    const item = await call("GET", path);
    const { explanation } = await call("POST", "v1/playground", { pattern: item.pattern, notify: item.notify, namespaces: item.namespaces, variables: item.variables });
    const facts = h("p", {}, badge(item.tier), faint(` notify ${item.notify} · documents ${item.documents}${item.owner ? ` · owner ${item.owner}` : ""}`));
    const counts = h("p", {}, `It matches ${counted(item.matching, "document")}, and has emitted ${counted(item.emitted, "event")}.`);
    const fields = Object.entries(item.fields || {}).map(([name, expression]) => h("p", {}, faint(`${name}: `), code(expression)));
    return [card("", code(item.pattern), facts, ...fields, counts, ...remarks(explanation))];
  });
  const [doc, suggestions] = [h("input", { name: "doc", list: "known", class: "code", autocomplete: "off" }), h("datalist", { id: "known" })];
  const twig = live(signal, 1000, async () => {
    const { documents: filter } = await call("GET", path);
    const { documents } = await call("GET", `v1/docs?${new URLSearchParams({ limit: "20", search: doc.value, documents: filter })}`);
    show(suggestions, ...documents.map((/** @type {{doc: string}} */ item) => h("option", { value: item.doc })));
    doc.placeholder = documents.length > 0 ? documents[0].doc : "";
    const chosen = doc.value || doc.placeholder;
    return chosen ? drawTwig(await call("POST", "v1/commands", { op: "status", id, doc: chosen, limit: 1 })) : [h("p", { class: "empty" }, "No document passes its filter yet.")];
  });
  doc.addEventListener("input", twig.refresh);
  const matches = live(signal, 2000, async () => {
    const page = await call("GET", `${path}/matches?limit=10`);
    await Promise.all(page.matches.map(addText));
    const rows = page.matches.map((/** @type {import("./service.js").TwigEvent} */ event) => [link("documents", event.doc), badge(event.type), number(event.version), details(event)]);
    return [table(["Document", "State", "#Version", "~Details"], rows, "It matches no document."), ...(page.next ? [faint("The first ten.")] : [])];
  });
  const outcome = box("stack");
  const end = () => confirm(`End the subscription ${id}?`) && call("DELETE", path).then(() => location.assign("#/subscriptions"), (error) => show(outcome, problem(error)));
  const cards = box("stack details", card("Why does it match, or not?", field("On the document", doc), suggestions, twig.area), card("Matches", matches.area));
  return [box("row", h("h1", {}, id), button("Unsubscribe", end)), outcome, summary.area, cards];
}
