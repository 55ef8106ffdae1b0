import { createParser } from "eventsource-parser";
import { RequestError } from "../http/errors.ts";
import { backoff } from "../http/retry.ts";
import { Alarm } from "../runtime/timers.ts";
import { MAX_EVENT_LENGTH } from "../wire/events.ts";
import { Continuity, type ContinuityParts } from "./continuity.ts";
import { detectBuffering, polling } from "./polling.ts";
import type { StreamListener, StreamTransport } from "./stream.ts";

export interface ReconnectorParts extends ContinuityParts {
  /** How long an attempt may take to open. */
  timeout: number;
  onError(error: unknown): void;
}

/** How long a server that names no heartbeat may be silent. */
const SILENCE_TIMEOUT_MS = 75_000;

/** Keeps one stream open, by trying again whenever it ends, fails or falls silent. */
export class Reconnector {
  readonly transport: StreamTransport;
  readonly #parts: ReconnectorParts;
  readonly #endpoint: URL;
  /** Ends a silence, or the pause between two attempts. */
  readonly #alarm = new Alarm();
  #retryDelay = 1000;
  #failures = 0;
  #stopAttempt?: () => void;
  #continuity?: Continuity;

  constructor(parts: ReconnectorParts, endpoint: URL, transport: StreamTransport) {
    this.#parts = parts;
    this.#endpoint = endpoint;
    this.transport = transport;
  }

  get lastId(): string | undefined {
    return this.#continuity?.lastId;
  }

  stop(): void {
    this.#continuity = undefined;
    this.#alarm.clear();
    this.#stopAttempt?.();
  }

  /**
   * Ends the current attempt or pause, and begins a new attempt. If an attempt never opens,
   * `stepDown` is called instead of the next, so that a tab with valid credentials can take over.
   * Each attempt tries a stream before it polls, since the network may have changed.
   */
  async start(listener: StreamListener, stepDown?: () => void, polls = false): Promise<void> {
    this.stop();
    const { timeout, onError, invalidations } = this.#parts;
    const endpoint = this.#endpoint;
    const abort = new AbortController();
    const { signal } = abort;
    const continuity = new Continuity(this.#parts, endpoint, listener);
    const restart = () => this.start(listener, stepDown);
    let next = stepDown ?? restart;
    let pause = 0;
    this.#continuity = continuity;
    this.#stopAttempt = () => {
      continuity.stop();
      abort.abort();
    };

    const end = (cause?: unknown) => {
      if (signal.aborted) return;
      this.stop();
      continuity.ended();
      if (continuity.isDecided) this.#failures = 0;
      const delay = pause * (1 + Math.random() / 2) + backoff(this.#retryDelay, this.#failures++);
      this.#alarm.set(next, delay);
      if (cause) onError(cause);
      listener.status({ state: "connecting", failed: true });
    };
    const errorOf = (reason: string) => new RequestError("GET", endpoint.href, reason);
    const expectWithin = (limit: number) => {
      if (!signal.aborted) this.#alarm.set(() => end(errorOf("the stream is silent")), limit);
    };
    const parser = createParser({
      maxBufferSize: MAX_EVENT_LENGTH * 2,
      onEvent: (event) => signal.aborted || continuity.apply(event),
      onRetry: (delay) => this.#retryDelay = Math.max(delay, 10),
      onError({ type }) {
        if (type !== "max-buffer-size-exceeded") return;
        // Replay would bring the same event again.
        continuity.moveCursor(undefined);
        end(errorOf("an event is too long"));
      },
    });
    let isReported = false;
    const buffering = {
      canPoll: () => this.start(listener, stepDown, true),
      cannotHear: () => {
        this.#failures = 0;
        invalidations.invalidate(["*"], "gap");
        // The headers count as held back too, so the end of this attempt is a gap as well.
        continuity.isOpen = true;
        if (isReported) return;
        isReported = true;
        onError(
          errorOf(
            "the stream is open but has sent no byte: a proxy or compression may hold it back",
          ),
        );
      },
    };

    try {
      expectWithin(timeout);
      listener.status({ state: "connecting" });
      const cursor = await continuity.cursor();
      signal.throwIfAborted();
      const noteText = polls || endpoint.protocol.startsWith("ws")
        ? undefined
        : detectBuffering(this.transport, () => continuity.isOpen, buffering, signal);
      const transport = polls ? polling(this.transport, () => continuity.lastId) : this.transport;
      await transport({
        cursor,
        signal,
        retryAfter: (asked) => pause = asked,
        opened: () => {
          next = restart;
          expectWithin(SILENCE_TIMEOUT_MS);
          continuity.opened();
        },
        received(text) {
          noteText?.(text);
          if (!signal.aborted) parser.feed(text);
          const { heartbeat } = continuity;
          expectWithin(heartbeat ? heartbeat * 2.5 + 1000 : SILENCE_TIMEOUT_MS);
        },
      });
      end();
    } catch (cause) {
      end(cause);
    }
  }
}
