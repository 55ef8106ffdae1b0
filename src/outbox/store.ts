import { ignore } from "../runtime/callbacks.ts";
import { acquireLock } from "../runtime/lock.ts";
import { withDeadline } from "./deadline.ts";
import { abortError } from "./failure.ts";
import type { QueueCache } from "./memory_cache.ts";
import { Transaction } from "./transaction.ts";

/** How long a tab waits for a lock before it takes the holder for frozen. */
export const LOCK_TIMEOUT_MS = 2000;
/** How long one transaction may take before storage counts as hung. */
const TRANSACTION_TIMEOUT_MS = 30_000;
/** How long after a cache was deleted the message about that `clear()` may still arrive. */
const CLEAR_MESSAGE_DELAY_MS = 5000;

export interface StoreOptions {
  open(): Promise<QueueCache>;
  /** The lock that transactions take, if other tabs can reach this cache. */
  lock: string | undefined;
  /** Hears that the cache has been deleted, with every write that this tab knew of. */
  onReplaced(): void;
}

/**
 * Runs transactions on the queue's cache, one at a time, and keeps one user's transactions out
 * of the next user's cache.
 *
 * The tab that calls `clear()` deletes the cache. Another tab learns of that twice, in either
 * order: it gets the message, and it finds a cache of another generation. The first of the two ends
 * all that it had begun. The second must end nothing, since the next user may be writing by then.
 * A tab that never saw the old cache has no generation to compare, and goes by when the new cache began.
 */
export class Store {
  /** Names the cache that this tab last saw. */
  generation: string | undefined;
  readonly #options: StoreOptions;
  #session = new AbortController();
  #last: Promise<unknown> = Promise.resolve();
  /** Set from the message about a `clear()` until its deletion is seen. */
  #clearing: "heard" | "emptied" | undefined;
  /** When a deletion was seen, if its message has not come yet. */
  #replacedAt: number | undefined;
  /** By the clock: when `generation` began, and when `clear()` was last called. */
  #begunAt = -Infinity;
  #clearedAt = Infinity;

  constructor(options: StoreOptions) {
    this.#options = options;
  }

  /** Aborts when the user who is writing now has left, or the client is closed. */
  get session(): AbortSignal {
    return this.#session.signal;
  }

  /** Whether `generation` is that of a user who has left. */
  get isClearing(): boolean {
    return this.#clearing !== undefined;
  }

  /** Runs `task` after those that came before it, unless `session` ends first. */
  run<T>(task: (transaction: Transaction) => Promise<T>, session = this.session): Promise<T> {
    const result = this.#last.then(async () => {
      const { lock, open } = this.#options;
      const release = lock ? await acquireLock(lock, LOCK_TIMEOUT_MS, session) : undefined;
      const message =
        `Cannot reach the outbox: storage did not answer in ${TRANSACTION_TIMEOUT_MS} ms`;
      try {
        const deadline = { parent: session, timeoutMs: TRANSACTION_TIMEOUT_MS, message };
        return await withDeadline(deadline, async (signal) => {
          // Opened anew each time: an old handle would go on working on a cache that was deleted.
          const transaction = new Transaction(await open(), signal);
          await this.#begin(transaction);
          signal.throwIfAborted();
          return await task(transaction);
        });
      } finally {
        release?.();
      }
    });
    this.#last = result.then(ignore, ignore);
    return result;
  }

  /** Handles a `clear()` at `time`. Returns false if this tab has already seen its effect. */
  clear(reason: unknown, time: number): boolean {
    const replacedAt = this.#replacedAt;
    this.#replacedAt = undefined;
    if (replacedAt !== undefined && performance.now() - replacedAt < CLEAR_MESSAGE_DELAY_MS) {
      return false;
    }
    this.#clearedAt = time;
    if (this.#begunAt <= time) this.#clearing = "heard";
    this.#nextSession(reason);
    return true;
  }

  close(reason: unknown): void {
    this.#session.abort(reason);
  }

  async #begin(transaction: Transaction): Promise<void> {
    const generation = await transaction.begin(this.isClearing ? this.#clearedAt : undefined);
    const isReplaced = this.generation === undefined
      ? transaction.begunAt >= this.#clearedAt && this.isClearing
      : !await transaction.knows(this.generation);
    // A cache that replaced another began after a clear(), though perhaps in the same millisecond.
    if (generation !== this.generation) this.#begunAt = transaction.begunAt + (isReplaced ? 1 : 0);
    this.generation = generation;
    if (isReplaced) {
      if (!this.#clearing) {
        this.#replacedAt = performance.now();
        this.#nextSession(abortError("The outbox was cleared"));
      }
      this.#clearing = undefined;
      this.#options.onReplaced();
    } else if (this.#clearing === "heard") {
      // The deletion is still to come, or has failed. Deleting by name here could hit the cache of
      // the next user, so the writes go one by one, through this cache's handle.
      await Promise.all((await transaction.list()).map(({ id }) => transaction.remove(id)));
      this.#clearing = "emptied";
    }
  }

  #nextSession(reason: unknown): void {
    const ended = this.#session;
    this.#session = new AbortController();
    ended.abort(reason);
  }
}
