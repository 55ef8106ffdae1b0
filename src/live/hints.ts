import type { ResponseCache } from "../cache/cache.ts";
import type { Policy } from "../cache/policy.ts";
import { Preloader } from "../cache/preload.ts";
import type { Read } from "../http/read.ts";
import { isUnder, resolve } from "../http/url.ts";
import { onAbort } from "../runtime/abort.ts";
import type { Session } from "../session/session.ts";
import { INVALIDATE, parseList, PRELOAD, PRELOAD_HINT } from "../wire/events.ts";

/** What a connection reads ahead of need. */
export interface PreloadOptions {
  /** Reads the URLs that the server hints at. Default: `true`. */
  onHint?: boolean;
  /** Reads invalidated entries again though nobody observes them. Default: `false`. */
  onInvalidate?: boolean;
  /** The most preloads under way at once. Default: 3. */
  maxConcurrent?: number;
}

export interface HintParts {
  session: Session;
  cache: Pick<ResponseCache, "subscribe" | "memory">;
  policy: Policy;
  /** The API's origin, and what relative URLs resolve against. */
  origin?: string;
  base(): string | undefined;
  describe(url: string): Read;
}

/** Further hints are dropped, since nothing depends on a hint. */
const MAX_QUEUED_HINTS = 1000;

/** Returns a listener that turns a stream's events into preloads, until `signal` aborts. */
export function hintListener(
  { session, cache, policy, origin, base, describe }: HintParts,
  server: URL,
  { onHint = true, onInvalidate, maxConcurrent = 3 }: PreloadOptions,
  signal: AbortSignal,
): (event: string, data: string) => void {
  const preloader = new Preloader(cache, maxConcurrent);
  const { queue } = preloader;
  onAbort(signal, () => queue.clear());

  function preload(urls: string[]): void {
    for (const url of urls) {
      try {
        const { href } = resolve(url, base() ?? server.href);
        const isOnApi = isUnder(origin ?? server.origin, href);
        if (isOnApi && queue.size < MAX_QUEUED_HINTS) {
          const read = describe(href);
          // A stream that has outlived `clear()` may be the next user's by now.
          if (session.storable.excludesHints) session.storable.exclude(read.key);
          queue.set(href, read);
        }
      } catch { /* A hint that is no URL is ignored. */ }
    }
    preloader.run();
  }

  function invalidatedUrls(named: string[]): string[] {
    // A tag that is a path is preloaded even if memory has no entry for it.
    const urls = named.filter((tag) => tag.startsWith("/") && !tag.includes("*"));
    for (const { held, tags, read } of cache.memory.slots.values()) {
      if (held && !read.variant && policy.isInvalidated(held, tags)) urls.push(read.url);
    }
    return urls;
  }

  return (event, data) => {
    if (onHint && (event === PRELOAD || event === PRELOAD_HINT)) preload(parseList(data) ?? []);
    else if (onInvalidate && event === INVALIDATE) preload(invalidatedUrls(parseList(data) ?? []));
  };
}
