import { encode } from "../wire/bytes.ts";
import { type Entry, headerOf, headWithout } from "../http/entry.ts";
import { toText } from "../http/json.ts";
import type { Read } from "../http/read.ts";
import { ignore, log } from "../runtime/callbacks.ts";
import { draftOf } from "./lossless.ts";

export interface Update {
  (data: unknown, read: { url: string }): unknown;
  /** Set if each call puts new objects into the data, and keeps none of them. */
  isRemade?: boolean;
}

/** One optimistic update of one write. */
export interface Edit {
  update: Update;
  /** The one read that it changes. Without it, it changes every read that answers to its `tags`. */
  read?: Read;
  /** The tags and patterns that its reads are found by. */
  tags: string[];
  /** Edits apply in this order. */
  number: number;
  /** The journal's position when its write was first sent. */
  sentAt: number;
  /** The position once its write had succeeded. A response from then on includes it. */
  confirmedAt: number;
  isApplied?: boolean;
  isWithdrawn?: boolean;
  /** It has been seen to change data that it had already changed. */
  isCumulative?: boolean;
}

/**
 * Each update gets its own copy of the data, so that it cannot change an object that an earlier
 * update inserted and still holds. A copy costs the whole body. So past this many updates, as in a
 * long offline queue, those that hold nothing share a copy.
 */
const MAX_COPIES = 32;

/** The body that `updates` make of the entry's JSON. An update that throws is logged and skipped. */
export function editBody(entry: Entry, updates: Update[], url: string): Entry["body"] {
  const batches: Update[][] = [];
  for (const update of updates) {
    const batch = batches.at(-1);
    if (updates.length > MAX_COPIES && batch?.at(-1)?.isRemade) batch.push(update);
    else batches.push([update]);
  }
  return encode(batches.reduce((text, batch) => applyAll(text, batch, url), toText(entry)));
}

/** Whether applying `update` twice differs from applying it once, as adding 1 or toggling does. */
export function isCumulative(update: Update, entry: Entry, url: string): boolean {
  const once = applyAll(toText(entry), [update], url, ignore);
  return applyAll(once, [update], url, ignore) !== once;
}

/** `entry` with another `body`, in UTF-8, and without the headers that describe the old body. */
export function withBody(entry: Entry, body: Entry["body"]): Entry {
  const head = headWithout(entry, ["content-length", "content-type", "etag"]);
  const type = headerOf(entry, "content-type")?.replace(/charset=[^;]*/i, "charset=utf-8");
  if (type) head.headers.push(["content-type", type]);
  return { ...entry, head, body, json: undefined };
}

function applyAll(text: string, updates: Update[], url: string, report = log): string {
  for (let remaining = updates; remaining.length;) {
    let done = 0;
    try {
      const draft = draftOf(text);
      let { data } = draft;
      for (const update of remaining) {
        const result = update(data, { url });
        if (result instanceof Promise) throw new TypeError("Cannot apply an update that is async");
        if (result !== undefined) data = result;
        done++;
      }
      return draft.stringify(data);
    } catch (error) {
      report(error);
      // The update may have changed the data before it threw, so the others start again.
      remaining = remaining.filter((_, index) => index !== Math.min(done, remaining.length - 1));
    }
  }
  return text;
}
