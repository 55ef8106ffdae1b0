import { withoutQuery } from "../http/url.ts";
import { type Connection, type ConnectionOptions, openConnection } from "../live/connection.ts";
import { hiddenTagsCheck } from "../live/hidden_tags.ts";
import { hintListener } from "../live/hints.ts";
import { Reconnector } from "../live/reconnector.ts";
import { serverSentEvents } from "../live/sse.ts";
import { webSockets } from "../live/web_socket.ts";
import { isServer } from "../runtime/browser.ts";
import { ignore } from "../runtime/callbacks.ts";
import { assertAtLeast } from "../runtime/options.ts";
import { quote } from "../runtime/quote.ts";
import type { Core } from "./core.ts";
import { DEFAULT_TIMEOUT } from "./options.ts";

export function connect(
  core: Core,
  endpoint: string | URL,
  { preload = {}, trust, credentials = core.options.credentials }: ConnectionOptions = {},
): Connection {
  assertAtLeast("connect", 1, { maxConcurrent: preload.maxConcurrent });
  const { journal, invalidations, store, monitor, streams, tabs } = core;
  const { timeout = DEFAULT_TIMEOUT } = core.options;
  // A page's module also runs in a server render, where a rejection would end the process.
  if (isServer() && !core.base() && isRelative(endpoint)) {
    return skipConnection(endpoint);
  }
  const url = core.resolve(endpoint);
  const transport = url.protocol.startsWith("ws")
    ? webSockets(url, core.transport)
    : serverSentEvents(url, core.transport, credentials);
  const parts = { journal, invalidations, store, timeout, onError: monitor.failed };
  const lifetime = new AbortController();
  const server = new URL(url.href.replace(/^ws/, "http"));
  const takeHints = hintListener(core, server, preload, lifetime.signal);
  const apiOrigin = core.addresses.home ? core.origin! : server.origin;
  const checkTags = core.attached(
    `tags ${apiOrigin}`,
    () => hiddenTagsCheck(core.cache, apiOrigin),
  );

  return openConnection({
    reconnector: new Reconnector(parts, url, transport),
    sharedAs: () => tabs && `${core.session.partition} ${url}`,
    trust,
    streams,
    lifetime,
    onState(state) {
      if (state === "open") {
        core.recover();
        catchUp(core);
      }
      monitor.emit?.({ type: "connection", url: withoutQuery(url), state });
    },
    onEvent(name, data, isHolder) {
      checkTags();
      // Where tabs share storage, one preload serves them all.
      if (isHolder || !store) takeHints(name, data);
    },
  });
}

function isRelative(endpoint: string | URL): boolean {
  return typeof endpoint === "string" && !/^[a-z][a-z\d+.-]*:/i.test(endpoint);
}

/** Stays `"connecting"`, as the browser's connection is when it renders the same page. */
function skipConnection(endpoint: string | URL): Connection {
  const rule = "a server needs an absolute URL or a baseUrl";
  console.warn(`Freshet does not connect: ${rule}, received ${quote(endpoint)}`);
  return { state: "connecting", on: () => ignore, onStateChange: () => ignore, close: ignore };
}

/** Learns the marks that other tabs made while this tab was absent, frozen or offline. */
function catchUp({ journal, invalidations, tabs }: Core): void {
  // Storage may lack some marks, so the other tabs are asked.
  tabs?.post({ type: "sync" });
  // Detects a clock that was set back since the last mark.
  journal.present();
  if (!journal.hasClockSlipped) return;
  // Other tabs' positions can no longer be compared with this tab's, which counts as a gap.
  journal.hasClockSlipped = false;
  invalidations.invalidate(["*"], "gap");
}
