// Tries a pattern, and perhaps an edit, on a copy of a document as one types. Nothing is changed.

import { href, remember } from "./address.js";
import { bench, isTooLongToLink, linkParams, startOf } from "./bench.js";
import { hasRole } from "./caller.js";
import { h, show } from "./dom.js";
import { drawFindings, summaryOf } from "./findings.js";
import { button, field } from "./forms.js";
import { debounced } from "./live.js";
import { box, card, faint, heading, messageOf, notice, prose } from "./parts.js";
import { queryParams } from "./query.js";
import { Refusal } from "./service.js";
import { runTrial } from "./trial.js";

/** @typedef {import("./bench.js").Bench} Bench */

/** @type {import("./views.js").View} */
export async function playground(signal, address) {
  const inputs = bench(await startOf(address));
  const answer = answerPanel(inputs, address.id);
  const linkNote = h("small", { role: "status" });
  const patternCard = card("", field("Pattern", inputs.pattern.element), answer.verdict);
  const page = box("stack", patternCard, box("columns", inputs.documentCard, answer.results));

  const askSoon = debounced(signal, () => {
    answer.ask();
    remember(linkParams(inputs.read()));
  });
  page.addEventListener("input", () => {
    answer.withdraw();
    show(linkNote);
    askSoon();
  });
  answer.results.addEventListener("click", (event) => takeSuggestion(event, inputs));
  signal.addEventListener("abort", answer.withdraw);
  answer.ask();

  const copy = async () => show(linkNote, await copyLink(inputs.read()));
  const subscribe = () => location.assign(href("subscribe", "", queryParams(inputs.read().query)));
  const actions = [button("Copy link", copy), hasRole("subscriber") && button("Subscribe to this", subscribe)];
  return [heading("Playground", linkNote, ...actions), page];
}

/**
 * Shows the service's answer for the present input, and never one for an earlier input.
 * @param {Bench} inputs
 * @param {string} id The id in the page's address.
 */
function answerPanel(inputs, id) {
  const verdict = h("div", { class: "verdict", role: "status" });
  const results = box("stack results");
  let attempt = new AbortController();

  function withdraw() {
    attempt.abort();
    [inputs.pattern, inputs.xml, inputs.patch].forEach((editor) => editor.unmark());
    show(verdict, faint("…"));
    show(results);
    show(inputs.editFault);
  }

  async function ask() {
    withdraw();
    attempt = new AbortController();
    const { signal } = attempt;
    const trial = inputs.read();
    if (trial.query.pattern.trim() === "") {
      show(verdict, faint("Type a pattern."));
      return;
    }
    try {
      const outcome = await runTrial(trial, signal);
      if (!signal.aborted) {
        showOutcome(trial, outcome);
      }
    } catch (error) {
      if (!signal.aborted) {
        showFault(error);
      }
    }
  }

  /**
   * @param {import("./trial.js").Trial} trial
   * @param {import("./trial.js").Outcome} outcome
   */
  function showOutcome(trial, outcome) {
    const withPattern = (/** @type {string} */ pattern) => href("playground", id, { ...linkParams(trial), pattern });
    show(verdict, ...summaryOf(outcome));
    show(results, ...drawFindings(outcome, withPattern));
    inputs.xml.markSelected((outcome.spans ?? []).flatMap((span) => (span ? [span] : [])));
  }

  /** @param {unknown} error */
  function showFault(error) {
    const { message, isInEdit, editor } = placed(error, inputs);
    const complaint = () => notice("bad", ...prose(message));
    show(verdict, complaint());
    // The verdict is often out of sight while one types an edit.
    show(inputs.editFault, isInEdit && complaint());
    if (error instanceof Refusal) {
      editor?.markFault(error.fault);
    }
  }

  return { verdict, results, withdraw, ask };
}

/**
 * What to say of an error, and the editor in whose text its line and column are. A trial's refusal starts with the
 * input that it is about.
 * @param {unknown} error
 * @param {Bench} inputs
 */
function placed(error, inputs) {
  const plain = { message: messageOf(error), isInEdit: false, editor: null };
  if (!(error instanceof Refusal)) {
    return plain;
  }
  const { fault } = error;
  const [, input, cause] = /^the (document|edit): (.*)$/s.exec(fault.message) ?? [];
  if (input === "document") {
    return { ...plain, editor: inputs.xml };
  }
  if (input !== "edit") {
    return { ...plain, editor: fault.code === "bad_pattern" ? inputs.pattern : null };
  }
  if (fault.edit === undefined) {
    return { ...plain, isInEdit: true, editor: inputs.patch };
  }
  // The edit's number names the input already.
  const { message } = new Refusal({ ...fault, message: cause });
  const isWithinOneString = fault.code !== "bad_request";
  return { message, isInEdit: true, editor: isWithinOneString ? null : inputs.patch };
}

/**
 * A suggested pattern is taken over in place. Following its link would lose a document that is too long for one.
 * @param {MouseEvent} event
 * @param {Bench} inputs
 */
function takeSuggestion(event, { pattern }) {
  const clicked = /** @type {Element} */ (event.target).closest("a");
  const suggestion = clicked?.closest("[data-suggestion]")?.getAttribute("data-suggestion");
  if (suggestion) {
    event.preventDefault();
    pattern.area.value = suggestion;
    pattern.area.dispatchEvent(new Event("input", { bubbles: true }));
    pattern.area.focus();
  }
}

/**
 * Gives what to tell the user.
 * @param {import("./trial.js").Trial} trial
 */
async function copyLink(trial) {
  remember(linkParams(trial));
  const omission = isTooLongToLink(trial) ? " The document is too long to be in it." : "";
  try {
    await navigator.clipboard.writeText(location.href);
    return `The link is copied.${omission}`;
  } catch (error) {
    // Only a page on HTTPS or on this computer may use the clipboard.
    return `Copy the link from the address bar.${omission}`;
  }
}
