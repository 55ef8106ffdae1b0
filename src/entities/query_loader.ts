import { Call, type CallListener } from "./call.ts";
import { equal } from "./equal.ts";
import { toError } from "./errors.ts";
import { type Received, ResponseWriter } from "./response_writer.ts";
import type { Table } from "./table.ts";

/** How the latest request of a query stands. */
export type ListQueryStatus =
  | { status: "idle" }
  | { status: "fetching" }
  | { status: "error"; error: Error };

/**
 * What a fetcher returns: a value, an observable that the query follows until it is disposed, or a
 * promise of either. `observe` is the form of `client.fetch(url).json()`, where an error ends nothing.
 */
export type FetcherResult<Value> =
  | Value
  | PromiseLike<FetcherResult<Value>>
  | {
    observe(
      next: (value: Value, info?: { requestedAt?: number; source?: string }) => void,
      error: (error: unknown) => void,
      unchanged: (value: Value, info?: { requestedAt?: number; source?: string }) => void,
    ): () => void;
  }
  | {
    subscribe(
      observer: { next(value: Value): void; error(error: unknown): void; complete(): void },
    ): { unsubscribe(): void };
  };

/** The query that a loader works for. */
interface LoadedQuery<Entity> {
  /** The id that is asked for. Without one, the fetcher gives an array. */
  key?: string;
  fetcher(): unknown;
  /** Called in the batch that wrote the rows. */
  receive?(received: Received<Entity>): void;
  /** Called when `status` may have changed, after the rows were announced. */
  report?(): void;
}

/** Carries what a query's fetcher delivers into the table, and lets the latest request win. */
export class QueryLoader<Entity> {
  status: ListQueryStatus = { status: "idle" };
  #table: Table<Entity>;
  #writer: ResponseWriter<Entity>;
  /** Unset once the loader has stopped. */
  #query: LoadedQuery<Entity> | undefined;
  /** One for each `start` that may still deliver, oldest first. */
  #requests = new Set<CallListener>();
  #latest: CallListener | undefined;

  constructor(table: Table<Entity>, query: LoadedQuery<Entity>) {
    this.#table = table;
    this.#writer = new ResponseWriter(table, query.key);
    this.#query = query;
  }

  /** Calls the fetcher. Resolves with `result()` at its first value, and is safe to ignore. */
  start<Result>(result: () => Result): Promise<Result> {
    const promise = new Promise<Result>((resolve, reject) => {
      const settle = (error?: Error) => error ? reject(error) : resolve(result());
      const query = this.#query;
      if (query) this.#table.scheduler.batch(() => this.#request(query, settle));
      else settle();
    });
    promise.catch(() => {});
    return promise;
  }

  /** Like `start`, but stops at the first value. */
  once<Result>(result: () => Result): Promise<Result> {
    return this.start(result).finally(() => this.stop());
  }

  stop(): void {
    this.#query = undefined;
    this.#table.scheduler.batch(() => {
      this.#writer.retract();
      for (const request of this.#requests) request.end();
    });
  }

  #request(query: LoadedQuery<Entity>, settle: (error?: Error) => void): void {
    const table = this.#table;
    const shared = table.sharedCalls.get(query.key);
    const call = shared ?? new Call(table, query.key);
    // By the end of the batch, the query shows what the request brought.
    const settleSoon = (error?: Error) =>
      table.scheduler.defer(() => {
        table.sweep();
        settle(error);
      });

    const request: CallListener = {
      next: (value, asOf, info) => {
        try {
          const received = this.#writer.write(value, asOf, info);
          query.receive?.(received);
          request.finish();
        } catch (cause) {
          request.finish(toError(cause));
        }
      },
      // A failure overtakes earlier requests as a value does.
      finish: (error) => {
        if (request === this.#latest) {
          this.#setStatus(error ? { status: "error", error } : { status: "idle" });
        }
        for (const earlier of this.#requests) {
          if (earlier === request) break;
          earlier.end();
        }
        settleSoon(error);
      },
      end: () => {
        this.#requests.delete(request);
        call.leave(request);
        settleSoon(this.status.status === "error" ? this.status.error : undefined);
      },
    };
    this.#latest = request;
    this.#requests.add(request);
    this.#setStatus({ status: "fetching" });
    call.listeners.add(request);
    if (!shared) call.start(query.fetcher);
  }

  #setStatus(status: ListQueryStatus): void {
    if (!equal(status, this.status)) this.status = status;
    this.#table.scheduler.defer(() => this.#query?.report?.());
  }
}
