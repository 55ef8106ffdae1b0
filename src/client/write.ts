import type { ReadInit } from "../http/read.ts";
import { isRequest } from "../http/url.ts";
import { assertOption } from "../runtime/options.ts";
import { checkTags } from "../wire/tags.ts";
import { OptimisticUpdates } from "../writes/optimistic_updates.ts";
import type { Core } from "./core.ts";
import { senderOf } from "./sender.ts";

/** What a write is expected to do to the JSON of one read. */
export interface OptimisticUpdate<Data = unknown> {
  /** The read to change, with the headers that its observers use. */
  request: RequestInfo | URL;
  /** That read's options, where they are not in `request`: its headers, or its body and `read`. */
  init?: ReadInit;
  /**
   * Gets a copy of the data, and changes it or returns the new value. It runs again on each newer
   * response, which may already include the write, so it should then change nothing.
   */
  update(data: Data): Data | void;
}

/** A write's options. `Data` lists the types of the reads that `optimistic` changes, in order. */
export interface MutateInit<Data extends unknown[] = unknown[]> extends RequestInit {
  /** Tags or patterns to invalidate once the write has succeeded, or may have. */
  invalidates?: string[];
  /** Shown at once, taken back if the write fails, and otherwise kept until the refetch lands. */
  optimistic?: { [Index in keyof Data]: OptimisticUpdate<Data[Index]> };
}

export async function mutate(
  core: Core,
  input: RequestInfo | URL,
  { invalidates = [], optimistic = [], ...init }: MutateInit = {},
): Promise<Response> {
  checkTags("mutate", invalidates);
  const writer = senderOf(core);
  const request = writer.prepare(
    input,
    isRequest(input) ? init : { ...init, method: init.method ?? "POST" },
  );
  assertOption("mutate", request.method !== "GET", "the method must be one that writes", "GET");
  const updates = showUpdates(core, "mutate", optimistic);
  try {
    return await writer.send(request, { invalidates, updates });
  } finally {
    updates.withdraw();
    for (const { url } of updates.unused()) {
      const advice = "give the URL, headers and body that its observers use";
      core.monitor.failed(new Error(`An optimistic update found no read of ${url}: ${advice}`));
    }
  }
}

/** Shows `updates` until they are withdrawn, or confirmed and then replaced by a refetch. */
export function showUpdates(
  core: Core,
  action: string,
  updates: OptimisticUpdate[],
): ReturnType<OptimisticUpdates["add"]> {
  // All is checked before anything shows.
  const edits = updates.map(({ request, init, update }) => {
    assertOption(action, typeof update === "function", "update must be a function", update);
    return { read: core.describe(request, init), update };
  });
  return optimisticUpdatesOf(core).add(edits);
}

export function optimisticUpdatesOf(core: Core): OptimisticUpdates {
  const optimisticUpdates = core.attached(
    "optimisticUpdates",
    () => new OptimisticUpdates(core.cache.memory, core.journal),
  );
  core.cache.overlay = optimisticUpdates;
  return optimisticUpdates;
}
