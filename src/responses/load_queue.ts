/** One request's part in a {@linkcode LoadQueue}. */
export interface Caller<Result> {
  /** Aborts when the caller leaves. */
  signal: AbortSignal;
  /** Loads for all who wait. Its signal aborts when the time is up. */
  load(signal: AbortSignal): Promise<Result>;
  /** Whether what another caller loaded will do for this one. */
  accepts(result: Result): boolean;
  /** Gets this caller's own result, if that comes when it no longer waits. */
  discard(result: Result): void;
}

/** Why a caller got no result, though no load threw. */
export type NoResult = "left" | "timeout";

interface Waiter<Result> {
  caller: Caller<Result>;
  /** Makes this the next to load. */
  promote(): void;
  resolve(outcome: Result | NoResult): void;
  reject(error: unknown): void;
}

/** A caller may sit out a load that hangs and then run one, but does not queue for ever. */
const MAX_WAIT_IN_TIMEOUTS = 3;
// After a load that several callers shared, more are likely on their way. The next load waits for
// them, or a quick synchronous query would run again for every few that trickle in.
const REST_IN_LOADS = 4;
const MAX_REST = 100;

/**
 * Runs one load at a time for each key. A caller shares only a load that starts after it came, since
 * a running one may have read its data before the change that the caller has heard of:
 *
 *     load 1 reads v1 ──── v2 is written and announced ──── caller comes ──── load 1 ends
 */
export class LoadQueue<Result> {
  #timeout: number;
  /** Who waits, in order of arrival. A key is here while someone has the turn to load it. */
  #lines = new Map<string, Set<Waiter<Result>>>();
  #restsUntil = new Map<string, number>();

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  async join(key: string, caller: Caller<Result>): Promise<Result | NoResult> {
    if (caller.signal.aborted) return "left";
    const isIdle = !this.#lines.has(key);
    const line = this.#lines.get(key) ?? new Set();
    this.#lines.set(key, line);

    const turn = deferred<void>();
    const outcome = deferred<Result | NoResult>();
    const waiter: Waiter<Result> = {
      caller,
      promote: turn.resolve,
      resolve(result) {
        line.delete(waiter);
        outcome.resolve(result);
      },
      reject(error) {
        line.delete(waiter);
        outcome.reject(error);
      },
    };
    line.add(waiter);
    // Chained here, so that a load runs in its own caller's AsyncLocalStorage context.
    turn.promise.then(() => this.#takeTurn(key, line, waiter));
    if (isIdle) waiter.promote();

    const leave = () => waiter.resolve("left");
    const patience = this.#timeout * MAX_WAIT_IN_TIMEOUTS + MAX_REST;
    const timer = setTimeout(() => waiter.resolve("timeout"), patience);
    caller.signal.addEventListener("abort", leave);
    try {
      return await outcome.promise;
    } finally {
      clearTimeout(timer);
      caller.signal.removeEventListener("abort", leave);
    }
  }

  async #takeTurn(key: string, line: Set<Waiter<Result>>, owner: Waiter<Result>): Promise<void> {
    // Even with no rest due, a timer lets in the requests that the server has already received.
    const rest = (this.#restsUntil.get(key) ?? 0) - performance.now();
    await new Promise((resolve) => setTimeout(resolve, Math.max(rest, 0)));
    if (line.has(owner)) {
      const started = performance.now();
      const served = await this.#serve(line, owner);
      if (served > 1) this.#rest(key, (performance.now() - started) * REST_IN_LOADS);
    }
    const [next] = line;
    if (next) next.promote();
    else this.#lines.delete(key);
  }

  /** Runs the owner's load for all who wait now. Returns how many got its result. */
  async #serve(line: Set<Waiter<Result>>, owner: Waiter<Result>): Promise<number> {
    const waiters = [...line];
    try {
      const result = await this.#loadInTime(owner.caller);
      if (result === "timeout") {
        for (const waiter of waiters) waiter.resolve(result);
        return 0;
      }
      if (!line.has(owner)) owner.caller.discard(result);
      const served = waiters.filter((waiter) => waiter === owner || waiter.caller.accepts(result));
      for (const waiter of served) waiter.resolve(result);
      return served.length;
    } catch (error) {
      // A load may follow its own request's signal. Then the others stay, for a load of their own.
      if (!owner.caller.signal.aborted) waiters.forEach((waiter) => waiter.reject(error));
      return 0;
    }
  }

  #loadInTime(caller: Caller<Result>): Promise<Result | "timeout"> {
    return new Promise((resolve, reject) => {
      const limit = new AbortController();
      const timer = setTimeout(() => {
        resolve("timeout");
        limit.abort(new DOMException(`The load took over ${this.#timeout} ms`, "TimeoutError"));
      }, this.#timeout);
      caller.load(limit.signal).then((result) => {
        if (limit.signal.aborted) caller.discard(result);
        resolve(result);
      }, reject).finally(() => clearTimeout(timer));
    });
  }

  #rest(key: string, duration: number): void {
    const now = performance.now();
    for (const [other, until] of this.#restsUntil) {
      if (until <= now) this.#restsUntil.delete(other);
    }
    this.#restsUntil.set(key, now + Math.min(duration, MAX_REST));
  }
}

/** `Promise.withResolvers`, which Node 20 lacks. */
function deferred<Value>() {
  let resolve!: (value: Value) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<Value>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}
