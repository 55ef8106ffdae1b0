import { receive } from "../cache/body.ts";
import { isRead, type ReadInit } from "../http/read.ts";
import { signalOf } from "../http/request.ts";
import { unknownStart } from "../http/to_entry.ts";
import { ignore } from "../runtime/callbacks.ts";
import type { Core } from "./core.ts";
import { type CacheObservable, type EntrySource, Observable } from "./observable.ts";
import { senderOf, sendOnce } from "./sender.ts";

export function fetch(
  core: Core,
  input: RequestInfo | URL,
  init?: ReadInit,
): CacheObservable<Response> {
  if (!isRead(input, init)) return new Observable(writeSource(core, input, init));
  const read = core.describe(input, init);
  const signal = signalOf(input, init);
  const { method, url } = read;
  return new Observable({
    method,
    url,
    signal,
    start: (reader) => core.cache.follow(read, reader, signal),
  });
}

/** Sends the write when the first observer comes, and gives every observer its one answer. */
function writeSource(core: Core, input: RequestInfo | URL, init?: RequestInit): EntrySource {
  const request = senderOf(core).prepare(input, init);
  const { method, url, signal } = request;
  let answer: Promise<Response> | undefined;
  return {
    method,
    url,
    signal,
    start({ needs, next, ended }) {
      const start = { ...unknownStart(), requestedAt: performance.now() };
      const limit = needs === "response" ? 0 : Infinity;
      answer ??= sendOnce(core, request);
      answer.then((response) => receive(core.describe(url), response.clone(), start, limit))
        .then(
          (entry) =>
            next({ entry, base: entry, source: "network", stale: false, isOwnDelete: false }),
          ended,
        );
      // A write cannot be called back.
      return ignore;
    },
  };
}
