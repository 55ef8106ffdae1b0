import { Alarm, later, within } from "../runtime/timers.ts";
import {
  HEARTBEAT,
  type Recent,
  RESET,
  RESUMED,
  type Terms,
  UNTIL_SEPARATOR,
} from "../wire/events.ts";
import { type Audience, messagesFor, scopeOf } from "./audience.ts";
import type { Backplane, Follower, HubEvent, LoggedEvent } from "./backplane.ts";
import { type HubMessage, Packet } from "./frames.ts";
import { History } from "./history.ts";
import { RecentTags } from "./recent_tags.ts";
import { Router } from "./router.ts";
import type { Sink } from "./sink.ts";

/**
 * How long to wait for a backplane that is unreachable, or behind a client's cursor. A connection
 * may wait for both in turn, and clients give up on their verdict after five seconds.
 */
const BACKPLANE_TIMEOUT_MS = 2000;

export interface HubConnection {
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
  #log: History;
  #recent = new RecentTags(performance.now());
  /**
   * Clients are not told of `reconnecting`, since the backplane may soon be back. Once the state is
   * `offline`, they have been told to drop their cursors.
   */
  #state: "following" | "reconnecting" | "offline" = "following";
  /** Connections that have had no verdict, and so receive nothing yet. */
  readonly #waiting = new Map<HubConnection, ResumeRequest>();
  readonly #live = new Set<HubConnection>();
  readonly #router = new Router<HubConnection>();
  /** Connections whose streams have yet to be handed all that was sent to them. */
  readonly #writes = new Map<HubConnection, Promise<void>>();
  readonly #heartbeatTimer = new Alarm();
  readonly #offlineTimer = new Alarm();

  constructor(options: RelayOptions) {
    this.history = options.history;
    this.#options = options;
    this.#log = new History(0, "");
    this.lose();
  }

  get isOffline(): boolean {
    return this.#state === "offline";
  }

  /** The id of the latest event, while the backplane is in reach. */
  get head(): string | undefined {
    return this.#state === "following" ? this.#log.head : undefined;
  }

  add(connection: HubConnection, lastEventId: string | undefined): void {
    const [cursor, until] = lastEventId?.split(UNTIL_SEPARATOR, 2) ?? [];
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

  start(base: string, past: LoggedEvent[]): void {
    const now = performance.now();
    this.#log = new History(this.history, base);
    this.#log.add(past, now);
    this.#recent = new RecentTags(now);
    this.#enter("following", true);
  }

  deliver(events: LoggedEvent[]): void {
    const now = performance.now();
    this.#log.add(events, now);
    if (this.isOffline) this.#recent = new RecentTags(now);
    this.#recent.add(events, now, this.#log.evictedAt);
    this.fanOut(events);
    this.#enter("following", this.isOffline);
  }

  lose(): void {
    if (this.#state !== "following") return;
    this.#state = "reconnecting";
    this.#offlineTimer.set(() => this.#enter("offline", true), BACKPLANE_TIMEOUT_MS);
  }

  close(): void {
    this.#offlineTimer.clear();
  }

  /** Gives each connection its part of `events` in one write. */
  fanOut(events: HubEvent[]): void {
    for (const { members, packet } of this.#router.route(events)) {
      for (const connection of members) this.#send(connection, packet);
    }
  }

  /** Resolves when every stream has been handed its events, or in the next turn if one is slow. */
  async written(): Promise<void> {
    if (this.#writes.size) await within(0, Promise.all(this.#writes.values()));
  }

  #enter(state: "following" | "offline", resetsClients: boolean): void {
    this.#offlineTimer.clear();
    this.#state = state;
    for (const connection of resetsClients ? [...this.#live] : []) {
      this.#send(connection, new Packet([this.#verdict(RESET, connection)]));
    }
    for (const connection of this.#waiting.keys()) this.#sendVerdict(connection);
  }

  /** Sends a waiting connection its verdict, unless a short wait may turn a reset into a replay. */
  #sendVerdict(connection: HubConnection): void {
    if (this.#state === "reconnecting") return;
    const request = this.#waiting.get(connection)!;
    const cursor = this.isOffline || request.timedOut ? undefined : request.cursor;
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
      return this.#send(connection, new Packet([...replay, this.#verdict(RESUMED, connection)]));
    }
    const isFirstVisit = !request.cursor && connection.isResumable && !this.isOffline;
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
      id: isResumable && !this.isOffline ? this.#log.head : "",
    };
  }

  #scheduleHeartbeat(): void {
    if (!this.#options.heartbeat || !this.#live.size || this.#heartbeatTimer.isSet) return;
    this.#heartbeatTimer.set(() => {
      const id = this.isOffline ? undefined : this.#log.head;
      const packet = new Packet([{ event: HEARTBEAT, data: "ping", id }]);
      for (const connection of [...this.#live]) this.#send(connection, packet);
      this.#scheduleHeartbeat();
    }, this.#options.heartbeat);
  }

  #send(connection: HubConnection, packet: Packet): void {
    const { sink } = connection;
    if (sink.backlog > this.#options.maxBufferedBytes) return sink.drop();
    const write = sink.send(packet);
    if (!write || this.#writes.get(connection) === write) return;
    this.#writes.set(connection, write);
    write.then(() => this.#writes.get(connection) === write && this.#writes.delete(connection));
  }
}
