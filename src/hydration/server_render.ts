import { type Entry, sizeOf } from "../http/entry.ts";
import type { Read, ReadInit } from "../http/read.ts";
import { isUnder, pathOf, resolve } from "../http/url.ts";
import { quote } from "../runtime/quote.ts";
import type { Core } from "../client/core.ts";
import { RecentMap } from "../runtime/recent_map.ts";

/** A response that a server render has used. */
export interface Rendered {
  read: Read;
  entry: Entry;
}

/** The bytes kept for one page's render, however little memory the client has. */
const MIN_RENDERED_BYTES = 16 * 2 ** 20;
const MAX_MISSED_BYTES = 2 ** 20;

/** The origin of paths on a server that has no `baseUrl`. No request goes there. */
export const PLACEHOLDER_ORIGIN = "https://freshet.invalid";

/** As `core.describe`, but with no base a path still names a read, which `hydrate` may answer. */
export function describeForRender(core: Core, input: RequestInfo | URL, init?: ReadInit): Read {
  const needsBase = typeof input === "string" && !core.base();
  return core.describe(
    needsBase ? resolve(core.addresses.withPrefix(input), PLACEHOLDER_ORIGIN) : input,
    init,
  );
}

/** The responses that `loadQuery` has read. */
export const loadedForPage: WeakSet<Entry> = /* @__PURE__ */ new WeakSet();

/** What server renders have used, by key, for `dehydrate`. */
export function renderedBy(core: Core): RecentMap<Rendered> {
  return core.attached("rendered", () => {
    const rendered = new RecentMap<Rendered>(({ entry }) => sizeOf(entry));
    core.session.onEnd(() => rendered.clear());
    return rendered;
  });
}

type Missed = Pick<Read, "key" | "method">;

/** The reads that were shown as loading by the last server render that asked for them. */
export function missedBy(core: Core): RecentMap<Missed> {
  return core.attached("missed", () => new RecentMap<Missed>(({ key }) => key.length));
}

/** In a browser: the function queries that the server showed as loading, by digest. */
export function loadingQueriesOf(core: Core): Map<number, "awaited" | "hydrated"> {
  return core.attached("loading queries", () => new Map());
}

export function noteMissed(core: Core, { key, method }: Read, isMissed: boolean): void {
  if (!isMissed) return missedBy(core).delete(key);
  missedBy(core).set(key, { key, method });
  missedBy(core).shrinkTo(MAX_MISSED_BYTES);
}

/** The response for a server render, at once if memory has it. It starts no background work. */
export function readForRender(core: Core, read: Read): Entry | Promise<Entry> {
  const note = (entry: Entry) => {
    const rendered = renderedBy(core);
    rendered.set(read.key, { read, entry });
    rendered.shrinkTo(Math.max(core.limits.memoryBytes, MIN_RENDERED_BYTES));
    return entry;
  };
  const held = core.hydrated?.rendered(read, "a view that waits") ?? usableNow(core, read);
  if (held) return note(held);
  if (isUnder(PLACEHOLDER_ORIGIN, read.url)) throw renderInBrowserError(read);
  return new Promise((resolve, reject) => {
    core.cache.subscribe(read, {
      kind: "request",
      needs: "whole response",
      isRender: true,
      next: ({ entry }) => resolve(note(entry)),
      failed: reject,
      ended: reject,
    });
  });
}

/** React answers this error with the nearest Suspense fallback. Next.js knows the digest. */
function renderInBrowserError({ url }: Read): Error {
  const reason = `Cannot resolve ${quote(pathOf(url))} on a server: ` +
    "expected an absolute URL or a baseUrl, or its response from hydrate";
  return Object.assign(new TypeError(reason), {
    reason,
    digest: "BAILOUT_TO_CLIENT_SIDE_RENDERING",
  });
}

function usableNow({ cache, policy }: Core, read: Read): Entry | undefined {
  const slot = cache.memory.slots.get(read.key);
  const held = slot?.heldForView;
  if (!held || !policy.matches(held, read)) return;
  return policy.usability(held, slot, { read, kind: "server render" }) === "current"
    ? held
    : undefined;
}
