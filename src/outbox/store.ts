import { ignore } from "../runtime/callbacks.ts";
import { acquireLock } from "../runtime/lock.ts";
import { withDeadline } from "./deadline.ts";
import { abortError } from "./failure.ts";
import type { Place, WriteTable } from "./table.ts";
import { uuid } from "./uuid.ts";

/** How long a tab waits for a lock before it takes the holder for frozen. */
export const LOCK_TIMEOUT_MS = 2000;
/** How long one visit may take before storage counts as hung. */
const VISIT_TIMEOUT_MS = 30_000;
/** How long after a queue was deleted the message about that `clear()` may still arrive. */
const CLEAR_MESSAGE_DELAY_MS = 5000;

/**
 * Runs visits to a queue's storage, one at a time, and keeps those from before a `clear()` out of
 * the queue that follows it.
 *
 * The tab that calls `clear()` deletes the writes. Another tab learns of that twice, in either
 * order: it gets the message, and it finds a table of another generation. The first of the two ends
 * all that it had begun. The second must end nothing, since the next user may be writing by then.
 * A tab that never saw the old table has no generation to compare, and goes by when the new one began.
 */
export class Store {
  /** Names the table that this tab last saw. */
  generation: string | undefined;
  readonly #place: Place;
  readonly #onReplaced: () => void;
  #session = new AbortController();
  #last: Promise<unknown> = Promise.resolve();
  #barrier: Promise<void> | undefined;
  /** Set from the message about a `clear()` until its deletion is seen. */
  #clearing: "heard" | "emptied" | undefined;
  /** When a deletion was seen, if its message has not come yet. */
  #replacedAt: number | undefined;
  /** By the clock: when `generation` began, and when `clear()` was last called. */
  #begunAt = -Infinity;
  #clearedAt = Infinity;

  /** `onReplaced` hears that the queue has been deleted, with every write that this tab knew of. */
  constructor(place: Place, onReplaced: () => void) {
    this.#place = place;
    this.#onReplaced = onReplaced;
  }

  /** Aborts when the user who is writing now has left, or the client is closed. */
  get session(): AbortSignal {
    return this.#session.signal;
  }

  /** Whether `generation` is that of a user who has left. */
  get isClearing(): boolean {
    return this.#clearing !== undefined;
  }

  /** Resolves once the visits that have been asked for so far are over. */
  get idle(): Promise<unknown> {
    return this.#last;
  }

  /** Runs `task` after those that came before it, unless `session` ends first. */
  run<T>(task: (table: WriteTable) => Promise<T>, session = this.session): Promise<T> {
    const result = this.#last.then(async () => {
      const message = `Cannot reach the outbox: storage did not answer in ${VISIT_TIMEOUT_MS} ms`;
      const deadline = { parent: session, timeoutMs: VISIT_TIMEOUT_MS, message };
      const barrier = this.#barrier;
      if (barrier) await withDeadline(deadline, () => barrier);
      const { lock } = this.#place;
      const release = lock ? await acquireLock(lock, LOCK_TIMEOUT_MS, session) : undefined;
      try {
        return await withDeadline(deadline, (signal) => this.#visit(task, signal));
      } finally {
        release?.();
      }
    });
    this.#last = result.then(ignore, ignore);
    return result;
  }

  /** Holds later visits back until `promise` has settled. */
  waitFor(promise: Promise<unknown>): void {
    const barrier = this.#barrier = Promise.allSettled([this.#barrier, promise]).then(() => {
      if (this.#barrier === barrier) this.#barrier = undefined;
    });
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
    this.#place.close();
  }

  async #visit<T>(task: (table: WriteTable) => Promise<T>, signal: AbortSignal): Promise<T> {
    const table = await this.#place.visit(signal);
    if (table.resume && this.generation && !this.isClearing) table.resume(this.generation);
    else await this.#begin(table);
    signal.throwIfAborted();
    try {
      return await task(table);
    } finally {
      // A step has found that the queue was deleted.
      if (table.head?.generation !== this.generation) await this.#begin(table);
    }
  }

  async #begin(table: WriteTable): Promise<void> {
    await table.begin(() => {
      // Other tabs must see it to be later than the clear(), even within one millisecond.
      const begunAt = Math.max(Date.now(), this.isClearing ? this.#clearedAt + 1 : 0);
      return { generation: uuid(), position: 0, begunAt };
    });
    const { generation, begunAt = -Infinity } = table.head!;
    const isReplaced = this.generation === undefined
      ? begunAt >= this.#clearedAt && this.isClearing
      : !await table.continues(this.generation);
    // A generation that replaced another began after a clear(), though perhaps in the same millisecond.
    if (generation !== this.generation) this.#begunAt = begunAt + (isReplaced ? 1 : 0);
    this.generation = generation;
    if (isReplaced) {
      if (!this.#clearing) {
        this.#replacedAt = performance.now();
        this.#nextSession(abortError("The outbox was cleared"));
      }
      this.#clearing = undefined;
      this.#onReplaced();
    } else if (this.#clearing === "heard") {
      // The deletion is still to come, or has failed. Deleting by name here could hit the queue of
      // the next user, so the writes go one by one, from this generation.
      await Promise.all((await table.list()).map(({ id }) => table.remove(id)));
      this.#clearing = "emptied";
    }
  }

  #nextSession(reason: unknown): void {
    const ended = this.#session;
    this.#session = new AbortController();
    ended.abort(reason);
  }
}
