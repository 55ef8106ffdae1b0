import { later } from "../runtime/timers.ts";
import {
  HEARTBEAT,
  type Recent,
  RESET,
  RESUMED,
  type Terms,
  UNTIL_SEPARATOR,
} from "../wire/events.ts";
import { type Audience, heardBy, scopeOf } from "./audience.ts";
import type { Follower, HubEvent, LoggedEvent } from "./backplane.ts";
import { type HubMessage, Packet } from "./frames.ts";
import { History } from "./history.ts";
import type { Outlet } from "./outlet.ts";
import { RecentTags } from "./recent_tags.ts";
import { Router } from "./router.ts";

/**
 * How long to wait for a backplane that is out of reach, or behind a client's cursor. A verdict may
 * wait for both in turn, and clients give up on it after five seconds.
 */
const PATIENCE = 2000;

export interface Connection {
  outlet: Outlet;
  audience: Audience;
  /** False if events may reach it, or be kept from it, without passing through the backplane. */
  vouched: boolean;
}

/** A connection's wait for its verdict. */
interface Wait {
  cursor?: string;
  /** An id that the client has had from another hub, which this one must have reached too. */
  until?: string;
  /** Whether it has waited long enough for the backplane to reach its cursor. */
  expired?: boolean;
  cancel?: () => void;
}

export interface RelayOptions {
  history: number;
  heartbeat: number;
  maxBufferedBytes: number;
  expects(id: string): boolean;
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
   * `lost` is a pause that clients are not told of, in the hope of a quick return. Once `adrift`,
   * they have been told to drop their cursors.
   */
  #state: "following" | "lost" | "adrift" = "following";
  /** Connections that have had no verdict, and so hear nothing yet. */
  readonly #waiting = new Map<Connection, Wait>();
  readonly #live = new Set<Connection>();
  readonly #router = new Router<Connection>();
  /** Connections whose streams have yet to be handed all that was sent to them. */
  readonly #writes = new Map<Connection, Promise<void>>();
  #cancelHeartbeat?: () => void;
  #cancelPatience?: () => void;

  constructor(options: RelayOptions) {
    this.history = options.history;
    this.#options = options;
    this.#log = new History(0, "");
    this.lose();
  }

  get adrift(): boolean {
    return this.#state === "adrift";
  }

  /** The id of the latest event, while the backplane is in reach. */
  get head(): string | undefined {
    return this.#state === "following" ? this.#log.head : undefined;
  }

  add(connection: Connection, lastEventId: string | undefined): void {
    const [cursor, until] = lastEventId?.split(UNTIL_SEPARATOR, 2) ?? [];
    this.#waiting.set(connection, connection.vouched ? { cursor, until } : {});
    this.#judge(connection);
  }

  remove(connection: Connection): void {
    this.#waiting.get(connection)?.cancel?.();
    this.#waiting.delete(connection);
    this.#writes.delete(connection);
    if (this.#live.delete(connection)) this.#router.remove(connection);
    if (this.#live.size) return;
    this.#cancelHeartbeat?.();
    this.#cancelHeartbeat = undefined;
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
    if (this.adrift) this.#recent = new RecentTags(now);
    this.#recent.add(events, now, this.#log.forgottenAt);
    this.fanOut(events);
    this.#enter("following", this.adrift);
  }

  lose(): void {
    if (this.#state !== "following") return;
    this.#state = "lost";
    this.#cancelPatience = later(() => this.#enter("adrift", true), PATIENCE);
  }

  close(): void {
    this.#cancelPatience?.();
  }

  /** Gives each connection its part of `events` in one write. */
  fanOut(events: HubEvent[]): void {
    for (const { members, packet } of this.#router.route(events)) {
      for (const connection of members) this.#send(connection, packet);
    }
  }

  /** Resolves when every stream has been handed its events, or in the next turn if one is slow. */
  async written(): Promise<void> {
    if (!this.#writes.size) return;
    let timer;
    const turn = new Promise((go) => timer = setTimeout(go));
    await Promise.race([Promise.all(this.#writes.values()), turn]);
    clearTimeout(timer);
  }

  #enter(state: "following" | "adrift", reset: boolean): void {
    this.#cancelPatience?.();
    this.#state = state;
    for (const connection of reset ? [...this.#live] : []) {
      this.#send(connection, new Packet([this.#verdict(RESET, connection)]));
    }
    for (const connection of this.#waiting.keys()) this.#judge(connection);
  }

  /** Gives a waiting connection its verdict, unless a short wait may give it a better one. */
  #judge(connection: Connection): void {
    if (this.#state === "lost") return;
    const wait = this.#waiting.get(connection)!;
    const cursor = this.adrift || wait.expired ? undefined : wait.cursor;
    const unknown = cursor && [cursor, wait.until].find((id) => id && !this.#log.has(id));
    if (unknown && this.#options.expects(unknown)) {
      wait.cancel ??= later(() => {
        wait.expired = true;
        this.#judge(connection);
      }, PATIENCE);
      return;
    }
    wait.cancel?.();
    this.#waiting.delete(connection);
    this.#live.add(connection);
    this.#router.add(connection);
    this.#scheduleHeartbeat();

    const missed = cursor && !unknown ? this.#log.since(cursor) : undefined;
    const replay = missed && heardBy(connection.audience, missed);
    // A replay that overflowed the buffer would be dropped, and then asked for again without end.
    const fits = replay &&
      replay.reduce((sum, { data }) => sum + data.length, 0) <= this.#options.maxBufferedBytes;
    if (fits) {
      this.#send(connection, new Packet([...replay, this.#verdict(RESUMED, connection)]));
      return;
    }
    const isFirstVisit = !wait.cursor && connection.vouched && !this.adrift;
    const recent = isFirstVisit
      ? this.#recent.heardBy(connection.audience, performance.now())
      : undefined;
    this.#send(connection, new Packet([this.#verdict(RESET, connection, recent)]));
  }

  #verdict(event: string, { audience, vouched }: Connection, recent?: Recent): HubMessage {
    const terms: Terms = {
      heartbeat: this.#options.heartbeat || undefined,
      scope: scopeOf(audience),
      interests: audience.interests,
      recent,
    };
    return {
      event,
      data: JSON.stringify(terms),
      id: vouched && !this.adrift ? this.#log.head : "",
    };
  }

  #scheduleHeartbeat(): void {
    if (!this.#options.heartbeat || !this.#live.size) return;
    this.#cancelHeartbeat ??= later(() => {
      const id = this.adrift ? undefined : this.#log.head;
      const packet = new Packet([{ event: HEARTBEAT, data: "ping", id }]);
      for (const connection of [...this.#live]) this.#send(connection, packet);
      this.#cancelHeartbeat = undefined;
      this.#scheduleHeartbeat();
    }, this.#options.heartbeat);
  }

  #send(connection: Connection, packet: Packet): void {
    const { outlet } = connection;
    if (outlet.backlog > this.#options.maxBufferedBytes) return outlet.drop();
    const write = outlet.send(packet);
    if (!write || this.#writes.get(connection) === write) return;
    this.#writes.set(connection, write);
    write.then(() => this.#writes.get(connection) === write && this.#writes.delete(connection));
  }
}
