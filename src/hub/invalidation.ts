import { parseList, RECEIPT_PREFIX } from "../wire/events.ts";
import type { HubEvent } from "./backplane.ts";

/** The data of an `invalidate` event. */
export interface Invalidation {
  tags: string[];
  /** The receipt's element, prefix included. */
  receipt?: string;
}

/** After a restart, every client may be replayed the same events. */
const parsed = new WeakMap<HubEvent, Invalidation>();

export function readInvalidation(event: HubEvent): Invalidation {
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

/** The data for a connection that hears only `tags` of an invalidation. */
export function narrowedTo(tags: string[], { receipt }: Invalidation): string {
  return JSON.stringify(receipt === undefined ? tags : [...tags, receipt]);
}
