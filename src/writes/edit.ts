import { encode } from "../wire/bytes.ts";
import { type Entry, headerOf, headWithout } from "../http/entry.ts";
import { toText } from "../http/json.ts";
import { log } from "../runtime/callbacks.ts";
import { draftOf } from "./lossless.ts";

export interface Update {
  (data: unknown): unknown;
  /** Set if each call makes anew whatever it puts into the data. */
  isRemade?: boolean;
}

/**
 * Each update gets a copy of the data, so that none can change an object that an earlier one has
 * put in and keeps. A copy costs the whole body, so past this many, as in a long offline queue,
 * updates that keep nothing share one.
 */
const MAX_COPIES = 32;

/** The body that `updates` make of the entry's JSON. One that throws is logged and skipped. */
export function editBody(entry: Entry, updates: Update[]): Entry["body"] {
  const batches: Update[][] = [];
  for (const update of updates) {
    const batch = batches.at(-1);
    if (updates.length > MAX_COPIES && batch?.at(-1)?.isRemade) batch.push(update);
    else batches.push([update]);
  }
  return encode(batches.reduce(applyAll, toText(entry)));
}

/** `entry` with another `body`, which is UTF-8, and without the headers that describe its own. */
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
      // It may have changed the data before it threw, so the others start again without it.
      remaining = remaining.filter((_, index) => index !== Math.min(done, remaining.length - 1));
    }
  }
  return text;
}
