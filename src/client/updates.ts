import type { ReadInit } from "../http/read.ts";
import { pathOf } from "../http/url.ts";
import { assertOption } from "../runtime/options.ts";
import type { Edit } from "../writes/edit.ts";
import { OptimisticUpdates } from "../writes/optimistic_updates.ts";
import type { Core } from "./core.ts";
import { resolveTags } from "./tags.ts";

/** What a write is expected to do to the JSON of one read. */
export interface OptimisticUpdate<Data = unknown> {
  /** The read to change, with the headers that its observers use. */
  request: RequestInfo | URL;
  /** That read's options, where they are not in `request`: its headers, or its body and `read`. */
  init?: ReadInit;
  /** Gets a copy of the data, and changes it or returns the new value. It may run many times. */
  update(data: Data, read: { url: string }): Data | void;
}

/** What a write is expected to do to the JSON of many reads, also those that begin later. */
export interface MatchingUpdate<Data = unknown> {
  /** A tag, a path or a pattern, as in `invalidates`. */
  match: string;
  /** `match` takes its place. */
  request?: undefined;
  /** Gets a copy of one read's data and its absolute URL, and changes the data or returns the new. */
  update(data: Data, read: { url: string }): Data | void;
}

/** Either kind of optimistic update. */
export type AnyUpdate<Data = unknown> = OptimisticUpdate<Data> | MatchingUpdate<Data>;

/** Throws unless `updates` can be shown. `action` completes "Cannot …". */
export function checkUpdates(
  core: Core,
  action: string,
  updates: AnyUpdate[],
): Pick<Edit, "read" | "tags" | "update">[] {
  assertOption(action, Array.isArray(updates), "optimistic must be an array", updates);
  return updates.map((given) => {
    const { request, init, match, update } = { ...given } as OptimisticUpdate & { match?: string };
    assertOption(action, typeof update === "function", "update must be a function", update);
    const rule = "an update must name its request or have a match";
    assertOption(action, !request !== !match, rule, request && match ? "both" : request);
    if (match) {
      assertOption(action, typeof match === "string", "match must be a string", match);
      return { tags: resolveTags(core, action, [match]), update };
    }
    const read = core.describe(request, init);
    return { read, tags: [pathOf(read.url)], update };
  });
}

/** Shows `updates` until they are withdrawn, or confirmed and then replaced by a refetch. */
export function showUpdates(
  core: Core,
  action: string,
  updates: AnyUpdate[],
): ReturnType<OptimisticUpdates["add"]> {
  return optimisticUpdatesOf(core).add(checkUpdates(core, action, updates));
}

export function optimisticUpdatesOf(core: Core): OptimisticUpdates {
  const optimisticUpdates = core.attached(
    "optimisticUpdates",
    () => new OptimisticUpdates(core.cache.memory, core.journal),
  );
  core.cache.overlay = optimisticUpdates;
  return optimisticUpdates;
}
