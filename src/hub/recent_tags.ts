import { INVALIDATE, type Recent } from "../wire/events.ts";
import { type Audience, tagFilter } from "./audience.ts";
import type { HubEvent } from "./backplane.ts";
import { parseInvalidation } from "./invalidation.ts";

const MAX_SPAN_MS = 10_000;
/** A list that would be longer than either of these covers a shorter span instead. */
const MAX_TAGS = 200;
const MAX_CHARACTERS = 16_384;

/** The latest invalidations on one channel. */
interface ChannelTimes {
  /** When each tag was last invalidated, oldest first. */
  times: Map<string, number>;
  /** `times` is complete for all that came after this. */
  since: number;
  latest: number;
}

/**
 * What was invalidated lately, for a client whose first reads began before its stream opened:
 *
 *   span begins ──── read A ──── "a" is invalidated ──── read B ──── the stream opens
 *
 * It need repeat A only if A has the tag "a", and B not at all. Times are those at which events
 * reached this hub. That is after their changes were made, so a delay can only cause a spare read.
 */
export class RecentTags {
  /** By name, with the one that has been quiet for longest first. */
  readonly #channels = new Map<string | undefined, ChannelTimes>();
  /** Events are indexed only when a client asks, so that sending them costs no more. */
  readonly #unindexed: { events: HubEvent[]; at: number }[] = [];
  #since: number;

  /** Nothing is known of the time up to `since`. */
  constructor(since: number) {
    this.#since = since;
  }

  /** Adds events, and drops those up to `evictedAt`, so that the history's limit applies here too. */
  add(events: HubEvent[], now: number, evictedAt: number): void {
    this.#since = Math.max(this.#since, evictedAt, now - MAX_SPAN_MS - 1);
    if (events.length) this.#unindexed.push({ events, at: now });
    while (this.#unindexed[0] && this.#unindexed[0].at <= this.#since) this.#unindexed.shift();
  }

  /** The tags that `audience` may receive, or `undefined` if no span is known. */
  windowFor(audience: Audience, now: number): Recent | undefined {
    this.#indexEvents();
    const channels = [undefined, ...audience.channels]
      .flatMap((name) => this.#channels.get(name) ?? []);
    let since = Math.max(this.#since, now - MAX_SPAN_MS - 1);
    for (const channel of channels) since = Math.max(since, channel.since);

    const passes = tagFilter(audience.interests);
    const matching: [tag: string, time: number][] = [];
    for (const { times } of channels) {
      times.forEach((time, tag) => time > since && passes(tag) && matching.push([tag, time]));
    }
    matching.sort((a, b) => b[1] - a[1]);

    const listed = new Set<string>();
    const tags: Recent["tags"] = [];
    let characters = 0;
    for (const [tag, time] of matching) {
      if (listed.has(tag)) continue;
      listed.add(tag);
      characters += tag.length;
      if (listed.size > MAX_TAGS || characters > MAX_CHARACTERS) {
        since = time;
        break;
      }
      tags.push([tag, Math.floor(now - time)]);
    }
    // The span stops short of `since` itself, at which something may have been left out.
    const span = Math.min(Math.ceil(now - since) - 1, MAX_SPAN_MS);
    return span > 0 ? { span, tags: tags.filter(([, age]) => age <= span) } : undefined;
  }

  #indexEvents(): void {
    for (const [name, { latest }] of this.#channels) {
      if (latest > this.#since) break;
      this.#channels.delete(name);
    }
    for (const { events, at } of this.#unindexed.splice(0)) {
      for (const event of events) {
        if (event.event === INVALIDATE) this.#index(event, at);
      }
    }
  }

  #index(event: HubEvent, at: number): void {
    const channel = this.#channels.get(event.to) ??
      { times: new Map<string, number>(), since: -Infinity, latest: at };
    channel.latest = at;
    moveToEnd(this.#channels, event.to, channel);
    for (const tag of parseInvalidation(event).tags) moveToEnd(channel.times, tag, at);
    for (const [tag, time] of channel.times) {
      if (channel.times.size <= MAX_TAGS) break;
      channel.times.delete(tag);
      channel.since = time;
    }
  }
}

function moveToEnd<Key, Value>(map: Map<Key, Value>, key: Key, value: Value): void {
  map.delete(key);
  map.set(key, value);
}
