// Talks to the service. URLs are relative, so the console also works behind a proxy's path.

import { withQuery } from "./address.js";

/** The service has answered, and said no. */
export class Refusal extends Error {
  /** @param {import("./types.js").Fault} fault */
  constructor(fault) {
    const cause = fault.edit === undefined ? fault.message : `edit ${fault.edit}: ${fault.message}`;
    const place = fault.line ? ` (line ${fault.line}, column ${fault.column})` : "";
    super(cause + place);
    this.fault = fault;
  }
}

/**
 * @param {unknown} error
 * @param {string} code
 */
export function isRefusal(error, code) {
  return error instanceof Refusal && error.fault.code === code;
}

/** The token lasts as long as the tab. */
export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (/** @type {string} */ secret) => sessionStorage.setItem("token", secret),
  forget: () => sessionStorage.removeItem("token"),
};

/**
 * @typedef {object} RequestOptions
 * @property {string} [method]
 * @property {string | Blob} [body]
 * @property {Record<string, string>} [headers]
 * @property {AbortSignal} [signal]
 */

/**
 * Gives the response if it is a success, and throws otherwise.
 * @param {string} path
 * @param {RequestOptions} [options]
 */
export async function request(path, options = {}) {
  const headers = new Headers(options.headers);
  if (token.get() !== null) {
    headers.set("Authorization", `Bearer ${token.get()}`);
  }
  const response = await fetch(path, { ...options, headers, cache: "no-store" }).catch(() => {
    throw new Error("The service does not answer.");
  });
  if (response.ok) {
    return response;
  }
  if (response.status === 401) {
    window.dispatchEvent(new Event("unauthorized"));
  }
  // A proxy in front of the service may answer with a page of its own.
  const reply = await response.json().catch(() => null);
  throw reply?.error?.code ? new Refusal(reply.error) : new Error(`The answer has the status ${response.status}.`);
}

/**
 * @param {string} method
 * @param {string} path
 * @param {RequestOptions} [options]
 * @returns {Promise<any>}
 */
export async function call(method, path, options = {}) {
  const response = await request(path, { ...options, method });
  const reply = await response.json();
  if (!reply.ok) {
    throw new Refusal(reply.error);
  }
  return reply;
}

/**
 * @param {string} path
 * @param {import("./address.js").Params} [params]
 */
export function get(path, params = {}) {
  return call("GET", withQuery(path, params));
}

/**
 * @param {string} path
 * @param {object} body
 * @param {AbortSignal} [signal]
 */
export function post(path, body, signal) {
  return call("POST", path, { body: JSON.stringify(body), signal });
}

/**
 * The path of one document, subscription or source.
 * @param {"docs" | "subscriptions" | "sources"} collection
 * @param {string} id
 */
export function pathOf(collection, id) {
  return `v1/${collection}/${encodeURIComponent(id)}`;
}
