import { guarded } from "../runtime/callbacks.ts";
import { badArgument } from "./options.ts";

/** What a hub has counted since it was made. No count ever goes down. */
export interface HubCounters {
  /** Connections that it took. */
  accepted: number;
  /** Connections that it turned away, being full or closed. */
  refused: number;
  /** Connections that it cut for reading too slowly, or for sending too much. */
  dropped: number;
  /** Connections that `disconnect` ended here. */
  disconnected: number;
  /** Connections that were replayed all that they had missed. */
  resumed: number;
  /** Times that it told a connection to revalidate, apart from those that came with no cursor. */
  resets: number;
  /** Events that it was given to send. */
  published: number;
  /** Events that reached it through the log, its own included. */
  received: number;
  /** Times that the log went out of reach. */
  outages: number;
  /** Times that the log turned out to have lost events. */
  gaps: number;
}

/** A hub's state and counters at one moment. */
export interface HubStats extends HubCounters {
  /** Connections that are open. */
  connections: number;
  /** Whether the hub is following its log. False until it first reaches it, and once it is closed. */
  reachable: boolean;
  /** Events of this hub that the log has yet to store. */
  unsent: number;
}

/** Why a hub cut a connection: it read too slowly, or its WebSocket sent too much. */
export type DropReason = "slow" | "flooding";

/** What {@linkcode CacheHub.onEvent} reports. */
export type HubStatusEvent =
  | { type: "dropped"; reason: DropReason; channels: string[] }
  | { type: "refused"; reason: "full" | "closed" }
  | { type: "disconnected"; channels: string[] }
  | { type: "outage"; error: unknown }
  | { type: "recovery"; durationMs: number }
  | { type: "gap" };

const COUNTER_OF: Partial<Record<HubStatusEvent["type"], keyof HubCounters>> = {
  dropped: "dropped",
  refused: "refused",
  disconnected: "disconnected",
  outage: "outages",
  gap: "gaps",
};

/** Counts what happens to a hub, and tells its listeners. */
export class Monitor {
  readonly counters: HubCounters = {
    accepted: 0,
    refused: 0,
    dropped: 0,
    disconnected: 0,
    resumed: 0,
    resets: 0,
    published: 0,
    received: 0,
    outages: 0,
    gaps: 0,
  };
  readonly #listeners = new Set<(event: HubStatusEvent) => unknown>();
  #outageBeganAt?: number;

  listen(listener: (event: HubStatusEvent) => unknown): () => void {
    if (typeof listener !== "function") {
      throw badArgument("listen to a hub", "the listener must be a function", listener);
    }
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  report(event: HubStatusEvent): void {
    const counter = COUNTER_OF[event.type];
    if (counter) this.counters[counter]++;
    // A listener may call the hub, which must not happen in the middle of a fan-out.
    queueMicrotask(() => [...this.#listeners].forEach((listener) => guarded(listener, event)));
  }

  /** Reports an outage, unless one is under way. */
  beginOutage(error: unknown = new Error("The log has not answered")): void {
    if (this.#outageBeganAt !== undefined) return;
    this.#outageBeganAt = performance.now();
    this.report({ type: "outage", error });
  }

  /** Reports a recovery, if an outage is under way. */
  endOutage(): void {
    if (this.#outageBeganAt === undefined) return;
    const durationMs = Math.round(performance.now() - this.#outageBeganAt);
    this.#outageBeganAt = undefined;
    this.report({ type: "recovery", durationMs });
  }
}
