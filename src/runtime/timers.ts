/** Beyond 31 bits, `setTimeout` would fire at once. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

/**
 * Runs `task` after `delay` milliseconds. Returns a function that cancels it. The timer keeps a
 * process alive only with `keepAlive`.
 */
export function later(task: () => void, delay: number, keepAlive?: boolean): () => void {
  const timer = setTimeout(task, Math.min(delay, MAX_DELAY_MS));
  if (!keepAlive) (timer as { unref?: () => void }).unref?.();
  return () => clearTimeout(timer);
}

/** A timer with at most one task pending. */
export class Alarm {
  #cancel?: () => void;

  get isSet(): boolean {
    return this.#cancel !== undefined;
  }

  set(task: () => void, delay: number, keepAlive?: boolean): void {
    this.clear();
    const run = () => {
      this.clear();
      task();
    };
    this.#cancel = later(run, delay, keepAlive);
  }

  clear(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }
}

/** Waits for `promise`, but gives up with `undefined` after `limit` milliseconds. */
export function within<T>(limit: number, promise: Promise<T> | void): Promise<T | void> {
  return new Promise((resolve, reject) => {
    const cancel = later(resolve, limit, true);
    Promise.resolve(promise).then(resolve, reject).finally(cancel);
  });
}

/**
 * Makes `task`, which must not reject, run one at a time. A call resolves once a run that began
 * after it has ended, and calls that wait together share that run.
 */
export function serialized(task: () => Promise<void>): () => Promise<void> {
  let last = Promise.resolve();
  let isQueued = false;
  return () => {
    if (isQueued) return last;
    isQueued = true;
    last = last.then(() => {
      isQueued = false;
      return task();
    });
    return last;
  };
}
