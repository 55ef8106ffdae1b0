import { INVALIDATE } from "../wire/events.ts";
import { checkTags } from "../wire/tags.ts";
import type { HubEvent } from "./backplane.ts";
import { isDisconnectOrder } from "./disconnect.ts";
import type { HubMessage } from "./frames.ts";
import { narrowedTo, parseInvalidation } from "./invalidation.ts";
import { checkKeys } from "./options.ts";
import { couldBePath, overlaps } from "./overlap.ts";

/** What one connection hears, and from where. */
export interface Subscription {
  /**
   * Tag patterns that narrow the invalidations it hears. Tags that are paths, hints and custom
   * events are never held back. Default: every tag.
   */
  interests?: string[];
  /** The channels it is a member of. The application decides these, never the client. */
  channels?: string[];
  /** The cursor to resume from. `respond` and `attach` take it from the request by default. */
  lastEventId?: string;
}

/** A subscription's channels and interests, sorted and without repeats. */
export interface Audience {
  channels: string[];
  interests: string[] | undefined;
  /** Equal for two audiences only if they receive the same events. */
  key: string;
}

const EVERYONE: Audience = { channels: [], interests: undefined, key: "" };

/** Strict, since a misspelt key would leave a connection deaf to its channels without a sign. */
export function checkSubscription(subscription: Subscription, moreKeys: string[] = []): void {
  const action = "add a connection";
  const keys = ["channels", "interests", "lastEventId", ...moreKeys];
  const rule = `options must be an object with no key but ${keys.join(", ")}`;
  checkKeys(action, subscription, keys, rule);
  checkTags(`${action} with these channels`, subscription.channels ?? []);
  checkTags(`${action} with these interests`, subscription.interests ?? []);
}

export function audienceOf(subscription: Subscription): Audience {
  const normalize = (list: string[]) => [...new Set(list)].sort();
  const channels = normalize(subscription.channels ?? []);
  const patterns = subscription.interests ?? ["*"];
  const interests = patterns.includes("*") ? undefined : normalize(patterns);
  if (!channels.length && !interests) return EVERYONE;
  return { channels, interests, key: JSON.stringify([channels, interests]) };
}

/** A 64-bit FNV-1a digest, the same on every node. `crypto.subtle` is asynchronous. */
export function scopeOf({ key }: Audience): string {
  let hash = 0xcbf29ce484222325n;
  for (let index = 0; index < key.length; index++) {
    hash = BigInt.asUintN(64, (hash ^ BigInt(key.charCodeAt(index))) * 0x100000001b3n);
  }
  return hash.toString(36);
}

/** Returns a test of whether a tag or pattern passes `interests`. */
export function tagFilter(interests: string[] | undefined): (tag: string) => boolean {
  if (!interests) return () => true;
  const exact = new Set(interests);
  const patterns = interests.filter((interest) => interest.includes("*"));
  return (tag) =>
    exact.has(tag) || couldBePath(tag) ||
    (tag.includes("*") ? interests : patterns).some((interest) => overlaps(interest, tag));
}

/** The messages that `audience` receives for `events`. */
export function messagesFor(
  audience: Audience,
  events: (HubEvent & { id?: string })[],
): HubMessage[] {
  const channels = new Set(audience.channels);
  const passes = tagFilter(audience.interests);
  const messages: HubMessage[] = [];
  for (const source of events) {
    const { event, data, id, to } = source;
    if ((to !== undefined && !channels.has(to)) || isDisconnectOrder(source)) continue;
    if (!audience.interests || event !== INVALIDATE) {
      messages.push({ event, data, id });
      continue;
    }
    const invalidation = parseInvalidation(source);
    const tags = invalidation.tags.filter(passes);
    if (tags.length) messages.push({ event, data: narrowedTo(tags, invalidation), id });
  }
  return messages;
}
