import { RESET } from "../wire/events.ts";
import type { HubMessage, Packet } from "./frames.ts";
import type { DropReason } from "./monitor.ts";

/** What {@linkcode CacheHub.addConnection} takes: Hono's stream, `streamSSE`'s, or your own. */
export interface SSEStream {
  /** Writes one event. The hub waits for each write before the next, and gives up if one fails. */
  writeSSE(message: HubMessage): void | Promise<void>;
  /** Ends the response, so that a client whom the hub lets go reconnects at once. */
  close?(): unknown;
}

/** How a hub writes to one connection. No method throws, or waits for the reader. */
export interface Sink {
  /** Bytes that the reader has not been ready for. */
  readonly backlog: number;
  /** Returns a promise if the packet is handed on later. */
  send(packet: Packet): void | Promise<void>;
  /** Ends the stream after its backlog. */
  close(): void | Promise<void>;
  /** Ends the stream without its backlog, and has the hub remove it. A client that left has no `reason`. */
  drop(reason?: DropReason): void;
  /** Gives the stream back to its owner. */
  detach(): void;
}

/** Tells the hub that a stream has ended. */
export type OnEnd = (reason?: DropReason) => void;

/** What Hono's stream has besides. Its writes never fail, even once the client has left. */
interface HonoStream {
  aborted?: boolean;
  closed?: boolean;
}

/** The sink for a stream that the application opened, which takes one message at a time. */
export class ExternalSink implements Sink {
  backlog = 0;
  readonly #stream: SSEStream & HonoStream;
  readonly #onEnd: OnEnd;
  #queue: HubMessage[] = [];
  #writing?: Promise<void>;
  #closing = false;

  constructor(stream: SSEStream, onEnd: OnEnd) {
    this.#stream = stream;
    this.#onEnd = onEnd;
  }

  send({ messages }: Pick<Packet, "messages">): Promise<void> {
    for (const message of messages) {
      this.#queue.push(message);
      this.backlog += lengthOf(message);
    }
    return this.#writing ??= this.#write();
  }

  close(): Promise<void> {
    this.#closing = true;
    // A stream that cannot be ended can still be told to rely on the hub no longer.
    return this.send({
      messages: this.#stream.close ? [] : [{ event: RESET, data: "{}", id: "" }],
    });
  }

  drop(reason?: DropReason): void {
    this.#discard();
    // The write under way may never finish, so the end does not wait for it.
    if (this.#stream.close) this.#end();
    else this.close();
    this.#onEnd(reason);
  }

  detach(): void {
    if (!this.#closing) this.#discard();
  }

  async #write(): Promise<void> {
    // Lets `send` set `#writing` first, and keeps the application's code out of a fan-out.
    await undefined;
    try {
      for (let message; (message = this.#queue.shift());) {
        if (this.#stream.aborted || this.#stream.closed) throw new Error("The stream has ended");
        this.backlog -= lengthOf(message);
        await this.#stream.writeSSE({ ...message });
      }
    } catch {
      this.#discard();
      this.#closing = true;
      this.#onEnd();
    }
    this.#writing = undefined;
    if (this.#closing) this.#end();
  }

  #discard(): void {
    this.#queue = [];
    this.backlog = 0;
  }

  async #end(): Promise<void> {
    try {
      await this.#stream.close?.();
    } catch { /* It has ended already. */ }
  }
}

function lengthOf({ event, data, id = "" }: HubMessage): number {
  return event.length + data.length + id.length;
}
