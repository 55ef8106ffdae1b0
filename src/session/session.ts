/** Why and when a session has ended. */
export interface SessionEnd {
  /** What the session's work is aborted with. */
  reason: DOMException;
  /** By the clock. If another tab ended the session, that was a while ago. */
  time: number;
}

/** A returned promise delays the call that ended the session, and its rejection fails that call. */
export type EndListener = (end: SessionEnd) => Promise<unknown> | void;

/**
 * Whose data a client holds. Work that belongs to a user takes `signal` as it begins, and keeps or
 * shows its result only if that signal has not aborted. Parts that hold a user's data use `onEnd`.
 */
export class Session {
  /** Whether no session of this client has ended yet. */
  isFirst = true;
  readonly #listeners = new Set<EndListener>();
  #controller = new AbortController();
  #unstorableKeys: Set<string> | "all" = new Set();

  /** Aborts when the present session ends, and is then replaced. On a closed client it stays aborted. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Calls `listener` after each session has ended, but not when the client closes. */
  onEnd(listener: EndListener): void {
    this.#listeners.add(listener);
  }

  /** Begins the next session. Listeners run at once, in the order in which they were added. */
  end(end: SessionEnd): Promise<unknown> {
    const ended = this.#controller;
    if (!ended.signal.aborted) this.#controller = new AbortController();
    this.isFirst = false;
    ended.abort(end.reason);
    return Promise.all([...this.#listeners].map((listener) => listener(end)));
  }

  close(reason: unknown): void {
    this.#controller.abort(reason);
  }

  /** Keeps these keys out of storage, because they may now be read with the next user's cookie. */
  stopStoring(keys: string[] | "all"): void {
    const before = this.#unstorableKeys;
    this.#unstorableKeys = keys === "all" || before === "all"
      ? "all"
      : new Set([...before, ...keys]);
  }

  mayStore(key: string): boolean {
    return this.#unstorableKeys !== "all" && !this.#unstorableKeys.has(key);
  }
}
