import type { Stream } from "../cache/trust.ts";
import { RequestError } from "../http/errors.ts";
import { backoff } from "../http/retry.ts";
import { ignore } from "../runtime/callbacks.ts";
import { Alarm } from "../runtime/timers.ts";
import { Continuity, type ContinuityParts } from "./continuity.ts";
import { eventParser } from "./event_parser.ts";
import type { StreamListener } from "./stream_listener.ts";
import type { StreamTransport } from "./stream_transport.ts";

export interface ReconnectorParts extends ContinuityParts {
  /** How long a try may take to open. */
  timeout: number;
  onError(error: unknown): void;
}

/** How long a server that names no heartbeat may be silent. */
const DEFAULT_SILENCE = 75_000;
/** How long an open stream may go without its first byte before that is reported. */
const FIRST_BYTE = 5000;

/** Keeps one stream open, by trying again whenever it ends, fails or falls silent. */
export class Reconnector {
  readonly #parts: ReconnectorParts;
  readonly #endpoint: URL;
  readonly #transport: StreamTransport;
  /** Ends a silence, or the pause between two tries. */
  readonly #alarm = new Alarm();
  #base = 1000;
  #failures = 0;
  #stopTry?: () => void;
  #continuity?: Continuity;

  constructor(parts: ReconnectorParts, endpoint: URL, transport: StreamTransport) {
    this.#parts = parts;
    this.#endpoint = endpoint;
    this.#transport = transport;
  }

  get lastId(): string | undefined {
    return this.#continuity?.lastId;
  }

  readonly listenFrom: Stream["listenFrom"] = (cursor, signal, received) => {
    const endpoint = this.#endpoint;
    return this.#transport({
      endpoint,
      cursor,
      signal,
      received,
      opened: ignore,
      retryAfter: ignore,
    });
  };

  stop(): void {
    this.#continuity = undefined;
    this.#alarm.clear();
    this.#stopTry?.();
  }

  /**
   * Drops the present try, or the pause after it, and begins the next. After one that never opened,
   * `giveWay` is called in place of the next, so that a tab with better credentials can have a go.
   */
  async start(listener: StreamListener, giveWay?: () => void): Promise<void> {
    this.stop();
    const { timeout, onError } = this.#parts;
    const endpoint = this.#endpoint;
    const abort = new AbortController();
    const { signal } = abort;
    const continuity = new Continuity(this.#parts, endpoint, listener);
    const restart = () => this.start(listener, giveWay);
    let next = giveWay ?? restart;
    let pause = 0;
    this.#continuity = continuity;
    this.#stopTry = () => {
      continuity.stop();
      abort.abort();
    };

    const end = (cause?: unknown) => {
      if (signal.aborted) return;
      this.stop();
      continuity.ended();
      if (continuity.isDecided) this.#failures = 0;
      const delay = pause * (1 + Math.random() / 2) + backoff(this.#base, this.#failures++);
      this.#alarm.set(next, delay);
      if (cause) onError(cause);
      listener.status({ state: "connecting", failed: true });
    };
    const errorOf = (reason: string) => new RequestError("GET", endpoint.href, reason);
    const expect = (limit: number) => {
      if (!signal.aborted) this.#alarm.set(() => end(errorOf("the stream is silent")), limit);
    };
    const parse = eventParser({
      event(event) {
        if (!signal.aborted) continuity.hear(event);
      },
      retry: (delay) => this.#base = Math.max(delay, 10),
      overflow() {
        // Replay would bring the same event again.
        continuity.forget();
        end(errorOf("an event is too long"));
      },
    });
    const reportNoByte = () => {
      expect(DEFAULT_SILENCE - FIRST_BYTE);
      onError(errorOf("the stream is open but has sent no byte: compression may hold it back"));
    };

    try {
      expect(timeout);
      listener.status({ state: "connecting" });
      const cursor = await continuity.cursor();
      signal.throwIfAborted();
      await this.#transport({
        endpoint,
        cursor,
        signal,
        retryAfter: (asked) => pause = asked,
        opened: () => {
          next = restart;
          this.#alarm.set(reportNoByte, FIRST_BYTE);
          continuity.opened();
        },
        received(text) {
          if (!signal.aborted) parse(text);
          const { heartbeat } = continuity;
          expect(heartbeat ? heartbeat * 2.5 + 1000 : DEFAULT_SILENCE);
        },
      });
      end();
    } catch (cause) {
      end(cause);
    }
  }
}
