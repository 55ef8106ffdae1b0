import { INVALIDATE } from "../wire/events.ts";
import { type Audience, tagFilter } from "./audience.ts";
import type { HubEvent } from "./backplane.ts";
import { type HubMessage, Packet } from "./frames.ts";
import { InterestIndex } from "./interest_index.ts";
import { narrowedTo, readInvalidation } from "./invalidation.ts";
import { couldBePath } from "./overlap.ts";

/** Up to this many interests on a channel are tried one by one, which needs no memory. */
const FEW = 32;

/** The members whose audiences are equal. */
interface Group<Member> {
  audience: Audience;
  members: Set<Member>;
}

/** The groups on one channel. */
interface Channel<Member> {
  /** Those with no interests, which hear every tag. */
  wide: Set<Group<Member>>;
  narrow: Set<Group<Member>>;
  /** Of the narrow groups, made when an invalidation first needs it. */
  index?: InterestIndex<Group<Member>>;
}

/** A list of messages, linked from its last. Groups that hear the same share one. */
interface Draft {
  message: HubMessage;
  previous: Draft | undefined;
  /** The latest draft that was made by adding a message to this one. */
  longer?: Draft;
  packet?: Packet;
}

interface Delivery<Member> {
  members: Member[];
  packet: Packet;
}

/**
 * Works out who hears what. It goes from each event to its listeners, never from each listener
 * through the events, so its cost follows what is delivered.
 */
export class Router<Member extends { audience: Audience }> {
  readonly #groups = new Map<string, Group<Member>>();
  /** Every group is on the channel `undefined`, which is that of an event with no `to`. */
  readonly #channels = new Map<string | undefined, Channel<Member>>();

  add(member: Member): void {
    const { audience } = member;
    const known = this.#groups.get(audience.key);
    if (known) return void known.members.add(member);
    const group = { audience, members: new Set([member]) };
    this.#groups.set(audience.key, group);
    for (const name of [undefined, ...audience.channels]) {
      const channel: Channel<Member> = this.#channels.get(name) ??
        { wide: new Set(), narrow: new Set() };
      this.#channels.set(name, channel);
      (audience.interests ? channel.narrow : channel.wide).add(group);
      channel.index?.add(group, audience.interests ?? []);
    }
  }

  remove(member: Member): void {
    const { audience } = member;
    const group = this.#groups.get(audience.key);
    if (!group?.members.delete(member) || group.members.size) return;
    this.#groups.delete(audience.key);
    for (const name of [undefined, ...audience.channels]) {
      const channel = this.#channels.get(name)!;
      (audience.interests ? channel.narrow : channel.wide).delete(group);
      channel.index?.remove(group, audience.interests ?? []);
      if (!channel.wide.size && !channel.narrow.size) this.#channels.delete(name);
    }
  }

  /** One packet for each member that hears any of `events`. */
  route(events: (HubEvent & { id?: string })[]): Delivery<Member>[] {
    const drafts = new Map<Group<Member>, Draft>();
    // A wide group hears just the events that are for everyone, until one is sent to its channel.
    let common: Draft | undefined;
    const addressed = new Set<Group<Member>>();
    for (const source of events) {
      const { event, data, id, to } = source;
      const channel = this.#channels.get(to);
      if (!channel) continue;
      const whole = { event, data, id };
      if (to === undefined) {
        common = { message: whole, previous: common };
        append(drafts, addressed, whole);
      } else {
        for (const group of channel.wide) {
          if (common && !addressed.has(group)) drafts.set(group, common);
          addressed.add(group);
        }
        append(drafts, channel.wide, whole);
      }
      if (event !== INVALIDATE) append(drafts, channel.narrow, whole);
      else if (channel.narrow.size) {
        for (const [data, groups] of narrow(channel, source)) {
          append(drafts, groups, { event, data, id });
        }
      }
    }
    const deliveries = Array.from(drafts, ([group, draft]) => deliveryOf([group], draft));
    if (!common) return deliveries;
    const others = [...this.#channels.get(undefined)!.wide].filter((group) =>
      !addressed.has(group)
    );
    return [deliveryOf(others, common), ...deliveries];
  }
}

/** Each form that an invalidation takes for a channel's narrow groups, with those that hear it. */
function narrow<Member>(channel: Channel<Member>, event: HubEvent): Map<string, Group<Member>[]> {
  const invalidation = readInvalidation(event);
  const forms = new Map<string, Group<Member>[]>();
  for (const [group, tags] of tagsByGroup(channel, invalidation.tags)) {
    if (tags.length) push(forms, narrowedTo(tags, invalidation), group);
  }
  return forms;
}

function tagsByGroup<Member>(
  channel: Channel<Member>,
  tags: string[],
): Map<Group<Member>, string[]> {
  const heard = new Map<Group<Member>, string[]>();
  if (!channel.index && haveFewInterests(channel.narrow)) {
    for (const group of channel.narrow) {
      heard.set(group, tags.filter(tagFilter(group.audience.interests)));
    }
    return heard;
  }
  if (!channel.index) {
    channel.index = new InterestIndex();
    for (const group of channel.narrow) channel.index.add(group, group.audience.interests ?? []);
  }
  for (const tag of tags) {
    const groups = couldBePath(tag) ? channel.narrow : channel.index.find(tag);
    for (const group of groups) push(heard, group, tag);
  }
  return heard;
}

function haveFewInterests(groups: Iterable<{ audience: Audience }>): boolean {
  let count = 0;
  for (const { audience } of groups) {
    count += audience.interests?.length || 1;
    if (count > FEW) return false;
  }
  return true;
}

/** Adds `message` to the drafts of `groups`. Those that shared a draft still do. */
function append<Key>(drafts: Map<Key, Draft>, groups: Iterable<Key>, message: HubMessage): void {
  const alone: Draft = { message, previous: undefined };
  for (const group of groups) {
    const previous = drafts.get(group);
    if (previous && previous.longer?.message !== message) previous.longer = { message, previous };
    drafts.set(group, previous?.longer ?? alone);
  }
}

function deliveryOf<Member>(groups: Group<Member>[], draft: Draft): Delivery<Member> {
  const members = [];
  for (const group of groups) {
    for (const member of group.members) members.push(member);
  }
  return { members, packet: draft.packet ??= new Packet(messagesOf(draft)) };
}

function messagesOf(last: Draft): HubMessage[] {
  const messages = [];
  for (let draft: Draft | undefined = last; draft; draft = draft.previous) {
    messages.push(draft.message);
  }
  return messages.reverse();
}

function push<Key, Value>(lists: Map<Key, Value[]>, key: Key, value: Value): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}
