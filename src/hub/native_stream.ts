import { guarded, log } from "../runtime/callbacks.ts";
import { type Poll, RESUMED } from "../wire/events.ts";
import { checkMessage, encode, type Packet, type SSEMessage } from "./frames.ts";
import type { DropReason } from "./monitor.ts";
import type { OnEnd, Sink } from "./sink.ts";

/** The stream that {@linkcode streamSSE} gives to its callback. */
export interface SSEWriter {
  /** Writes one event, and resolves when the reader is ready for more. Does nothing once closed. */
  writeSSE(message: SSEMessage): Promise<void>;
  /** Ends the response, after what has been written. */
  close(): void;
  /** Whether the stream has ended, from either side. */
  readonly closed: boolean;
  /** Aborts when the stream ends, from either side. */
  readonly signal: AbortSignal;
}

/** The response under a {@linkcode NativeStream}. */
export interface ResponseBody {
  /** Returns false if it wants no more until it calls `resume`. */
  write(bytes: Uint8Array): boolean;
  /** `abrupt` says that the reader is stuck, and nothing need reach it. */
  end(abrupt: boolean): void;
}

/**
 * An event stream that Freshet has opened. It takes bytes that are already encoded, and keeps the
 * backlog itself, where it can be measured and thrown away.
 */
export class NativeStream implements SSEWriter, Sink {
  backlog = 0;
  closed = false;
  /** Set if the client has asked for a response that ends. */
  poll?: Poll;
  readonly #body: ResponseBody;
  /** Present while the body wants no more. */
  #queue?: Uint8Array[];
  #blockedWriters?: (() => void)[];
  #controller?: AbortController;
  #hub?: { limit: number; onEnd: OnEnd };
  #isRunning = false;

  constructor(body: ResponseBody) {
    this.#body = body;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.closed) this.#controller.abort();
    return this.#controller.signal;
  }

  async writeSSE(message: SSEMessage): Promise<void> {
    checkMessage("write an event", message);
    if (this.#hub && this.backlog > this.#hub.limit) return this.drop("slow");
    this.#write(encode([message]));
    // On a hub the backlog has a limit instead, so that one reader cannot hold up a loop over all.
    if (this.#queue && !this.#hub) {
      await new Promise<void>((resolve) => (this.#blockedWriters ??= []).push(resolve));
    }
  }

  send(packet: Packet): void {
    this.#write(packet.bytes);
    if (!this.poll) return;
    if (this.poll === "now" || packet.messages.some(({ event }) => event !== RESUMED)) this.close();
  }

  close(): void {
    for (const bytes of this.#queue ?? []) this.#writeToBody(bytes);
    this.#end(false);
  }

  drop(reason?: DropReason): void {
    this.#end(true, reason);
  }

  /** Puts the stream on a hub, which keeps it open until `detach`. */
  attach(limit: number, onEnd: OnEnd): this {
    if (this.#hub) throw new TypeError("Cannot add a connection: the stream is on another hub");
    this.#hub = { limit, onEnd };
    return this;
  }

  detach(): void {
    this.#hub = undefined;
    if (!this.#isRunning) this.close();
  }

  /** Keeps the stream open until `task` has finished, on a hub or not. */
  async keepOpenDuring(task: () => void | Promise<void>): Promise<void> {
    this.#isRunning = true;
    await task();
    this.#isRunning = false;
    if (!this.#hub) this.close();
  }

  /** Called by the body when it is ready for more. */
  resume(): void {
    const queue = this.#queue;
    if (!queue) return;
    this.#queue = undefined;
    this.backlog = 0;
    for (const bytes of queue) this.#write(bytes);
    if (!this.#queue) this.#wakeWriters();
  }

  #write(bytes: Uint8Array): void {
    if (this.closed) return;
    if (this.#queue) {
      this.#queue.push(bytes);
      this.backlog += bytes.length;
    } else if (!this.#writeToBody(bytes) && !this.closed) this.#queue = [];
  }

  /** Middleware may have replaced the response's `write`, and the caller may be a timer. */
  #writeToBody(bytes: Uint8Array): boolean {
    try {
      return !this.closed && this.#body.write(bytes);
    } catch (error) {
      log(error);
      this.drop();
      return false;
    }
  }

  #end(abrupt: boolean, reason?: DropReason): void {
    if (this.closed) return;
    this.closed = true;
    this.#queue = undefined;
    this.backlog = 0;
    guarded(() => this.#body.end(abrupt));
    this.#wakeWriters();
    this.#hub?.onEnd(reason);
    this.#controller?.abort();
  }

  #wakeWriters(): void {
    for (const resolve of this.#blockedWriters?.splice(0) ?? []) resolve();
  }
}
