import { parseList, RECEIPT_PREFIX } from "../wire/events.ts";
import type { HubEvent } from "./backplane.ts";

/** The data of an `invalidate` event. */
export interface ParsedInvalidation {
  tags: string[];
  /** The receipt's element, prefix included. */
  receipt?: string;
}

/** Cached, since after a restart the same events may be replayed to every client. */
const parsed = new WeakMap<HubEvent, ParsedInvalidation>();

export function parseInvalidation(event: HubEvent): ParsedInvalidation {
  let invalidation = parsed.get(event);
  if (!invalidation) {
    // What an unreadable invalidation named is unknown, so it might be anything.
    const tags = parseList(event.data) ?? ["*"];
    const receipt = tags.at(-1)?.startsWith(RECEIPT_PREFIX) ? tags.pop() : undefined;
    invalidation = { tags, receipt };
    parsed.set(event, invalidation);
  }
  return invalidation;
}

/** The data for a connection that receives only `tags` of an invalidation. */
export function narrowedTo(tags: string[], { receipt }: ParsedInvalidation): string {
  return JSON.stringify(receipt === undefined ? tags : [...tags, receipt]);
}
