import { Alarm, later, within } from "../runtime/timers.ts";
import {
  HEARTBEAT,
  INVALIDATE,
  type Recent,
  RESET,
  RESUMED,
  type Terms,
  UNTIL_SEPARATOR,
} from "../wire/events.ts";
import { type Audience, messagesFor, scopeOf } from "./audience.ts";
import type { Backplane, Follower, HubEvent, LoggedEvent } from "./backplane.ts";
import { isDisconnectOrder } from "./disconnect.ts";
import { type HubMessage, Packet } from "./frames.ts";
import { History } from "./history.ts";
import type { Monitor } from "./monitor.ts";
import { RecentTags } from "./recent_tags.ts";
import { Router } from "./router.ts";
import type { Sink, SSEStream } from "./sink.ts";

/**
 * How long to wait for a backplane that is unreachable, or behind a client's cursor. A connection
 * may wait for both in turn, and clients give up on their verdict after five seconds.
 */
const BACKPLANE_TIMEOUT_MS = 2000;

export interface HubConnection {
  stream: SSEStream;
  sink: Sink;
  audience: Audience;
  /** False if events may be sent to it, or withheld, without passing through the backplane. */
  isResumable: boolean;
}

/** Where a connection asks to resume. It waits for its verdict: a `resumed` or `reset` event. */
interface ResumeRequest {
  cursor?: string;
  /** An id that the client has had from another hub, which this hub must have reached too. */
  until?: string;
  /** Whether the backplane has failed to reach those ids in time. */
  timedOut?: boolean;
  cancelTimeout?: () => void;
}

interface RelayOptions {
  backplane: Backplane;
  history: number;
  heartbeat: number;
  maxBufferedBytes: number;
  monitor: Monitor;
  /** Ends a connection after what it has been sent, and removes it. */
  end(connection: HubConnection): void;
}

/**
 * Follows a backplane and passes its events on to connections.
 *
 * History is held here and changes in the same turn as the fan-out, so a replay, its verdict and
 * the first live event have no gap between them for an event to fall into.
 */
export class Relay implements Follower {
  readonly history: number;
  readonly #options: RelayOptions;
  readonly #monitor: Monitor;
  #log = new History(0, "");
  #hasStarted = false;
  #recent = new RecentTags(performance.now());
  /**
   * Clients are not told of `reconnecting`, since the backplane may soon be back. Once the state is
   * `offline`, they have been told to drop their cursors.
   */
  #state: "following" | "reconnecting" | "offline" = "reconnecting";
  /** Connections that have had no verdict, and so receive nothing yet. */
  readonly #waiting = new Map<HubConnection, ResumeRequest>();
  readonly #live = new Set<HubConnection>();
  readonly #router = new Router<HubConnection>();
  /** Connections whose streams have yet to be handed all that was sent to them. */
  readonly #writes = new Map<HubConnection, Promise<void>>();
  /** Channels that this hub has ordered disconnected, until the log brings the order back. */
  readonly #pendingDisconnects = new Set<string>();
  /** Whether the application is known to call `disconnect`, on this hub or another. */
  #usesDisconnect = false;
  readonly #heartbeatTimer = new Alarm();
  readonly #offlineTimer = new Alarm();

  constructor(options: RelayOptions) {
    this.history = options.history;
    this.#options = options;
    this.#monitor = options.monitor;
    this.#awaitBackplane();
  }

