import type { Source } from "../cache/events.ts";
import type { Delivery, Reader } from "../cache/reader.ts";
import { isGone, toResponse } from "../http/entry.ts";
import { toJson } from "../http/json.ts";
import { guarded, log } from "../runtime/callbacks.ts";

/** What is known of an emitted value. */
export interface EmissionInfo {
  /** Where it came from. */
  source: Source;
  /** Whether it may be out of date, in which case it is being revalidated. */
  stale: boolean;
  /** `performance.now()` when the request behind it began, or `-Infinity` if not on this page. */
  requestedAt: number;
  /** With optimistic JSON: the same without its optimistic updates. */
  confirmed?: unknown;
}

/**
 * The values of one request over time. It starts with its first observer and stays live.
 *
 * It also works with `for await` and RxJS `from()`. An error would end those, so they are not told
 * of a failed refresh while the last value stands.
 */
export interface CacheObservable<T> extends AsyncIterable<T> {
  /**
   * Calls `next` with each value until the returned function is called. An error ends nothing.
   * `confirmed` gets the same value again when a revalidation finds it unchanged.
   */
  observe(
    next: (value: T, info: EmissionInfo) => void,
    error?: (error: Error) => void,
    confirmed?: (value: T, info: EmissionInfo) => void,
  ): () => void;
  /** The same request as JSON, parsed once for all observers. A non-2xx is an `HttpError`. */
  json<Data = unknown>(): CacheObservable<Data>;
}

/** Where an observable's entries come from: a read or a write. */
export interface EntrySource {
  method: string;
  url: string;
  signal?: AbortSignal;
  start(reader: Reader): () => void;
}

type Listener<T> = (value: T, info: EmissionInfo) => void;

interface Listeners<T> {
  next: Listener<T>;
  confirmed?: Listener<T>;
  error?(error: Error): void;
  /** An error ends this observer, so one that leaves its value standing is kept from it. */
  endsOnError?: boolean;
}

interface Observer<T> {
  next?(value: T): void;
  error?(error: unknown): void;
}

/** Where RxJS looks for an observable of another library. */
const INTEROP: symbol | string = (Symbol as { observable?: symbol }).observable ?? "@@observable";

export class Observable<T> implements CacheObservable<T> {
  readonly #source: EntrySource;
  readonly #isJson: boolean;
  #observers = 0;

  constructor(entries: EntrySource, isJson = false) {
    this.#source = entries;
    this.#isJson = isJson;
  }

  observe(next: Listener<T>, error?: (error: Error) => void, confirmed?: Listener<T>): () => void {
    return this.#start({ next, error, confirmed });
  }

  json<Data>(): CacheObservable<Data> {
    return new Observable(this.#source, true);
  }

  subscribe(observer: Observer<T>): { unsubscribe(): void } {
    const unsubscribe = this.#start({
      next: (value) => observer.next?.(value),
      error(error) {
        unsubscribe();
        observer.error?.(error);
      },
      endsOnError: true,
    });
    return { unsubscribe };
  }

  [INTEROP](): this {
    return this;
  }

  /** A loop that falls behind skips to the latest value. */
  async *[Symbol.asyncIterator](): AsyncIterator<T> {
    let latest: { value: T } | undefined;
    let failure: { error: Error } | undefined;
    let wake: (() => void) | undefined;
    const stop = this.#start({
      next(value) {
        latest = { value };
        wake?.();
      },
      error(error) {
        failure = { error };
        wake?.();
      },
      endsOnError: true,
    });
    try {
      while (true) {
        const taken = latest;
        latest = undefined;
        if (taken) yield taken.value;
        else if (failure) throw failure.error;
        else await new Promise<void>((resolve) => wake = resolve);
      }
    } finally {
      stop();
    }
  }

  #start({ next, confirmed, error, endsOnError }: Listeners<T>): () => void {
    const entries = this.#source;
    let isActive = true;
    let hasValue = false;

    const fail = (reason: unknown, leavesValue?: boolean) => {
      if (!isActive || endsOnError && leavesValue && hasValue) return;
      if (error) guarded(error, reason as Error);
      // An abort was asked for, so it is not logged.
      else if (!entries.signal?.aborted && (reason as Error).name !== "AbortError") log(reason);
    };
    const passTo = (listener: Listener<T>) => ({ entry, base, source, stale }: Delivery) => {
      const info: EmissionInfo = { source, stale, requestedAt: entry.requestedAt };
      let value;
      try {
        value = this.#isJson ? toJson(entry, entries) : toResponse(entry);
        if (this.#isJson && entry !== base) info.confirmed = toJson(base, entries);
      } catch (reason) {
        return fail(reason, !isGone(entry));
      }
      hasValue = true;
      if (isActive) guarded(listener, value as T, info);
    };

    const stop = entries.start({
      kind: this.#observers++ ? "lateObserver" : "observer",
      needs: this.#isJson ? "json" : "response",
      next: passTo(next),
      confirmed: confirmed && passTo(confirmed),
      failed: (reason) => fail(reason, true),
      ended: fail,
    });
    return () => {
      if (!isActive) return;
      isActive = false;
      this.#observers--;
      stop();
    };
  }
}
