import type { HubEvent, LoggedEvent } from "../hub/backplane.ts";
import { isEventName } from "../hub/frames.ts";
import { INVALIDATE, MAX_EVENT_LENGTH, parseList, RESET, RESUMED } from "../wire/events.ts";

/** An event in a server's log. One named `reset` stands for events that were lost. */
export interface Entry extends LoggedEvent {
  /** Where the server keeps it. Unlike an id, a position may be used again after a loss. */
  position: string;
}

/** A server that keeps a log of events. */
export interface LogServer {
  /** What errors call it. */
  readonly name: string;
  /** Begins to connect. */
  open(): Link;
  /** Whether the id `a` names a later position than `b`, in the same run of the server. */
  isAfter(a: string, b: string): boolean;
}

/** One connection to a {@linkcode LogServer}. It never reconnects. */
export interface Link {
  /** Resolves when the other methods may be called. */
  readonly ready: Promise<unknown>;
  /** Appends events in order, and names each to `onStored` once the server has it. */
  append(events: HubEvent[], onStored: (event: HubEvent) => void): Promise<unknown>;
  /** A page of entries that begins at the position of `last`. `wait` allows a pause for news. */
  readFrom(last: Entry, wait: boolean): Promise<Entry[]>;
  /** The latest entries, oldest first: at least one, and at most `count`. */
  tail(count: number): Promise<Entry[]>;
  /** Disconnects. Every call, pending or to come, fails with `reason`. */
  end(reason?: unknown): void;
}

/** A failure that will last until somebody acts on its message. */
export class SetupError extends Error {}

export const BREAK: HubEvent = { event: RESET, data: "" };

/** Reads what any program may have written. What makes no sense may have been an invalidation. */
export function toEvent({ event, data, to }: Record<string, unknown>): HubEvent {
  if (!isEventName(event) || event === RESUMED || typeof data !== "string") return BREAK;
  if (to !== undefined && typeof to !== "string") return BREAK;
  const fits = data.length <= MAX_EVENT_LENGTH;
  if (event === INVALIDATE && !(fits && parseList(data))) return { event, data: '["*"]', to };
  return fits ? { event, data, to } : BREAK;
}
