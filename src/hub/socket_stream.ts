import { guarded, log } from "../runtime/callbacks.ts";
import { checkMessage, type Packet, type SSEMessage, toFrames } from "./frames.ts";
import type { DropReason } from "./monitor.ts";
import { badArgument } from "./options.ts";
import type { OnEnd, Sink, SSEStream } from "./sink.ts";

/** The part of a WebSocket that {@linkcode CacheHub.accept} uses: Deno's, Bun's, `ws`'s, workerd's. */
export interface HubSocket {
  /** 0 while it connects, 1 while it is open. */
  readonly readyState: number;
  /** Bytes that were sent and have not yet left. */
  readonly bufferedAmount?: number;
  /** Bun's form of `bufferedAmount`. */
  getBufferedAmount?(): number;
  /** Sends a text frame. */
  send(text: string): unknown;
  /** Ends the connection, after what has been sent. */
  close(code?: number, reason?: string): unknown;
  /** Cuts the connection. */
  terminate?(): unknown;
  /** Listens to the connection. Bun's sockets report to the server's handlers instead. */
  addEventListener?(
    type: "open" | "message" | "close" | "error",
    listener: (event: object) => void,
  ): unknown;
}

const CONNECTING = 0;
const OPEN = 1;
/** Close codes, from IANA's registry. */
const NORMAL = 1000;
const GOING_AWAY = 1001;
const POLICY_VIOLATION = 1008;
const TRY_AGAIN_LATER = 1013;

/** A socket that holds less than this is ready for more, as a response's body is. */
const HIGH_WATER_MARK_BYTES = 16_384;

/** The protocol has no frames from the client, but a client's own keep-alives are tolerated. */
const MAX_INBOUND = { periodMs: 60_000, frames: 120, size: 65_536 };

export function checkSocket(socket: HubSocket): void {
  const isSocket = typeof socket?.send === "function" && typeof socket.close === "function" &&
    typeof socket.readyState === "number";
  if (!isSocket) throw badArgument("accept a socket", "expected a WebSocket", socket);
}

/** A WebSocket as a stream of events. Each text frame holds whole events, written as in SSE. */
export class SocketStream implements SSEStream, Sink {
  closed = false;
  readonly #socket: HubSocket;
  #hub?: { limit: number; onEnd: OnEnd };
  /** Bytes that the last write to a ready socket left buffered. They are no sign of a slow reader. */
  #allowance = 0;
  #inbound = { since: -Infinity, frames: 0, size: 0 };

  constructor(socket: HubSocket) {
    this.#socket = socket;
    socket.addEventListener?.("message", (event) => this.#limitInbound(event));
    // workerd leaves the answer to a client's close to the application.
    socket.addEventListener?.("close", () => this.#end(NORMAL));
    // `ws` throws an error that nobody listens to, such as that of a frame over its limit.
    socket.addEventListener?.("error", () => this.drop());
  }

  get backlog(): number {
    return Math.max(this.#buffered - this.#allowance, 0);
  }

  /** Deno's socket opens only once the application has returned the response to the upgrade. */
  whenOpen(task: () => void): void {
    if (this.#socket.readyState !== CONNECTING) return task();
    this.#socket.addEventListener?.("open", () => {
      try {
        task();
      } catch (error) {
        // A subclass has thrown, and no caller is left to catch it.
        log(error);
        this.drop();
      }
    });
  }

  writeSSE(message: SSEMessage): Promise<void> {
    checkMessage("write an event", message);
    if (this.#hub && this.backlog > this.#hub.limit) this.drop("slow");
    else this.#write(toFrames([message]));
    return Promise.resolve();
  }

  send(packet: Packet): void {
    this.#write(packet.frames);
  }

  close(): void {
    this.#end(GOING_AWAY);
  }

  /** Closes with the WebSocket's equivalent of a 503. */
  refuse(): void {
    this.#end(TRY_AGAIN_LATER);
  }

  drop(reason?: DropReason): void {
    // A close frame would wait behind all that the reader has not taken.
    if (!this.closed) guarded(() => this.#socket.terminate?.());
    this.#end(TRY_AGAIN_LATER, reason);
  }

  /** Puts the stream on a hub, which keeps it open until `detach`. */
  attach(limit: number, onEnd: OnEnd): this {
    if (this.#hub) throw new TypeError("Cannot add a connection: the socket is on another hub");
    this.#hub = { limit, onEnd };
    return this;
  }

  detach(): void {
    this.#hub = undefined;
    this.close();
  }

  get #buffered(): number {
    return this.#socket.getBufferedAmount?.() ?? this.#socket.bufferedAmount ?? 0;
  }

  #write(frames: string[]): void {
    if (this.closed) return;
    if (this.#socket.readyState !== OPEN) return this.#end(NORMAL);
    const wasReady = this.#buffered < HIGH_WATER_MARK_BYTES;
    try {
      for (const frame of frames) {
        // Bun answers 0 for a frame that it threw away, and no event may be skipped.
        if (this.#socket.send(frame) === 0) return this.drop("slow");
      }
    } catch {
      return this.drop();
    }
    if (wasReady) this.#allowance = this.#buffered;
  }

  #limitInbound(
    { data }: { data?: { length?: number; byteLength?: number; size?: number } },
  ): void {
    const now = performance.now();
    if (now - this.#inbound.since > MAX_INBOUND.periodMs) {
      this.#inbound = { since: now, frames: 0, size: 0 };
    }
    const inbound = this.#inbound;
    inbound.frames++;
    // Text, bytes or a Blob, by the runtime and the socket's `binaryType`.
    inbound.size += data?.length ?? data?.byteLength ?? data?.size ?? 0;
    const isTooMuch = inbound.frames > MAX_INBOUND.frames || inbound.size > MAX_INBOUND.size;
    if (isTooMuch) this.#end(POLICY_VIOLATION, "flooding");
  }

  #end(code: number, reason?: DropReason): void {
    if (this.closed) return;
    this.closed = true;
    try {
      this.#socket.close(code);
    } catch { /* It has ended already. */ }
    this.#hub?.onEnd(reason);
  }
}
