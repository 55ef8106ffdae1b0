import { onAbort } from "../runtime/abort.ts";
import { type Groupable, Waiters } from "./waiters.ts";

/** One request's part in a {@linkcode LoadQueue}. */
export interface Caller<Result> extends Groupable {
  /** Aborts when the caller's client disconnects. */
  signal: AbortSignal;
  /** Loads for all who wait. Its signal aborts when the time is up. */
  load(signal: AbortSignal): Promise<Result>;
  /** Whether this caller may share the result of a load for another caller of its variant. */
  accepts(result: Result): boolean;
  /** Cleans up the result of this caller's load, if the caller has stopped waiting for it. */
  discard(result: Result): void;
}

export interface Shareable {
  /** The request headers on which callers must agree to share this. Absent if nobody may. */
  vary?: string;
}

/** Why a caller got no result, though no load threw. */
export type NoResult = "aborted" | "timeout";

interface Waiter<Result> extends Caller<Result> {
  /** How many loads had started when it came. */
  arrival: number;
  /** Makes this waiter the next to load. */
  promote(): void;
  resolve(outcome: Result | NoResult): void;
  reject(error: unknown): void;
}

/** Long enough to wait out a load that hangs and then run another. */
const MAX_WAIT_IN_TIMEOUTS = 3;
// After a load that several callers shared, more are likely on their way. The next load waits for
// them, or a quick synchronous query would run again for every few that trickle in.
const COOLDOWN_IN_LOADS = 4;
const MAX_COOLDOWN_MS = 100;

/**
 * Runs one load at a time for each key. A caller shares only a load that starts after it came, since
 * a running one may have read its data before the change that the caller has heard of:
 *
 *     load 1 reads v1 ──── v2 is written and announced ──── caller comes ──── load 1 ends
 */
export class LoadQueue<Result extends Shareable> {
  #timeout: number;
  #loadCount = 0;
  /** Each key's waiters, in order of arrival. A key is here while its load is due or running. */
  #queues = new Map<string, Waiters<Waiter<Result>>>();
  #cooldownEnds = new Map<string, number>();

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  join(key: string, caller: Caller<Result>): Promise<Result | NoResult> {
    if (caller.signal.aborted) return Promise.resolve("aborted");
    const isIdle = !this.#queues.has(key);
    const queue = this.#queues.get(key) ?? new Waiters();
    this.#queues.set(key, queue);

    return new Promise((resolve, reject) => {
      const leaveQueueAnd = <Value>(settle: (value: Value) => void) => (value: Value) => {
        queue.delete(waiter);
        clearTimeout(timer);
        stopListening();
        settle(value);
      };
      let promote!: () => void;
      // Chained here, so that a load runs in its own caller's AsyncLocalStorage context.
      new Promise<void>((start) => promote = start).then(() => this.#takeTurn(key, queue, waiter));
      const waiter = {
        ...caller,
        arrival: this.#loadCount,
        promote,
        resolve: leaveQueueAnd(resolve),
        reject: leaveQueueAnd(reject),
      };
      const maxWait = this.#timeout * MAX_WAIT_IN_TIMEOUTS + MAX_COOLDOWN_MS;
      const timer = setTimeout(() => waiter.resolve("timeout"), maxWait);
      const stopListening = onAbort(caller.signal, () => waiter.resolve("aborted"));
      queue.add(waiter);
      if (isIdle) promote();
    });
  }

  async #takeTurn(
    key: string,
    queue: Waiters<Waiter<Result>>,
    owner: Waiter<Result>,
  ): Promise<void> {
    // Even with no cooldown, a timer lets in the requests that the server has already received.
    const cooldown = (this.#cooldownEnds.get(key) ?? 0) - performance.now();
    await new Promise((resolve) => setTimeout(resolve, Math.max(cooldown, 0)));
    if (queue.all.has(owner)) {
      const started = performance.now();
      const served = await this.#serve(queue, owner);
      if (served > 1) this.#startCooldown(key, (performance.now() - started) * COOLDOWN_IN_LOADS);
    }
    const [next] = queue.all.keys();
    if (next) next.promote();
    else this.#queues.delete(key);
  }

  /** Runs the owner's load for all who wait now. Returns how many got its result. */
  async #serve(queue: Waiters<Waiter<Result>>, owner: Waiter<Result>): Promise<number> {
    const load = ++this.#loadCount;
    const cameBefore = (waiters: Iterable<Waiter<Result>>) =>
      [...waiters].filter(({ arrival }) => arrival < load);
    try {
      const result = await this.#loadInTime(owner);
      if (result === "timeout") {
        for (const waiter of cameBefore(queue.all.keys())) waiter.resolve(result);
        return 0;
      }
      if (!queue.all.has(owner)) owner.discard(result);
      const alike = result.vary === undefined ? [] : cameBefore(queue.like(owner, result.vary));
      const others = alike.filter((waiter) => waiter !== owner && waiter.accepts(result));
      for (const waiter of [owner, ...others]) waiter.resolve(result);
      return 1 + others.length;
    } catch (error) {
      // A load may follow its own request's signal. Then the others stay, for a load of their own.
      if (owner.signal.aborted) return 0;
      for (const waiter of cameBefore(queue.all.keys())) waiter.reject(error);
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

  #startCooldown(key: string, duration: number): void {
    const now = performance.now();
    for (const [other, until] of this.#cooldownEnds) {
      if (until <= now) this.#cooldownEnds.delete(other);
    }
    this.#cooldownEnds.set(key, now + Math.min(duration, MAX_COOLDOWN_MS));
  }
}
