import { INVALIDATE } from "../wire/events.ts";
import { type Audience, tagFilter } from "./audience.ts";
import type { HubEvent } from "./backplane.ts";
import { type HubMessage, Packet } from "./frames.ts";
import { InterestIndex } from "./interest_index.ts";
import { narrowedTo, parseInvalidation } from "./invalidation.ts";
import { couldBePath } from "./overlap.ts";

/** Up to this many interests on a channel are tried one by one, which needs no memory. */
const MAX_UNINDEXED_INTERESTS = 32;

/** The members whose audiences are equal. */
interface Group<Member> {
  audience: Audience;
  members: Set<Member>;
}

/** The groups on one channel. */
interface ChannelGroups<Member> {
  /** The groups with no interests, which receive every tag. */
  unfiltered: Set<Group<Member>>;
  filtered: Set<Group<Member>>;
  /** Of the filtered groups, made when an invalidation first needs it. */
  index?: InterestIndex<Group<Member>>;
}

/** A list of messages, linked from its last. Groups that receive the same messages share a list. */
interface MessageList {
  message: HubMessage;
  previous: MessageList | undefined;
  /** The latest list that was made by adding a message to this one. */
  longer?: MessageList;
  packet?: Packet;
}

interface Route<Member> {
  members: Member[];
  packet: Packet;
}

/**
 * Finds the recipients of events. It goes from each event to its listeners, never from each listener
 * through the events, so its cost follows what is delivered.
 */
export class Router<Member extends { audience: Audience }> {
  readonly #groups = new Map<string, Group<Member>>();
  /** Every group is on the channel `undefined`, which is that of an event with no `to`. */
  readonly #channels = new Map<string | undefined, ChannelGroups<Member>>();

  add(member: Member): void {
    const { audience } = member;
    const known = this.#groups.get(audience.key);
    if (known) return void known.members.add(member);
    const group = { audience, members: new Set([member]) };
    this.#groups.set(audience.key, group);
    for (const name of [undefined, ...audience.channels]) {
      const channel: ChannelGroups<Member> = this.#channels.get(name) ??
        { unfiltered: new Set(), filtered: new Set() };
      this.#channels.set(name, channel);
      (audience.interests ? channel.filtered : channel.unfiltered).add(group);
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
      (audience.interests ? channel.filtered : channel.unfiltered).delete(group);
      channel.index?.remove(group, audience.interests ?? []);
      if (!channel.unfiltered.size && !channel.filtered.size) this.#channels.delete(name);
    }
  }

  membersOf(name: string): Member[] {
    const { unfiltered = [], filtered = [] } = this.#channels.get(name) ?? {};
    return [...unfiltered, ...filtered].flatMap(({ members }) => [...members]);
  }

  /** One packet for each member that receives any of `events`. */
  route(events: (HubEvent & { id?: string })[]): Route<Member>[] {
    const lists = new Map<Group<Member>, MessageList>();
    // Unfiltered groups share the list of public events, until an event names one of their channels.
    let common: MessageList | undefined;
    const addressed = new Set<Group<Member>>();
    for (const source of events) {
      const { event, data, id, to } = source;
      const channel = this.#channels.get(to);
      if (!channel) continue;
      const message = { event, data, id };
      if (to === undefined) {
        common = { message, previous: common };
        append(lists, addressed, message);
      } else {
        for (const group of channel.unfiltered) {
          if (common && !addressed.has(group)) lists.set(group, common);
          addressed.add(group);
        }
        append(lists, channel.unfiltered, message);
      }
      if (event !== INVALIDATE) append(lists, channel.filtered, message);
      else if (channel.filtered.size) {
        for (const [data, groups] of groupsByData(channel, source)) {
          append(lists, groups, { event, data, id });
        }
      }
    }
    const routes = Array.from(lists, ([group, list]) => routeOf([group], list));
    if (!common) return routes;
    const others = [...this.#channels.get(undefined)!.unfiltered].filter((group) =>
      !addressed.has(group)
    );
    return [routeOf(others, common), ...routes];
  }
}

/** Each `data` that an invalidation is narrowed to on a channel, with the groups that receive it. */
function groupsByData<Member>(
  channel: ChannelGroups<Member>,
  event: HubEvent,
): Map<string, Group<Member>[]> {
  const invalidation = parseInvalidation(event);
  const groups = new Map<string, Group<Member>[]>();
  for (const [group, tags] of tagsByGroup(channel, invalidation.tags)) {
    if (tags.length) push(groups, narrowedTo(tags, invalidation), group);
  }
  return groups;
}

function tagsByGroup<Member>(
  channel: ChannelGroups<Member>,
  tags: string[],
): Map<Group<Member>, string[]> {
  const tagsOf = new Map<Group<Member>, string[]>();
  if (!channel.index && haveFewInterests(channel.filtered)) {
    for (const group of channel.filtered) {
      tagsOf.set(group, tags.filter(tagFilter(group.audience.interests)));
    }
    return tagsOf;
  }
  if (!channel.index) {
    channel.index = new InterestIndex();
    for (const group of channel.filtered) channel.index.add(group, group.audience.interests ?? []);
  }
  for (const tag of tags) {
    const groups = couldBePath(tag) ? channel.filtered : channel.index.find(tag);
    for (const group of groups) push(tagsOf, group, tag);
  }
  return tagsOf;
}

function haveFewInterests(groups: Iterable<{ audience: Audience }>): boolean {
  let count = 0;
  for (const { audience } of groups) {
    count += audience.interests?.length || 1;
    if (count > MAX_UNINDEXED_INTERESTS) return false;
  }
  return true;
}

/** Adds `message` to the lists of `groups`. Groups that shared a list still do. */
function append<Key>(
  lists: Map<Key, MessageList>,
  groups: Iterable<Key>,
  message: HubMessage,
): void {
  const alone: MessageList = { message, previous: undefined };
  for (const group of groups) {
    const previous = lists.get(group);
    if (previous && previous.longer?.message !== message) previous.longer = { message, previous };
    lists.set(group, previous?.longer ?? alone);
  }
}

function routeOf<Member>(groups: Group<Member>[], list: MessageList): Route<Member> {
  const members = [];
  for (const group of groups) {
    for (const member of group.members) members.push(member);
  }
  return { members, packet: list.packet ??= new Packet(messagesOf(list)) };
}

function messagesOf(last: MessageList): HubMessage[] {
  const messages = [];
  for (let list: MessageList | undefined = last; list; list = list.previous) {
    messages.push(list.message);
  }
  return messages.reverse();
}

function push<Key, Value>(lists: Map<Key, Value[]>, key: Key, value: Value): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}
