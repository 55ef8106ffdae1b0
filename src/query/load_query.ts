import { type Client, coreOf } from "../client/client.ts";
import type { Core } from "../client/core.ts";
import { viewsOf } from "../client/views.ts";
import { type Entry, isOk } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { loadedForPage } from "../hydration/server_render.ts";
import { abortable } from "../runtime/abort.ts";
import { isServer } from "../runtime/browser.ts";
import { ignore } from "../runtime/callbacks.ts";
import { Decoding } from "./decoding.ts";
import { onceWatcher } from "./once_watcher.ts";
import type { DefinedQueryOptions, QueryDefinition, QueryOptions } from "./options.ts";
import { toViewRequest, type ViewInput, type ViewOptions } from "./request.ts";
import { Selection } from "./selection.ts";
import { SharedRead } from "./shared_read.ts";

/**
 * The data of a query, for a route loader. It rejects as `useFetch` throws. A view that mounts next
 * has the data on its first render, and does not ask for it again.
 */
export function loadQuery<Data, Selected = Data>(
  client: Client,
  query: QueryDefinition<Data>,
  options?: DefinedQueryOptions<Data, Selected>,
): Promise<Selected>;
/** The same for a URL. */
export function loadQuery<Data = unknown, Selected = Data>(
  client: Client,
  input: RequestInfo | URL,
  options?: QueryOptions<Data, Selected>,
): Promise<Selected>;
export async function loadQuery(
  client: Client,
  input: ViewInput,
  options?: ViewOptions,
): Promise<unknown> {
  const core = coreOf(client);
  const request = toViewRequest("load a query", viewsOf(core), input, options);
  const session = core.session.signal;
  const signal = request.signal ?? session;
  signal.throwIfAborted();
  const startedAt = performance.now();
  const askedAgain = new Set<string>();
  // A function may handle the failure of a read.
  const isQuiet = !!request.watcherOver;
  const readOnce = (read: Read) => load(core, read, isQuiet);
  const watcher = onceWatcher(readOnce, core.monitor.failed, (read, unusable) => {
    const isCached = unusable.requestedAt < startedAt && !askedAgain.has(read.key);
    if (!isCached) return;
    askedAgain.add(read.key);
    const requestDirectives = { ...read.requestDirectives, "no-cache": "" };
    return ask(core, { ...read, requestDirectives }, isQuiet);
  });
  const shared = new SharedRead(request.watcherOver?.(watcher) ?? watcher, request.target);
  const decoding = new Decoding(shared, request);
  shared.start();
  try {
    while (decoding.result.status === "loading") {
      const change = new Promise<void>((wake) => shared.waiters.add(wake));
      await abortable(signal, abortable(session, change));
    }
    session.throwIfAborted();
    const result = new Selection().apply(decoding.result, request.select);
    if (result.status !== "error") return result.status === "success" && result.data;
    const hasReadFailed = shared.delivery && !isOk(shared.delivery.entry);
    if (isQuiet && hasReadFailed) core.monitor.tellUser(result.error);
    throw result.error;
  } finally {
    shared.stop();
  }
}

/** What a view would show first, unless that is known to have changed. */
async function load(core: Core, read: Read, isQuiet: boolean): Promise<Entry> {
  const shown = await viewsOf(core).stored(read);
  if (shown && !shown.stale) return shown.entry;
  const answer = ask(core, read, isQuiet);
  if (!shown) return await answer;
  const tags = core.cache.memory.slots.get(read.key)?.tags ?? [];
  // A hydrated entry is what the page was rendered with. On a server, no view would correct it.
  const mayBeShown = !isServer() && !core.policy.isInvalidated(shown.base, tags) ||
    core.hydrated?.rendered(read, "a view that waits") === shown.base;
  if (mayBeShown) {
    answer.catch(ignore);
    return shown.entry;
  }
  // As in a view, a failure of the network or the server leaves the data.
  const entry = await answer.catch(() => shown.entry);
  return entry.head.status < 500 ? entry : shown.entry;
}

/** The response that HTTP's rules allow, with its optimistic updates. */
function ask({ cache }: Core, read: Read, isQuiet: boolean): Promise<Entry> {
  return new Promise((resolve, reject) => {
    cache.subscribe(read, {
      kind: "request",
      needs: "whole response",
      isQuiet,
      next({ entry }) {
        loadedForPage.add(entry);
        resolve(cache.overlay.apply(read, entry));
      },
      failed: reject,
      ended: reject,
    });
  });
}
