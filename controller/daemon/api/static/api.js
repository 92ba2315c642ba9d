// Requests to the daemon. See docs/reference/http-api.md.

import { askForToken, authorization } from "./token.js";

const PATIENCE_MS = 120_000; // The cost of an override may need the slopes to be trained again.

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** `status` is 0 if no answer came. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export async function send(method, path, { body, signal = AbortSignal.timeout(PATIENCE_MS) } = {}) {
  const headers = { ...authorization(), ...(body && { "Content-Type": "application/json" }) };
  const options = { method, headers, signal, body: body && JSON.stringify(body), cache: "no-store" };
  const response = await fetch(`api/v1/${path}`, options).catch(() => {
    throw new ApiError(0, "The daemon did not answer.");
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw new ApiError(response.status, answer.error ?? `The daemon answered with status ${response.status}.`);
}

export const read = async (path, signal) => (await send("GET", path, { signal })).json();

/** Something that the operator asked for. If it takes the token, so does this. */
export async function command(method, path, body) {
  for (let busy = 0; ;) {
    try {
      const response = await send(method, path, { body });
      return response.status === 204 ? null : await response.json();
    } catch (error) {
      if (error.status === 429 && ++busy < 4) await pause(2000);
      else if (error.status !== 401 || !(await askForToken())) throw error;
    }
  }
}

/** Wraps an async job so that one runs at a time. Calls that come meanwhile make it run once more. */
export function oneAtATime(job) {
  let running = false;
  let again = false;
  return async () => {
    again = true;
    if (running) return;
    running = true;
    try {
      while (again) {
        again = false;
        await job();
      }
    } finally {
      running = false;
    }
  };
}
