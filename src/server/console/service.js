// Talks to the service. URLs are relative, so the console also works behind a proxy's path.

/** @typedef {{code: string, message: string, line?: number, column?: number, edit?: number}} Fault */
/** @typedef {{node: number, path?: string, xml?: string, text?: string, fields?: Record<string, unknown>,
 *    before?: Record<string, unknown>}} NodeRef */
/** @typedef {{type: string, subscription: string, doc: string, version: number, solutions?: number, count?: number,
 *    entered?: NodeRef[], updated?: NodeRef[], left?: NodeRef[]}} TwigEvent */

export class Refusal extends Error {
  /** @param {Fault} fault */
  constructor(fault) {
    const edit = fault.edit === undefined ? "" : `Edit ${fault.edit}: `;
    super(edit + fault.message + (fault.line ? ` (line ${fault.line}, column ${fault.column})` : ""));
    this.code = fault.code;
  }
}

/** The token lasts as long as the tab. */
export const token = {
  get: () => sessionStorage.getItem("token"),
  /** @param {string | null} secret */
  set: (secret) => (secret === null ? sessionStorage.removeItem("token") : sessionStorage.setItem("token", secret)),
};

/**
 * @param {string} path
 * @param {RequestInit} [options]
 */
export async function request(path, options) {
  const headers = token.get() === null ? undefined : { Authorization: `Bearer ${token.get()}` };
  const response = await fetch(path, { ...options, headers, cache: "no-store" });
  if (response.status === 401) {
    window.dispatchEvent(new Event("unauthorized"));
  }
  if (!response.ok) {
    throw new Refusal((await response.json()).error);
  }
  return response;
}

/**
 * @param {string} method
 * @param {string} path
 * @param {object | string} [body] A string goes as it is.
 * @returns {Promise<any>}
 */
export async function call(method, path, body) {
  const reply = await (await request(path, { method, body: typeof body === "object" ? JSON.stringify(body) : body })).json();
  if (!reply.ok) {
    throw new Refusal(reply.error);
  }
  return reply;
}

/** @param {number} milliseconds */
export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Follows the event stream until `signal` aborts. EventSource cannot send a token, so this reads the stream itself.
 * @param {Record<string, string>} filter
 * @param {AbortSignal} signal
 * @param {(events: TwigEvent[]) => void} hear
 * @param {(state: string) => void} report
 */
export async function follow(filter, signal, hear, report) {
  /** @type {string | null} */
  let cursor = null;
  while (!signal.aborted) {
    try {
      /** @type {Response} */
      const response = await request(`v1/events?${new URLSearchParams(cursor ? { ...filter, after: cursor } : filter)}`, { signal });
      cursor = response.headers.get("Twigwatch-Cursor");
      report("Live");
      const reader = /** @type {ReadableStream<Uint8Array>} */ (response.body).pipeThrough(new TextDecoderStream()).getReader();
      for (let rest = "", piece = await reader.read(); !piece.done; piece = await reader.read()) {
        const frames = (rest + piece.value).split("\n\n");
        rest = frames.pop() || "";
        const events = [];
        for (const [, id, data] of frames.map((frame) => /^id: (\d+)(?:\ndata: (.*))?/s.exec(frame) || [])) {
          cursor = id || cursor;
          events.push(...(data ? [JSON.parse(data)] : []));
        }
        hear(events);
      }
    } catch (error) {
      if (error instanceof Refusal && error.code !== "busy" && error.code !== "cursor_expired") {
        return report(error.message);
      }
      cursor = error instanceof Refusal && error.code === "cursor_expired" ? null : cursor;
    }
    report("Reconnecting…");
    await sleep(1000);
  }
}
