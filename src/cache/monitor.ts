import { RequestError } from "../http/errors.ts";
import { guarded } from "../runtime/callbacks.ts";
import type { ClientEvent, Stats } from "./events.ts";

type Listener = (event: ClientEvent) => void;

/** A client's counters and its event feed. */
export class Monitor {
  readonly stats: Stats = {
    hits: 0,
    misses: 0,
    requests: 0,
    revalidations: 0,
    notModified: 0,
    bytes: 0,
    evictions: 0,
    errors: 0,
    duration: 0,
  };
  /** Unset while nobody listens, so that `emit?.({ … })` does not even build the event. */
  emit?: Listener;
  readonly #listeners = new Set<Listener>();
  readonly #told = new WeakSet<Error>();
  readonly #onError?: (error: Error) => void;

  constructor(onError?: (error: Error) => void) {
    this.#onError = onError;
  }

  /** Hears each event. Returns a function that stops. */
  listen(listener: Listener): () => void {
    const own: Listener = (event) => guarded(listener, event);
    this.#listeners.add(own);
    this.emit = (event) => this.#listeners.forEach((each) => each(event));
    return () => {
      this.#listeners.delete(own);
      if (!this.#listeners.size) this.emit = undefined;
    };
  }

  readonly failed = (error: unknown): void => {
    this.stats.errors++;
    this.emit?.({ type: "error", error });
  };

  /** Passes a failed read or write to the client's `onError`. `failed` is for each of its tries. */
  readonly tellUser = (error: unknown): void => {
    // A mutation may throw the error of a request that it made through the client.
    if (!this.#onError || this.#told.has(error as Error)) return;
    if (error instanceof RequestError) this.#told.add(error);
    guarded(this.#onError, error as Error);
  };

  evicted(url: string, source: "memory" | "storage"): void {
    this.stats.evictions++;
    this.emit?.({ type: "evict", url, source });
  }
}
