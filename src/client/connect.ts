import type { ConnectionState } from "../cache/events.ts";
import { type Connection, type ConnectionOptions, openConnection } from "../live/connection.ts";
import { hinter } from "../live/hints.ts";
import { Reconnector } from "../live/reconnector.ts";
import { serverSentEvents } from "../live/sse.ts";
import { webSockets } from "../live/web_socket.ts";
import { assertAtLeast } from "../runtime/options.ts";
import type { Core } from "./core.ts";
import { DEFAULT_TIMEOUT } from "./options.ts";

export function connect(
  core: Core,
  endpoint: string | URL,
  { preload = {}, trust, credentials }: ConnectionOptions = {},
): Connection {
  assertAtLeast("connect", 1, { maxConcurrent: preload.maxConcurrent });
  const { journal, invalidations, store, monitor, streams, tabs } = core;
  const { timeout = DEFAULT_TIMEOUT } = core.options;
  const url = core.resolve(endpoint);
  const transport = url.protocol.startsWith("ws")
    ? webSockets()
    : serverSentEvents(core.transport, credentials);
  const parts = { journal, invalidations, store, timeout, onError: monitor.failed };
  const life = new AbortController();
  const takeHints = hinter(core, url, preload, life.signal);

  return openConnection({
    reconnector: new Reconnector(parts, url, transport),
    sharedAs: tabs && `${core.name} ${url}`,
    trust,
    streams,
    life,
    onState(state: ConnectionState) {
      if (state === "open") {
        core.recover();
        catchUp(core);
      }
      monitor.emit?.({ type: "connection", url: url.origin + url.pathname, state });
    },
    onEvent(name, data, isHolder) {
      // Where tabs share storage, one preload serves them all.
      if (isHolder || !store) takeHints(name, data);
    },
  });
}

/** Learns what other clients heard while this one was absent, frozen or cut off. */
function catchUp({ journal, invalidations, tabs }: Core): void {
  // Storage may lack it, so the other tabs are asked.
  tabs?.post({ type: "sync" });
  // This looks at the clock, which may have been set back since the last mark.
  journal.present();
  if (!journal.hasClockSlipped) return;
  // Their marks cannot be set against what this one has read, so it is as if they were lost.
  journal.hasClockSlipped = false;
  invalidations.invalidate(["*"], "gap");
}