  get #isOffline(): boolean {
    return this.#state === "offline";
  }

  /** The id of the latest event, while the backplane is in reach. */
  get head(): string | undefined {
    return this.#state === "following" ? this.#log.head : undefined;
  }

  add(connection: HubConnection, lastEventId: string | undefined): void {
    // A framework's parser may have made a list or an object of a client's query.
    const ids = typeof lastEventId === "string" ? lastEventId : undefined;
    const [cursor, until] = ids?.split(UNTIL_SEPARATOR, 2) ?? [];
    this.#waiting.set(connection, connection.isResumable ? { cursor, until } : {});
    this.#sendVerdict(connection);
  }

  remove(connection: HubConnection): void {
    this.#waiting.get(connection)?.cancelTimeout?.();
    this.#waiting.delete(connection);
    this.#writes.delete(connection);
    if (this.#live.delete(connection)) this.#router.remove(connection);
    if (!this.#live.size) this.#heartbeatTimer.clear();
  }

  start(base: string, past: LoggedEvent[], skipped: HubEvent[] = []): void {
    if (this.#hasStarted) this.#monitor.report({ type: "gap" });
    this.#fanOut([...skipped, ...past].filter(isDisconnectOrder));
    if (this.#usesDisconnect && (this.#hasStarted || this.#isOffline)) {
      // An order may be among the events that were lost.
      const connections = [...this.#live, ...this.#waiting.keys()];
      this.#disconnect(connections.filter(({ audience }) => audience.channels.length));
    }
    this.#hasStarted = true;
    const now = performance.now();
    this.#log = new History(this.history, base);
    this.#log.add(past, now);
    this.#recent = new RecentTags(now);
    this.#enter("following", true);
  }

  deliver(events: LoggedEvent[]): void {
    const now = performance.now();
    this.#monitor.counters.received += events.length;
    this.#log.add(events, now);
    if (this.#isOffline) this.#recent = new RecentTags(now);
    this.#recent.add(events, now, this.#log.evictedAt);
    this.#fanOut(events);
    this.#enter("following", this.#isOffline);
  }

  lose(error?: unknown): void {
    this.#monitor.beginOutage(error);
    if (this.#state === "following") this.#awaitBackplane();
  }

  /** Takes this hub's events on their way to the log, for those that cannot wait out an outage. */
  publishing(events: HubEvent[]): void {
    for (const { data } of events.filter(isDisconnectOrder)) this.#pendingDisconnects.add(data);
    if (!this.#isOffline) return;
    // Both kinds may safely come a second time, from the log.
    this.#fanOut(events.filter((event) => event.event === INVALIDATE || isDisconnectOrder(event)));
  }

  close(): void {
    this.#offlineTimer.clear();
  }

  /** Resolves when every stream has been handed its events, or in the next turn if one is slow. */
  async written(): Promise<void> {
    if (this.#writes.size) await within(0, Promise.all(this.#writes.values()));
  }

  /** A connection that an order ends receives all that came before the order, and nothing after. */
  #fanOut(events: HubEvent[]): void {
    let from = 0;
    events.forEach((event, index) => {
      if (!isDisconnectOrder(event)) return;
      this.#route(events.slice(from, index));
      this.#disconnectChannel(event.data);
      from = index + 1;
    });
    this.#route(events.slice(from));
  }

  /** Gives each connection its part of `events` in one write. */
  #route(events: HubEvent[]): void {
    for (const { members, packet } of this.#router.route(events)) {
      for (const connection of members) this.#send(connection, packet);
    }
  }

  #disconnectChannel(channel: string): void {
    this.#usesDisconnect = true;
    this.#pendingDisconnects.delete(channel);
    const waiting = [...this.#waiting.keys()]
      .filter(({ audience }) => audience.channels.includes(channel));
    this.#disconnect([...this.#router.membersOf(channel), ...waiting]);
  }

  #disconnect(connections: HubConnection[]): void {
    for (const connection of connections) {
      this.#monitor.report({ type: "disconnected", channels: [...connection.audience.channels] });
      this.#options.end(connection);
    }
  }

  #awaitBackplane(): void {
    this.#state = "reconnecting";
    this.#offlineTimer.set(() => {
      for (const channel of this.#pendingDisconnects) this.#disconnectChannel(channel);
      this.#enter("offline", true);
    }, BACKPLANE_TIMEOUT_MS);
  }

  #enter(state: "following" | "offline", resetsClients: boolean): void {
    this.#offlineTimer.clear();
    this.#state = state;
    if (state === "offline") this.#monitor.beginOutage();
    else this.#monitor.endOutage();
    for (const connection of resetsClients ? [...this.#live] : []) {
      this.#monitor.counters.resets++;
      this.#send(connection, new Packet([this.#verdict(RESET, connection)]));
    }
    for (const connection of this.#waiting.keys()) this.#sendVerdict(connection);
  }

  /** Sends a waiting connection its verdict, unless a short wait may turn a reset into a replay. */
  #sendVerdict(connection: HubConnection): void {
    if (this.#state === "reconnecting") return;
    const request = this.#waiting.get(connection)!;
    const cursor = this.#isOffline || request.timedOut ? undefined : request.cursor;
    const unknownId = cursor && [cursor, request.until].find((id) => id && !this.#log.has(id));
    if (unknownId && this.#options.backplane.expects?.(unknownId)) {
      request.cancelTimeout ??= later(() => {
        request.timedOut = true;
        this.#sendVerdict(connection);
      }, BACKPLANE_TIMEOUT_MS);
      return;
    }
    request.cancelTimeout?.();
    this.#waiting.delete(connection);
    this.#live.add(connection);
    this.#router.add(connection);
    this.#scheduleHeartbeat();

    const missed = cursor && !unknownId ? this.#log.since(cursor) : undefined;
    const replay = missed && messagesFor(connection.audience, missed);
    // A replay that overflowed the buffer would be dropped, and then asked for again without end.
    const fits = replay &&
      replay.reduce((sum, { data }) => sum + data.length, 0) <= this.#options.maxBufferedBytes;
    if (fits) {
      this.#monitor.counters.resumed++;
      return this.#send(connection, new Packet([...replay, this.#verdict(RESUMED, connection)]));
    }
    if (request.cursor) this.#monitor.counters.resets++;
    const isFirstVisit = !request.cursor && connection.isResumable && !this.#isOffline;
    const recent = isFirstVisit
      ? this.#recent.windowFor(connection.audience, performance.now())
      : undefined;
    this.#send(connection, new Packet([this.#verdict(RESET, connection, recent)]));
  }

  #verdict(event: string, { audience, isResumable }: HubConnection, recent?: Recent): HubMessage {
    const terms: Terms = {
      heartbeat: this.#options.heartbeat || undefined,
      scope: scopeOf(audience),
      interests: audience.interests,
      recent,
    };
    return {
      event,
      data: JSON.stringify(terms),
      id: isResumable && !this.#isOffline ? this.#log.head : "",
    };
  }

  #scheduleHeartbeat(): void {
    if (!this.#options.heartbeat || !this.#live.size || this.#heartbeatTimer.isSet) return;
    this.#heartbeatTimer.set(() => {
      const id = this.#isOffline ? undefined : this.#log.head;
      const packet = new Packet([{ event: HEARTBEAT, data: "ping", id }]);
      for (const connection of [...this.#live]) this.#send(connection, packet);
      this.#scheduleHeartbeat();
    }, this.#options.heartbeat);
  }

  #send(connection: HubConnection, packet: Packet): void {
    const { sink } = connection;
    if (sink.backlog > this.#options.maxBufferedBytes) return sink.drop("slow");
    const write = sink.send(packet);
    if (!write || this.#writes.get(connection) === write) return;
    this.#writes.set(connection, write);
    write.then(() => this.#writes.get(connection) === write && this.#writes.delete(connection));
  }
}
