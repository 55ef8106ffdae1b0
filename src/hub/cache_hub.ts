import { log } from "../runtime/callbacks.ts";
import { Alarm, MAX_DELAY_MS } from "../runtime/timers.ts";
import { INVALIDATE, MAX_EVENT_LENGTH, PRELOAD, RESET, RESUMED } from "../wire/events.ts";
import { checkTags } from "../wire/tags.ts";
import { audienceOf, checkSubscription, type Subscription } from "./audience.ts";
import { type Backplane, type HubEvent, memoryBackplane } from "./backplane.ts";
import { DISCONNECT, type DisconnectOptions, disconnectOrder } from "./disconnect.ts";
import { checkMessage, splitList, tooLong } from "./frames.ts";
import { connectedEvent, cursorOf, pollOf, refusalFor } from "./handshake.ts";
import { type DropReason, type HubStats, type HubStatusEvent, Monitor } from "./monitor.ts";
import { NativeStream } from "./native_stream.ts";
import {
  isOver,
  type NodeRequest,
  type NodeResponse,
  openNodeResponse,
  refuseNodeRequest,
} from "./node_response.ts";
import { checkCount, describe } from "./options.ts";
import { type HubConnection, Relay } from "./relay.ts";
import { channelOf, type InvalidateOptions, receiptOf, type SendOptions } from "./send_options.ts";
import { ExternalSink, type SSEStream } from "./sink.ts";
import { checkSocket, type HubSocket, SocketStream } from "./socket_stream.ts";
import { openResponse } from "./stream_sse.ts";
import { bindToContext } from "./worker_context.ts";

/** Options for a {@linkcode CacheHub}. */
export interface HubOptions {
  /** The log that this hub shares with others. Default: one of its own, in memory. */
  backplane?: Backplane;
  /** How many past events are kept for clients that reconnect. Default: 1,000. */
  history?: number;
  /**
   * Milliseconds between heartbeats, or 0 for none. Default: 5,000, since `Bun.serve` cuts a
   * stream that is idle for about ten seconds.
   */
  heartbeat?: number;
  /** Milliseconds for which invalidations are gathered into one event. Default: 0, none. */
  debounce?: number;
  /** Connections past this many are answered with 503. Default: no limit. */
  maxConnections?: number;
  /** A reader that falls this far behind is dropped, to catch up by replay. Default: 1 MiB. */
  maxBufferedBytes?: number;
}

/** What a WebSocket hears, and from where. */
export interface SocketSubscription extends Subscription {
  /** The URL that the client asked for, or its path and query, which hold the client's cursor. */
  url?: string;
}

/**
 * Tells connected clients what has changed, and replays what they missed while they were away.
 *
 * A subclass that overrides `invalidate` or `addConnection` may send or withhold events behind the
 * hub's back, so its clients are always told to revalidate when they connect.
 *
 * @example
 * ```ts
 * import { CacheHub } from "@freshet/freshet/server";
 *
 * const hub = new CacheHub();
 * const stream = hub.respond(new Request("http://localhost/events"), { channels: ["user:7"] });
 * await hub.invalidate(["inbox"], { to: "user:7" });
 * await hub.close();
 * console.log(await stream.text());
 * ```
 */
export class CacheHub {
  readonly #checkContext = bindToContext();
  readonly #backplane: Backplane;
  readonly #relay: Relay;
  readonly #monitor = new Monitor();
  readonly #debounce: number;
  readonly #maxConnections: number;
  readonly #maxBufferedBytes: number;
  readonly #connections = new Map<SSEStream, HubConnection>();
  readonly #sockets = new WeakMap<SSEStream | HubSocket, SocketStream>();
  /** The options of streams that the hub opens. A subclass's `addConnection` may not pass them on. */
  readonly #subscriptions = new WeakMap<SSEStream, Subscription>();
  /** Debounced tags, by channel. */
  readonly #debounced = new Map<string | undefined, Set<string>>();
  readonly #debounceTimer = new Alarm();
  #batch?: { events: HubEvent[]; sent: Promise<void> };
  #closed?: Promise<void>;

