import { INVALIDATE, type Recent } from "../wire/events.ts";
import { type Audience, tagFilter } from "./audience.ts";
import type { HubEvent } from "./backplane.ts";
import { readInvalidation } from "./invalidation.ts";

const MAX_SPAN = 10_000;
/** A list that would be longer than either of these covers a shorter span instead. */
const MAX_TAGS = 200;
const MAX_CHARACTERS = 16_384;

/** The latest invalidations on one channel. */
interface Channel {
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
  readonly #channels = new Map<string | undefined, Channel>();
  /** Events are read only when a client asks, so that sending them costs no more. */
  readonly #unread: { events: HubEvent[]; at: number }[] = [];
  #since: number;

  /** Nothing is known of the time up to `since`. */
  constructor(since: number) {
    this.#since = since;
  }

  /** Notes events, and forgets what came up to `forgottenAt`, so that history bounds this too. */
  add(events: HubEvent[], now: number, forgottenAt: number): void {
    this.#since = Math.max(this.#since, forgottenAt, now - MAX_SPAN - 1);
    if (events.length) this.#unread.push({ events, at: now });
    while (this.#unread[0] && this.#unread[0].at <= this.#since) this.#unread.shift();
  }

  /** The part that `audience` may hear, or `undefined` if no span is known. */
  heardBy(audience: Audience, now: number): Recent | undefined {
    this.#catchUp();
    const channels = [undefined, ...audience.channels]
      .flatMap((name) => this.#channels.get(name) ?? []);
    let since = Math.max(this.#since, now - MAX_SPAN - 1);
    for (const channel of channels) since = Math.max(since, channel.since);

    const passes = tagFilter(audience.interests);
    const heard: [tag: string, time: number][] = [];
    for (const { times } of channels) {
      times.forEach((time, tag) => time > since && passes(tag) && heard.push([tag, time]));
    }
    heard.sort((a, b) => b[1] - a[1]);

    const listed = new Set<string>();
    const tags: Recent["tags"] = [];
    let characters = 0;
    for (const [tag, time] of heard) {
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
    const span = Math.min(Math.ceil(now - since) - 1, MAX_SPAN);
    return span > 0 ? { span, tags: tags.filter(([, age]) => age <= span) } : undefined;
  }

  #catchUp(): void {
    for (const [name, { latest }] of this.#channels) {
      if (latest > this.#since) break;
      this.#channels.delete(name);
    }
    for (const { events, at } of this.#unread.splice(0)) {
      for (const event of events) {
        if (event.event === INVALIDATE) this.#note(event, at);
      }
    }
  }

  #note(event: HubEvent, at: number): void {
    const channel = this.#channels.get(event.to) ??
      { times: new Map<string, number>(), since: -Infinity, latest: at };
    channel.latest = at;
    moveToEnd(this.#channels, event.to, channel);
    for (const tag of readInvalidation(event).tags) moveToEnd(channel.times, tag, at);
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
