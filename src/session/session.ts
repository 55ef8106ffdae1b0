import { encodeUser } from "../wire/user.ts";
import type { Naming, User } from "./user.ts";

/** Why and when a session has ended. */
export interface SessionEnd {
  /** `clear()` deletes the user's data. A switch to another user keeps it for their return. */
  cause: "clear" | "switch";
  /** What the session's work is aborted with. */
  reason: DOMException;
  /** By the clock. If another tab ended the session, that was a while ago. */
  time: number;
}

/** A returned promise delays the call that ended the session, and its rejection fails that call. */
export type EndListener = (end: SessionEnd) => Promise<unknown> | void;

/** What may be stored. After `clear()`, a read may be made with the next user's cookie. */
class StorableKeys {
  excludesAll = false;
  /** Whether the key of each view is to be excluded as it mounts. */
  excludesViews = false;
  /** The same, for each key that a stream hints at. */
  excludesHints = false;
  readonly #excluded = new Set<string>();

  exclude(key: string): void {
    this.#excluded.add(key);
  }

  has(key: string): boolean {
    return !this.excludesAll && !this.#excluded.has(key);
  }
}

/**
 * Whose data a client holds. Work that belongs to a user takes `signal` as it begins, and keeps or
 * shows its result only if that signal has not aborted. Parts that hold a user's data use `onEnd`.
 */
export class Session {
  /** The name that all users of the client share. */
  readonly name: string;
  /** `undefined` until the application names a user. */
  user: User | undefined;
  /** The first user whom any tab has named, other than `null`. */
  first?: Naming;
  /** Set while the last user is being read from storage, and resolves with that user. */
  ready?: Promise<User | undefined>;
  /** Whether no session of this client has ended yet. */
  isFirst = true;
  storable: StorableKeys = new StorableKeys();
  readonly #listeners = new Set<EndListener>();
  #controller = new AbortController();

  constructor(name: string) {
    this.name = name;
  }

  /** Aborts when the present session ends, and is then replaced. On a closed client it stays aborted. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Names the present user's cache, and the locks and channels that go with it. */
  get partition(): string {
    return this.user === undefined ? this.name : this.partitionOf(this.user);
  }

  partitionOf(user: User): string {
    return `${this.name}/user/${encodeUser(user)}`;
  }

  /** Calls `listener` after each session has ended, but not on closing. Returns a function that stops. */
  onEnd(listener: EndListener): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /**
   * Begins the next session: that of `user`, or of the same user. `dropData` runs before anyone else
   * hears of it, and then the listeners, in the order in which they were added.
   */
  end(
    { user = this.user, ...end }: SessionEnd & { user?: User },
    dropData: () => void,
  ): Promise<unknown> {
    const ended = this.#controller;
    if (!ended.signal.aborted) this.#controller = new AbortController();
    if (user !== this.user) {
      this.storable = new StorableKeys();
      this.ready = undefined;
    }
    this.user = user;
    this.isFirst = false;
    dropData();
    ended.abort(end.reason);
    return Promise.all([...this.#listeners].map((listener) => listener(end)));
  }

  close(reason: unknown): void {
    this.#controller.abort(reason);
  }
}