  /** Makes a hub. Most servers need one. */
  constructor(options: HubOptions = {}) {
    const {
      backplane = memoryBackplane(),
      history = 1000,
      heartbeat = 5000,
      debounce = 0,
      maxConnections = Infinity,
      maxBufferedBytes = 2 ** 20,
    } = options;
    const action = "create a hub";
    checkCount(action, { history }, 0, Number.MAX_SAFE_INTEGER);
    checkCount(action, { heartbeat, debounce }, 0, MAX_DELAY_MS);
    checkCount(action, { maxConnections, maxBufferedBytes }, 0, Infinity);
    if (typeof backplane?.follow !== "function") {
      throw new TypeError(
        `Cannot ${action}: backplane must be a Backplane, such as redisBackplane(client) returns`,
      );
    }
    this.#backplane = backplane;
    this.#debounce = debounce;
    this.#maxConnections = maxConnections;
    this.#maxBufferedBytes = maxBufferedBytes;
    this.#relay = new Relay({
      history,
      heartbeat,
      maxBufferedBytes,
      backplane,
      monitor: this.#monitor,
      end: (connection) => this.#end(connection),
    });
    backplane.follow(this.#relay);
  }

  /**
   * The hub of this `name` in the whole process, which `create` makes on first use. A bundler such as
   * that of Next.js may load a module several times, and each `new CacheHub()` would tell only its
   * own connections.
   */
  static shared<Hub extends CacheHub>(name: string, create: () => Hub): Hub {
    if (typeof name !== "string" || typeof create !== "function") {
      const received = `${describe(name)} and ${describe(create)}`;
      throw new TypeError(
        `Cannot share a hub: expected a name and a function, received ${received}`,
      );
    }
    const hubs = globalThis as unknown as Record<symbol, Hub | undefined>;
    return hubs[Symbol.for(`freshet.hub:${name}`)] ??= create();
  }

  /** The number of connections to this hub. */
  get size(): number {
    return this.#connections.size;
  }

  /**
   * The id of the latest event, or `undefined` while the hub could not replay what follows it. A
   * server render takes it before it reads, so that the browser can resume from there.
   */
  get cursor(): string | undefined {
    return this.#isResumable && !this.#closed ? this.#relay.head : undefined;
  }

  /** The hub's state and counters as they are now, for a health check or for metrics. */
  get stats(): HubStats {
    return {
      connections: this.#connections.size,
      reachable: !this.#closed && this.#relay.head !== undefined,
      unsent: this.#backplane.unsent ?? 0,
      ...this.#monitor.counters,
    };
  }

  /** A subclass may keep `stats` of its own, and assigning to a lone getter would throw. */
  protected set stats(value: unknown) {
    Object.defineProperty(this, "stats", { value, writable: true, enumerable: true });
  }

  /**
   * Calls `listener` for each dropped reader, refusal, disconnection, outage, recovery and gap.
   * Returns a function that stops this.
   */
  onEvent(listener: (event: HubStatusEvent) => unknown): () => void {
    return this.#monitor.listen(listener);
  }

  /** Answers a GET with the event stream, or with 503 if the hub is full or closed. */
  respond(request: Request, options: Subscription = {}): Response {
    this.#checkSubscription(options);
    const refusal = refusalFor(request.method, () => this.#turnAway());
    if (refusal) return new Response(null, refusal);
    const cursor = cursorOf(request.headers.get("last-event-id"), request.url);
    return openResponse(request, (stream) => {
      stream.poll = pollOf(request.headers.get("accept"));
      this.#join(stream, options, cursor);
    });
  }

  /** Does what `respond` does, for `node:http` and Express. */
  attach(req: NodeRequest, res: NodeResponse, options: Subscription = {}): void {
    this.#checkSubscription(options);
    if (isOver(req, res)) return;
    const refusal = refusalFor(req.method ?? "GET", () => this.#turnAway());
    if (refusal) return refuseNodeRequest(req, res, refusal);
    const cursor = cursorOf(req.headers["last-event-id"]?.toString(), req.url ?? "");
    openNodeResponse(req, res, (stream) => {
      stream.poll = pollOf(req.headers.accept?.toString());
      this.#join(stream, options, cursor);
    });
  }

  /**
   * Sends events over a WebSocket that the application has authorized. Give the request's `url`, or
   * the client cannot resume. A hub that is full or closed closes the socket with code 1013.
   */
  accept(socket: HubSocket, options: SocketSubscription = {}): void {
    checkSocket(socket);
    this.#checkSubscription(options, ["url"]);
    if (this.#sockets.has(socket)) return;
    const { url = "", ...subscription } = options;
    const stream = new SocketStream(socket);
    this.#sockets.set(socket, stream);
    stream.whenOpen(() => {
      if (this.#turnAway()) stream.refuse();
      else this.#join(stream, subscription, cursorOf(undefined, url));
    });
  }

  /**
   * Sends events to a stream that the application has opened. Adding it twice changes nothing. A
   * hub that is full or closed ends the stream instead.
   */
  addConnection(stream: SSEStream, options: Subscription = {}): void {
    if (typeof stream?.writeSSE !== "function") {
      throw new TypeError("Cannot add a connection: the stream must have a writeSSE method");
    }
    this.#checkSubscription(options);
    const isNative = stream instanceof NativeStream || stream instanceof SocketStream;
    if (this.#connections.has(stream) || (isNative && stream.closed)) return;
    const subscription = { ...this.#subscriptions.get(stream), ...options };
    this.#subscriptions.delete(stream);
    const onEnd = (reason?: DropReason) => this.#onStreamEnd(stream, reason);
    const sink = isNative
      ? stream.attach(this.#maxBufferedBytes, onEnd)
      : new ExternalSink(stream, onEnd);
    if (this.#turnAway()) return void sink.close();
    const audience = audienceOf(subscription);
    const connection = { stream, sink, audience, isResumable: this.#isResumable };
    this.#monitor.counters.accepted++;
    this.#connections.set(stream, connection);
    this.#relay.add(connection, subscription.lastEventId);
  }

  /** Stops sending events to a stream, or closes a socket that was given to `accept`. */
  removeConnection(stream: SSEStream | HubSocket): void {
    this.#sockets.get(stream)?.close();
    const connection = this.#connections.get(stream as SSEStream);
    if (!connection) return;
    this.#connections.delete(stream as SSEStream);
    this.#relay.remove(connection);
    connection.sink.detach();
  }

  /**
   * Tells clients that what carries these tags has changed. In a tag, `*` is any run of characters.
   * Call it after the change is committed. It never waits for a slow reader.
   */
  invalidate(tags: string[], options?: InvalidateOptions): Promise<void> {
    return rejecting(() => {
      this.#checkContext("invalidate");
      const to = channelOf("invalidate", options, ["receipt"]);
      const receipt = receiptOf(options);
      checkTags("invalidate", tags);
      const events = listEvents("invalidate", INVALIDATE, tags, to, receipt);
      // A writer skips the event that has its receipt, so no other change may share that event.
      if (!this.#debounce || this.#closed || receipt) return this.#publish(events);
      const debounced = this.#debounced.get(to) ?? new Set();
      for (const tag of tags) debounced.add(tag);
      this.#debounced.set(to, debounced);
      // Counted from the first call, so that steady writes cannot put the event off for ever.
      const timer = this.#debounceTimer;
      if (!timer.isSet) timer.set(() => this.#publishDebounced(), this.#debounce);
      return Promise.resolve();
    });
  }

  /** Tells clients which URLs they are likely to read next. */
  preloadHint(routes: string[], options?: SendOptions): Promise<void> {
    return rejecting(() => {
      const action = "send a preload hint";
      this.#checkContext(action);
      checkTags(action, routes);
      return this.#publish(listEvents(action, PRELOAD, routes, channelOf(action, options)));
    });
  }

  /** Sends an event of the application's own. */
  broadcast(event: string, data: string, options?: SendOptions): Promise<void> {
    return rejecting(() => {
      this.#checkContext("broadcast");
      if (typeof event !== "string" || typeof data !== "string") {
        throw new TypeError(
          `Cannot broadcast: event and data must be strings, received ${typeof event} and ${typeof data}`,
        );
      }
      checkMessage("broadcast", { event });
      if (event === RESUMED || event === RESET || event === DISCONNECT) {
        throw new TypeError(`Cannot broadcast: only the hub itself may send "${event}"`);
      }
      if (data.length > MAX_EVENT_LENGTH) throw tooLong("broadcast", data);
      return this.#publish([{ event, data, to: channelOf("broadcast", options) }]);
    });
  }

  /**
   * Ends the streams of a channel's members on every hub, so that their clients authenticate again.
   * They receive the events that were sent before this call, and none sent after it.
   */
  disconnect(options: DisconnectOptions): Promise<void> {
    return rejecting(() => {
      this.#checkContext("disconnect");
      return this.#publish([disconnectOrder(options)]);
    });
  }

  /** Sends what is pending, ends every stream, and leaves the backplane. */
  close(): Promise<void> {
    return this.#closed ??= logged(this.#close());
  }

  /** Reports and returns why a new connection cannot be taken, if it cannot. */
  #turnAway(): "full" | "closed" | undefined {
    if (!this.#closed && this.#connections.size < this.#maxConnections) return undefined;
    const reason = this.#closed ? "closed" : "full";
    this.#monitor.report({ type: "refused", reason });
    return reason;
  }

  /** Whether every event that connections receive is in the log. A subclass could bypass the log. */
  get #isResumable(): boolean {
    const { invalidate, addConnection } = CacheHub.prototype;
    return this.invalidate === invalidate && this.addConnection === addConnection;
  }

  #checkSubscription(options: Subscription, moreKeys?: string[]): void {
    this.#checkContext("add a connection");
    checkSubscription(options, moreKeys);
  }

  #join(stream: NativeStream | SocketStream, options: Subscription, cursor?: string): void {
    stream.writeSSE(connectedEvent());
    this.#subscriptions.set(stream, { ...options, lastEventId: options.lastEventId ?? cursor });
    this.addConnection(stream);
  }

  #end({ stream, sink }: HubConnection): void {
    sink.close();
    this.#onStreamEnd(stream);
  }

  /** This can run in the middle of a fan-out, which a subclass's error must not cut short. */
  #onStreamEnd(stream: SSEStream, reason?: DropReason): void {
    const channels = this.#connections.get(stream)?.audience.channels;
    if (!channels) return;
    if (reason) this.#monitor.report({ type: "dropped", reason, channels: [...channels] });
    try {
      this.removeConnection(stream);
    } catch (error) {
      log(error);
      CacheHub.prototype.removeConnection.call(this, stream);
    }
  }

  /** Events published in one turn travel together, and cost each connection one write. */
  #publish(events: HubEvent[]): Promise<void> {
    this.#batch ??= { events: [], sent: logged(Promise.resolve().then(() => this.#flush())) };
    for (const event of events) this.#batch.events.push(event);
    return this.#batch.sent;
  }

  async #flush(): Promise<void> {
    const { events } = this.#batch!;
    this.#batch = undefined;
    this.#monitor.counters.published += events.length;
    this.#relay.publishing(events);
    if (events.length) await this.#backplane.publish(events);
    await this.#relay.written();
  }

  #publishDebounced(): Promise<void> {
    this.#debounceTimer.clear();
    const events = [...this.#debounced].flatMap(([to, tags]) =>
      listEvents("invalidate", INVALIDATE, [...tags], to)
    );
    this.#debounced.clear();
    return this.#publish(events);
  }

  async #close(): Promise<void> {
    try {
      await this.#publishDebounced();
    } finally {
      for (const connection of this.#connections.values()) this.#end(connection);
      await this.#backplane.close?.();
      this.#relay.close();
    }
  }
}

/** Lets a failure reach a caller who awaits `result`, and keeps it from crashing one who does not. */
function logged(result: Promise<void>): Promise<void> {
  result.catch(log);
  return result;
}

/** Turns what `task` throws into a rejection. An async function would hold a frame for each event. */
function rejecting(task: () => Promise<void>): Promise<void> {
  try {
    return task();
  } catch (error) {
    return logged(Promise.reject(error));
  }
}

function listEvents(
  action: string,
  event: string,
  items: string[],
  to?: string,
  last?: string,
): HubEvent[] {
  return splitList(action, [...new Set(items)], last).map((data) => ({ event, data, to }));
}
