// Follows the daemon's server-sent events, for ever. `EventSource` cannot send the token in a header, so this uses fetch.

import { pause, send } from "./api.js";

const SILENCE_MS = 12_000; // The daemon sends an event at least every 5 s.
const RETRY_MS = 2000;

const nextVisibilityChange = () =>
  new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));

/**
 * Calls `opened(signal)` on each connection, `heard(name, data)` for each event, and `lost(error)` on each failure.
 *
 * A browser makes only six connections to a host, so a page that cannot be seen gives up its own, and calls `paused()`.
 */
export async function follow({ opened, heard, lost, paused }) {
  let connection;
  document.addEventListener("visibilitychange", () => document.hidden && connection?.abort("hidden"));
  for (;;) {
    while (document.hidden) await nextVisibilityChange();
    connection = new AbortController();
    let watchdog;
    const alive = () => {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => connection.abort(), SILENCE_MS);
    };
    let failure = null;
    try {
      alive();
      await opened(connection.signal);
      const response = await send("GET", "events", { signal: connection.signal });
      for await (const [name, data] of events(response.body, alive)) heard(name, data);
    } catch (error) {
      failure = error;
    }
    clearTimeout(watchdog);
    connection.abort();
    if (connection.signal.reason === "hidden") paused();
    else if (!(await lost(failure))) await pause(RETRY_MS);
  }
}

async function* events(body, alive) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    alive();
    const blocks = (rest + chunk.value).split("\n\n");
    rest = blocks.pop();
    for (const lines of blocks.map((block) => block.split("\n"))) {
      const field = (name) => lines.find((line) => line.startsWith(`${name}:`))?.slice(name.length + 1);
      if (field("data")) yield [field("event")?.trim(), JSON.parse(field("data"))];
    }
  }
}
