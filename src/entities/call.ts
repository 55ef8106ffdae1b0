import { toError } from "./errors.ts";
import type { Scheduler } from "./scheduler.ts";

/** What an `observe` source may say of a value. The cache client's `EmissionInfo` is one. */
export interface SourceInfo {
  requestedAt?: number;
  source?: string;
  /** With an optimistic value, the value without its updates. */
  confirmed?: unknown;
}

/** Hears the outcomes of a call, each inside a batch. */
export interface CallListener {
  /** `asOf` is when the value was requested. */
  next(value: unknown, asOf: number, info?: SourceInfo): void;
  /** An outcome without a value: a failure, or a source that ended without giving any. */
  finish(error?: Error): void;
  /** Nothing more will come. */
  end(): void;
}

/** The part of a table that keeps track of calls. */
export interface CallRegistry {
  readonly scheduler: Scheduler;
  /** The calls that may still deliver. */
  readonly calls: Set<Call>;
  /** By key, the unanswered call that another request for that entity may join. */
  readonly sharedCalls: Map<string | undefined, Call>;
  /** Rows have come from a cached read. Such a row may be stale once its read has ended. */
  usesCache: boolean;
}

/** Any result of a fetcher. An entity may well have fields of these names, but not functions. */
interface FetcherSource {
  then?: unknown;
  observe?(
    next: (value: unknown, info?: SourceInfo) => void,
    error: (cause: unknown) => void,
    unchanged: (value: unknown, info?: SourceInfo) => void,
  ): () => void;
  subscribe?(
    observer: { next(value: unknown): void; error(cause: unknown): void; complete(): void },
  ): { unsubscribe(): void };
}

/**
 * One call of a fetcher. It subscribes to the result once, however many listen, since a cold
 * observable sends a request for each subscriber. It ends when its last listener leaves.
 */
export class Call {
  /** No value that the call delivers from now on is older than this. */
  asOf: number;
  /** The call has had its first outcome. An observable may have more. */
  hasAnswered = false;
  readonly listeners: Set<CallListener> = new Set();
  #table: CallRegistry;
  #key: string | undefined;
  #began: number;
  #unsubscribe: (() => void) | undefined;

  /** With a `key`, other requests for that entity may join the call until it answers. */
  constructor(table: CallRegistry, key: string | undefined) {
    this.#table = table;
    this.#key = key;
    this.#began = table.scheduler.now();
    this.asOf = this.#began;
    table.calls.add(this);
    if (key !== undefined) table.sharedCalls.set(key, this);
  }

  /** Calls `fetcher` and follows its result. */
  start(fetcher: () => unknown): void {
    const next = (value: unknown, info?: SourceInfo) => {
      // A source that does not date its values is taken to push the later ones as they happen.
      const asOf = info?.requestedAt ??
        (this.hasAnswered ? this.#table.scheduler.now() : this.#began);
      this.asOf = info?.requestedAt ?? Infinity;
      this.#tell((listener) => listener.next(value, asOf, info));
    };
    const fail = (cause: unknown) => this.#tell((listener) => listener.finish(toError(cause)));
    const complete = () => {
      if (!this.hasAnswered) this.#tell((listener) => listener.finish());
      this.#tell((listener) => listener.end());
    };
    const error = (cause: unknown) => {
      fail(cause);
      complete();
    };

    try {
      const source = fetcher() as FetcherSource | null | undefined;
      if (typeof source?.then === "function") {
        Promise.resolve(source).then((result) => this.start(() => result), error);
      } else if (typeof source?.observe === "function") {
        this.#table.usesCache = true;
        // The source's first value may be a stored one, of any age.
        this.asOf = -Infinity;
        // An unchanged value counts too: it is now known to be newer than some rows of the table.
        this.#unsubscribe = source.observe(next, fail, next);
      } else if (typeof source?.subscribe === "function") {
        const subscription = source.subscribe({ next, error, complete });
        this.#unsubscribe = () => subscription.unsubscribe();
      } else {
        next(source);
        complete();
      }
      if (this.listeners.size === 0) this.#unsubscribe?.();
    } catch (cause) {
      error(cause);
    }
  }

  leave(listener: CallListener): void {
    this.listeners.delete(listener);
    if (this.listeners.size > 0) return;
    this.#stopSharing();
    this.#table.calls.delete(this);
    this.#unsubscribe?.();
  }

  #tell(deliver: (listener: CallListener) => void): void {
    this.hasAnswered = true;
    this.#stopSharing();
    this.#table.scheduler.batch(() => this.listeners.forEach(deliver));
  }

  #stopSharing(): void {
    const { sharedCalls } = this.#table;
    if (sharedCalls.get(this.#key) === this) sharedCalls.delete(this.#key);
  }
}
