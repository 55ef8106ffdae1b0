import type { JsonBody } from "../http/json_body.ts";
import { isRequest } from "../http/url.ts";
import { abortable } from "../runtime/abort.ts";
import { ignore } from "../runtime/callbacks.ts";
import { assertOption } from "../runtime/options.ts";
import { Lanes } from "../writes/lanes.ts";
import type { Effects } from "../writes/writer.ts";
import type { Core } from "./core.ts";
import { senderOf, sendOnce } from "./sender.ts";
import { resolveTags } from "./tags.ts";
import { type AnyUpdate, showUpdates } from "./updates.ts";
import type { Views } from "./views.ts";

/** What a write changes. `Data` lists the types of the reads that `optimistic` changes, in order. */
export interface WriteOptions<Data extends unknown[] = unknown[]> {
  /** Tags, paths or patterns to invalidate once the write has succeeded, or may have. */
  invalidates?: string[];
  /** Shown at once, taken back if the write fails, and otherwise kept until the refetch lands. */
  optimistic?: { [Index in keyof Data]: AnyUpdate<Data[Index]> };
  /** Writes of one lane are sent one at a time, in order. Default: none waits for another. */
  lane?: string;
  /** Settles only when the observed reads that the write invalidated have been read again. */
  awaitRefetch?: boolean;
}

/** The options of `fetch`, a body as `json`, and what the write changes. */
export interface MutateInit<Data extends unknown[] = unknown[]>
  extends RequestInit, JsonBody, WriteOptions<Data> {}

/** By the signal of a session, so that no user waits for another's write. */
const lanesBySession = /* @__PURE__ */ new WeakMap<AbortSignal, Lanes>();

export async function mutate(
  core: Core,
  input: RequestInfo | URL,
  { invalidates, optimistic, lane, awaitRefetch, ...init }: MutateInit = {},
): Promise<Response> {
  const request = senderOf(core).prepare(
    input,
    isRequest(input) ? init : { ...init, method: init.method ?? "POST" },
  );
  assertOption("mutate", request.method !== "GET", "the method must be one that writes", "GET");
  const send = (effects: Effects) => sendOnce(core, request, effects);
  return await write(core, { invalidates, optimistic, lane, awaitRefetch }, send, request.signal);
}

/** Shows a write's updates, calls `send` when its turn has come, and takes them back if it fails. */
export async function write<Result>(
  core: Core,
  { invalidates: named = [], optimistic = [], lane, awaitRefetch }: WriteOptions,
  send: (effects: Effects & Required<Pick<Effects, "updates">>) => Promise<Result>,
  signal?: AbortSignal,
): Promise<Result> {
  const isLane = lane === undefined || typeof lane === "string" && lane !== "";
  assertOption("mutate", isLane, "lane must be a non-empty string", lane);
  const invalidates = resolveTags(core, "mutate", named);
  signal?.throwIfAborted();
  const session = core.session.signal;
  const wait = (promise: Promise<unknown>) => signal ? abortable(signal, promise) : promise;
  const updates = showUpdates(core, "mutate", optimistic);
  if (!lanesBySession.has(session)) lanesBySession.set(session, new Lanes());
  const place = lane ? lanesBySession.get(session)!.enter(lane) : undefined;
  const invalidated: string[] = [];
  let result;
  try {
    if (place?.ahead) await wait(place.ahead);
    const pause = updates.pause();
    if (pause) await wait(pause);
    // A write that has waited must not be sent as the next user.
    session.throwIfAborted();
    updates.markSent();
    result = await send({
      invalidates,
      updates,
      onInvalidate: (tags) => invalidated.push(...tags),
    });
  } finally {
    place?.leave();
    updates.withdraw();
    for (const { url } of updates.unused()) {
      const advice = "give the URL, headers and body that its observers use";
      core.monitor.failed(new Error(`An optimistic update found no read of ${url}: ${advice}`));
    }
  }
  if (awaitRefetch) await refetched(core, invalidated, signal);
  return result;
}

/** Resolves once each observed read under `tags` has been read again, or has failed to be. */
async function refetched(core: Core, tags: string[], signal?: AbortSignal): Promise<void> {
  const { cache, journal } = core;
  const observed = [...cache.memory.observed(tags)];
  const stale = observed.filter((slot) => journal.touched(slot.tags, slot.position));
  await Promise.all(stale.map(({ read }) =>
    new Promise<void>((resolve) => {
      const done = () => {
        stop();
        resolve();
      };
      // It joins the refetch that the observers are waiting for, and they report its failure.
      const reader = { next: done, failed: done, ended: done, isQuiet: true };
      const stop = cache.follow(
        read,
        { kind: "request", needs: "whole response", ...reader },
        signal,
      );
    })
  ));
  const runners: Views["runners"] = core.attached("runners", () => new Set());
  const urls = observed.map(({ read }) => read.url);
  const shown = Promise.all([...runners].map((runner) => runner.catchUp(urls)));
  // The write has succeeded, so an abort only ends the wait.
  await (signal ? abortable(signal, shown).catch(ignore) : shown);
}
