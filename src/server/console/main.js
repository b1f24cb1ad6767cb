// Chooses the view for the address, and asks for a token when the service wants one.

import { cluster } from "./cluster.js";
import { documents, oneDocument } from "./documents.js";
import { events } from "./events.js";
import { overview } from "./overview.js";
import { box, card, field, form, h } from "./parts.js";
import { playground } from "./playground.js";
import { token } from "./service.js";
import { subscription, subscriptions } from "./subscriptions.js";

/** @typedef {(signal: AbortSignal, id: string) => Node[]} View */

/** For each name, the view without an id and that with one. */
const VIEWS = new Map(
  /** @type {[string, View[]][]} */ ([
    ["subscriptions", [subscriptions, subscription]],
    ["documents", [documents, oneDocument]],
    ["events", [events, events]],
    ["playground", [playground, playground]],
    ["cluster", [cluster, cluster]],
  ])
);

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
const signOut = /** @type {HTMLElement} */ (document.getElementById("sign-out"));
let current = new AbortController();

/** @param {(signal: AbortSignal) => Node[]} view */
function open(view) {
  current.abort();
  current = new AbortController();
  signOut.hidden = token.get() === null;
  main.replaceChildren(...view(current.signal));
  document.title = `${(main.querySelector("h1") || main).textContent} · twigwatch`;
}

function route() {
  const [, name = "", id = ""] = location.hash.split("/");
  document.querySelectorAll("nav a").forEach((anchor) => (anchor.getAttribute("href") === `#/${name}` ? anchor.setAttribute("aria-current", "page") : anchor.removeAttribute("aria-current")));
  open((signal) => (VIEWS.get(name) || [overview, overview])[id ? 1 : 0](signal, decodeURIComponent(id)));
}

function askForToken() {
  if (main.querySelector("[name=token]")) {
    return;
  }
  const secret = h("input", { name: "token", type: "password", required: "", autocomplete: "off" });
  const note = token.get() === null ? h("p", {}, "This service needs a token. It is kept in this tab only.") : h("p", { class: "problem", role: "alert" }, "That token is not known.");
  const signIn = async () => {
    token.set(secret.value.trim());
    route();
    return [];
  };
  token.set(null);
  open(() => [h("h1", {}, "Sign in"), card("", note, form("row", box(""), signIn, field("Token", secret, "grow"), h("button", {}, "Sign in")))]);
  secret.focus();
}

signOut.addEventListener("click", () => {
  token.set(null);
  location.reload();
});
window.addEventListener("unauthorized", askForToken);
window.addEventListener("hashchange", () => {
  route();
  main.focus();
});
route();
