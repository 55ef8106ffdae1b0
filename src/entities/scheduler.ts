/** Subscribers that set off more tasks than this are taken to be in a loop. */
const MAX_CASCADE = 100_000;

/** Orders a repository's writes in time, and holds notifications back until a batch ends. */
export class Scheduler {
  #tasks: (() => void)[] = [];
  #depth = 0;
  #time = 0;

  /** `performance.now()`, but never the same twice: browsers round it to as much as 1 ms. */
  now(): number {
    this.#time = Math.max(performance.now(), this.#time + 1e-4);
    return this.#time;
  }

  /** Runs `task` when the outermost batch ends, or at once outside of one. */
  defer(task: () => void): void {
    this.batch(() => this.#tasks.push(task));
  }

  batch<Result>(work: () => Result): Result {
    this.#depth++;
    try {
      return work();
    } finally {
      if (this.#depth > 1) this.#depth--;
      else this.#drain();
    }
  }

  // The batch stays open meanwhile. What a subscriber writes is thus announced after the change
  // that it is hearing of, and every subscriber hears both in the same order.
  #drain(): void {
    try {
      const limit = this.#tasks.length + MAX_CASCADE;
      for (let done = 0; this.#tasks.length > 0; done++) {
        if (done === limit) throw new RangeError("Cannot settle: subscribers keep writing");
        this.#tasks.shift()?.();
      }
    } finally {
      this.#depth = 0;
    }
  }
}
