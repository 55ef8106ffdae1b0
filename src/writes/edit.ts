import { encode } from "../wire/bytes.ts";
import { type Entry, headerOf, headWithout } from "../http/entry.ts";
import { toText } from "../http/json.ts";
import { log } from "../runtime/callbacks.ts";
import { draftOf } from "./lossless.ts";

export interface Update {
  (data: unknown): unknown;
  /** Set if each call puts new objects into the data, and keeps none of them. */
  isRemade?: boolean;
}

/**
 * Each update gets its own copy of the data, so that it cannot change an object that an earlier
 * update inserted and still holds. A copy costs the whole body. So past this many updates, as in a
 * long offline queue, those that hold nothing share a copy.
 */
const MAX_COPIES = 32;

/** The body that `updates` make of the entry's JSON. An update that throws is logged and skipped. */
export function editBody(entry: Entry, updates: Update[]): Entry["body"] {
  const batches: Update[][] = [];
  for (const update of updates) {
    const batch = batches.at(-1);
    if (updates.length > MAX_COPIES && batch?.at(-1)?.isRemade) batch.push(update);
    else batches.push([update]);
  }
  return encode(batches.reduce(applyAll, toText(entry)));
}

/** `entry` with another `body`, in UTF-8, and without the headers that describe the old body. */
export function withBody(entry: Entry, body: Entry["body"]): Entry {
  const head = headWithout(entry, ["content-length", "content-type", "etag"]);
  const type = headerOf(entry, "content-type")?.replace(/charset=[^;]*/i, "charset=utf-8");
  if (type) head.headers.push(["content-type", type]);
  return { ...entry, head, body, json: undefined };
}

function applyAll(text: string, updates: Update[]): string {
  for (let remaining = updates; remaining.length;) {
    let done = 0;
    try {
      const draft = draftOf(text);
      let { data } = draft;
      for (const update of remaining) {
        const result = update(data);
        if (result !== undefined) data = result;
        done++;
      }
      return draft.stringify(data);
    } catch (error) {
      log(error);
      // The update may have changed the data before it threw, so the others start again.
      remaining = remaining.filter((_, index) => index !== Math.min(done, remaining.length - 1));
    }
  }
  return text;
}
