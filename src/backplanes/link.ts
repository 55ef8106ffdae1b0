import type { HubEvent, LoggedEvent } from "../hub/backplane.ts";
import { isEventName } from "../hub/frames.ts";
import { later } from "../runtime/timers.ts";
import { INVALIDATE, MAX_EVENT_LENGTH, parseList, RESET, RESUMED } from "../wire/events.ts";

/** An event in a server's log. */
export interface LogEntry extends LoggedEvent {
  /** Where the server keeps it. Unlike an id, a position may be used again after a loss. */
  position: string;
}

/** A server that keeps a log of events. */
export interface LogServer {
  /** What errors call it. */
  readonly name: string;
  /** Begins to connect. `warn` reports a fault that does not stop the link from working. */
  open(warn: (message: string) => void): LogLink;
  /** Whether the id `a` names a later position than `b`, in the same run of the server. */
  isAfter(a: string, b: string): boolean;
}

/** A link that is silent for this long is taken for dead. */
export const LINK_TIMEOUT_MS = 5000;

export const MAX_PAGE_ENTRIES = 1000;
/** A read stops at the entry that passes this, so that it fits in memory and in the timeout. */
export const MAX_PAGE_BYTES = 2 ** 19;

/** About how much room an event takes. */
export function lengthOf({ event, data, to = "" }: HubEvent): number {
  return event.length + data.length + to.length;
}

/** One connection to a {@linkcode LogServer}. Its first error or timeout ends it for good. */
export abstract class LogLink {
  readonly #rejecters = new Set<(error: unknown) => void>();
  #endReason?: unknown;

  /** Resolves when the other methods may be called. */
  abstract readonly ready: Promise<unknown>;
  /** Appends events in order, and passes each to `onStored` once the server has it. */
  abstract append(events: HubEvent[], onStored: (event: HubEvent) => void): Promise<unknown>;
  /** A page of entries that begins with `last`. With `wait`, it may wait for new entries. */
  abstract readFrom(last: LogEntry, wait: boolean): Promise<LogEntry[]>;
  /** The latest entries, oldest first: at least one, and no more than a hub would keep. */
  abstract tail(count: number): Promise<LogEntry[]>;
  protected abstract disconnect(): void;

  get ended(): boolean {
    return this.#endReason !== undefined;
  }

  /** Disconnects. Every call, pending or to come, fails with `reason`. */
  end(reason: unknown = new Error("The connection closed")): void {
    if (this.ended) return;
    this.#endReason = reason;
    for (const reject of this.#rejecters) reject(reason);
    this.disconnect();
  }

  /** Settles as `task` does, unless the link ends first. A task that takes too long ends it. */
  protected withTimeout<T>(task: () => Promise<T>): Promise<T> {
    if (this.ended) return Promise.reject(this.#endReason);
    const onTimeout = () => this.end(new Error(`No answer in ${LINK_TIMEOUT_MS} ms`));
    const cancelTimeout = later(onTimeout, LINK_TIMEOUT_MS);
    let rejecter: (error: unknown) => void;
    return new Promise<T>((resolve, reject) => {
      this.#rejecters.add(rejecter = reject);
      task().then(resolve, reject);
    }).finally(() => {
      cancelTimeout();
      this.#rejecters.delete(rejecter);
    });
  }
}

/** A failure that will last until somebody acts on its message. */
export class SetupError extends Error {}

/** Stands in the log for events that were lost, and makes every hub reset its clients. */
export const GAP_EVENT: HubEvent = { event: RESET, data: "" };

/** Validates an entry, which any program may have written. A bad one may hide an invalidation. */
export function toEvent({ event, data, to }: Record<string, unknown>): HubEvent {
  if (!isEventName(event) || event === RESUMED || typeof data !== "string") return GAP_EVENT;
  if (to !== undefined && typeof to !== "string") return GAP_EVENT;
  const fits = data.length <= MAX_EVENT_LENGTH;
  if (event === INVALIDATE && !(fits && parseList(data))) return { event, data: '["*"]', to };
  return fits ? { event, data, to } : GAP_EVENT;
}
