import type { Entry } from "../http/entry.ts";
import { networkError } from "../http/errors.ts";
import type { Read } from "../http/read.ts";
import { later } from "../runtime/timers.ts";
import type { Plan } from "./decisions.ts";
import type { RequestReason } from "./events.ts";
import type { Journal } from "./journal.ts";
import { IDLE, interrupt, type KeyState } from "./key_state.ts";
import type { InFlight, Traffic } from "./traffic.ts";

/** How one try ended: with an entry, or with an error. */
export interface Result {
  /** The journal's position as it began. */
  position: number;
  /** How many tries had begun before it. */
  number: number;
  reason: RequestReason;
  entry?: Entry;
  error?: Error;
}

/** The key that a loader works for. */
export interface LoaderHost {
  readonly tags: string[];
  readonly hasReaders: boolean;
  /** Whether someone has yet to get a first answer, so that the process is not finished. */
  readonly isAwaited: boolean;
  /** The least time between its scheduled requests, where that is more than usual. */
  readonly spacing: number;
  send(read: Read, reason: RequestReason, position: number, abort: AbortController): Promise<Entry>;
  settle(result: Result): void;
  stateChanged(): void;
}

/** The least time between two requests that invalidations cause for one key. */
const MIN_SPACING_MS = 100;

/**
 * The state machine of one key: when it reads storage, and when the network.
 *
 * Only one read counts at a time. Two requests that overlapped could reach the server in either
 * order, so neither answer would be known to be the newer.
 */
export class Loader implements InFlight {
  state: KeyState = IDLE;
  /** The latest read that went to the network. Refetches repeat it. */
  read: Read;
  /** How many tries have begun. */
  tries = 0;
  readonly #host: LoaderHost;
  readonly #journal: Journal;
  readonly #traffic: Traffic;
  /** By `performance.now()`: when the last request began, and until when the server wants none. */
  #sentAt = -Infinity;
  #pausedUntil = 0;

  constructor(host: LoaderHost, read: Read, journal: Journal, traffic: Traffic) {
    this.#host = host;
    this.read = read;
    this.#journal = journal;
    this.#traffic = traffic;
  }

  get isAwaited(): boolean {
    return this.#host.hasReaders;
  }

  /** Waits for `stored`, and gives it to `use` unless something newer has begun meanwhile. */
  restore(stored: Promise<Entry | undefined>, use: (entry: Entry) => void): void {
    const done = stored.then((entry) => {
      if (this.state !== state) return;
      this.state = IDLE;
      if (entry) use(entry);
    });
    const state: KeyState = { phase: "restoring", done };
    this.#enter(state);
  }

  /** Sends `read` now, or joins the request under way if that is recent enough. */
  load(read: Read, reason: RequestReason): void {
    const old = this.state.phase === "loading" ? this.state : undefined;
    const isForced = "no-cache" in read.requestDirectives &&
      !("no-cache" in this.read.requestDirectives);
    const isOutdated = old && this.#journal.hasOvertaken(this.#host.tags, old.position);
    if (old && (old.isReplacement || !(isForced || isOutdated))) return;
    const position = this.#journal.present();
    const number = this.tries++;
    const abort = new AbortController();
    const state: KeyState = { phase: "loading", position, abort, isReplacement: !!old };
    this.read = read;
    this.#sentAt = performance.now();
    this.#enter(state);
    this.#traffic.update(this);

    const finish = (outcome: Pick<Result, "entry" | "error">) => {
      if (this.state === state) {
        this.state = IDLE;
        this.#traffic.remove(this);
        this.#host.settle({ position, number, reason, ...outcome });
      }
      // Nobody took the stream, so nobody would close it.
      const stream = outcome.entry?.stream;
      if (!stream?.response) return;
      stream.response = undefined;
      abort.abort();
    };
    this.#host.send(read, reason, position, abort).then(
      (entry) => finish({ entry }),
      (cause) => finish({ error: networkError(read.method, read.url, cause) }),
    );
    this.#host.stateChanged();
  }

  /** Loads as soon as the server's `Retry-After` allows. */
  loadWhenAllowed(read: Read, reason: RequestReason): void {
    if (this.#pausedUntil <= performance.now()) this.load(read, reason);
    else this.schedule({ reason, delay: 0, isContinuation: false });
  }

  /** Loads for the readers, after the plan's delay and not too soon after the last request. */
  schedule({ reason, delay, isContinuation }: Plan): void {
    // A request under way is checked as it lands.
    if (this.state.phase === "loading" || !this.#host.hasReaders) return;
    const spacing = Math.max(MIN_SPACING_MS, this.#host.spacing);
    const earliest = Math.max(this.#sentAt + spacing, this.#pausedUntil);
    const wait = Math.max(delay, earliest - performance.now());
    const load = () => this.load(this.read, reason);
    if (wait <= 0) return load();
    const cancel = later(load, wait, this.#host.isAwaited);
    this.#enter({ phase: "waiting", cancel, isContinuation });
    this.#host.stateChanged();
  }

  /** Honours a `Retry-After`. */
  pause(duration: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, performance.now() + duration);
  }

  /** The last reader has left. A request under way may still warm the cache. */
  abandon(): void {
    if (this.state.phase === "loading") this.#traffic.update(this);
    else if (this.state.phase === "waiting") this.#enter(IDLE);
  }

  /** Ends whatever is under way or planned. */
  cancel(): void {
    this.#enter(IDLE);
    this.#host.stateChanged();
  }

  #enter(state: KeyState): void {
    const old = this.state;
    this.state = state;
    this.#traffic.remove(this);
    interrupt(old);
  }
}
