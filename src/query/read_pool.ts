/*
 * A framework never says that it has thrown a render away, and it may detach a mounted component
 * and attach it again with no render between. So no view owns a read. It asks the pool for it each
 * time, and the pool keeps a read for as long as one of these holds:
 *
 *   mounted   a view listens to it
 *   leased    a render has asked for it lately, and may yet mount
 *   awaited   some render is suspended, and its next try may ask for any read that the last did
 */
import type { Views } from "../client/views.ts";
import { isOk } from "../http/entry.ts";
import { Alarm, later } from "../runtime/timers.ts";
import { type InputWatch, watchInput } from "./input_watch.ts";
import { RenderWatch } from "./render_watch.ts";
import type { ViewRequest } from "./request.ts";
import { SharedRead } from "./shared_read.ts";

/** How long a render has to mount before it counts as thrown away. */
const LEASE = 5000;
/** How often a read that is kept for another's sake is looked at again. */
const RECHECK = 1000;
/** How long a stale value waits for a mount, whose effects may start a stream that vouches for it. */
const MOUNT_WAIT = 250;
/** From a new read to the roll call, which lets the renders of one pass gather. */
const ROLL_CALL_DELAY = 50;
/** How long a woken render has to ask again. */
const ROLL_CALL_WAIT = 250;
/** How many tries in a row may each ask for a new read before that is called a mistake. */
const MAX_RESTLESS_TRIES = 10;

/** The pool's record of one read. */
interface Hold {
  key: string;
  shared: SharedRead;
  lease: Alarm;
  /** Revalidates a value whose render does not mount. */
  check: Alarm;
  /** What its suspended renders wait on. */
  wait?: Wait;
  /** Its renders were woken, and none has asked for it since. */
  isUnanswered?: boolean;
  /** Set once a render has thrown its error. It notes whether the user has acted since. */
  thrown?: InputWatch;
}

interface Wait {
  promise: Promise<void>;
  wake(): void;
  /** One for each signal of a waiting render, and `undefined` for those with none. */
  signals: Set<AbortSignal | undefined>;
  onAbort(): void;
}

const pools = /* @__PURE__ */ new WeakMap<Views, ReadPool>();

export function poolOf(views: Views): ReadPool {
  const pool = pools.get(views) ?? new ReadPool(views);
  pools.set(views, pool);
  return pool;
}

/** The reads that the views of one client hold. */
export class ReadPool {
  readonly views: Views;
  /** Changes when the client is cleared. */
  generation = 0;
  /** How often suspended renders have got something to show, and who is told of it. */
  arrivals = 0;
  readonly arrivalListeners: Set<() => void> = new Set();

  readonly #holds = new Map<string, Hold>();
  readonly #awaited = new Set<Hold>();
  readonly #rollCall = new Alarm();
  readonly #renders = new RenderWatch();
  /** The wakings and errors whose renders may still be under way. */
  #retries = 0;
  /** The last read that a render began, and how many such in a row were never asked for again. */
  #newest?: Hold;
  #restlessTries = 0;

  constructor(views: Views) {
    this.views = views;
  }

  /** The read, for a render that has not mounted. It makes no request. */
  lease(request: ViewRequest): SharedRead {
    const hold = this.#holdOf(request);
    const { shared, check } = hold;
    if (hold.isUnanswered && hold === this.#newest) this.#restlessTries = 0;
    hold.isUnanswered = false;
    this.#keep(hold, LEASE);
    shared.peek();
    if (shared.delivery && !check.isSet) check.set(() => shared.check(), MOUNT_WAIT);
    return shared;
  }

  /** Follows the read for a mounted view, until `leave`. With `cancel`, the last ends the request. */
  mount(
    request: ViewRequest,
    listener: () => void,
  ): { shared: SharedRead; leave(cancel?: boolean): void } {
    const hold = this.#holdOf(request);
    const { shared } = hold;
    hold.lease.clear();
    hold.check.clear();
    shared.listeners.add(listener);
    shared.start();
    shared.check();
    if (!shared.delivery) this.#makeRoom(hold);
    const leave = (cancel?: boolean) => {
      shared.listeners.delete(listener);
      if (!shared.listeners.size) shared.endLoad();
      if (cancel && !shared.listeners.size && !hold.wait) this.#release(hold, true);
      else this.#review(hold);
    };
    return { shared, leave };
  }

  /** Starts the read, and gives a suspended render the promise to throw. */
  suspend(request: ViewRequest): Promise<void> {
    const hold = this.#holdOf(request);
    const isNew = !hold.shared.isFetching && !hold.shared.delivery;
    hold.shared.start();
    const wait = hold.wait ??= this.#newWait(hold);
    wait.signals.add(request.signal ?? undefined);
    request.signal?.addEventListener("abort", wait.onAbort);
    if (isNew) {
      this.#noteNewRead(hold);
      this.#makeRoom(hold);
    }
    return wait.promise;
  }

  /**
   * For a render that has found an error. Returns true if a boundary's reset has caused it, and the
   * read has begun again. Otherwise the render is to throw, as a framework's own retries must.
   */
  restartAfterError(request: ViewRequest): boolean {
    const hold = this.#holdOf(request);
    // A busy page may be slow to show that the retries are over, and a click must not be lost on it.
    const isReset = !!hold.thrown && (!this.#retries || hold.thrown.hasInput);
    hold.thrown?.stop();
    hold.thrown = isReset ? undefined : watchInput();
    if (isReset) {
      hold.shared.stop();
      hold.shared.start();
    } else {
      this.#expectRetry();
      this.#review(hold);
    }
    return isReset;
  }

  #holdOf({ key, target }: ViewRequest): Hold {
    const found = this.#holds.get(key);
    if (found) return found;
    const shared = new SharedRead(this.views, target, () => {
      this.generation++;
      this.#release(hold);
    });
    const hold: Hold = { key, shared, lease: new Alarm(), check: new Alarm() };
    this.#holds.set(key, hold);
    return hold;
  }

  #newWait(hold: Hold): Wait {
    const { waiters, listeners } = hold.shared;
    const signals: Wait["signals"] = new Set();
    let resolve: () => void;
    const promise = new Promise<void>((given) => resolve = given);
    const wake = () => {
      for (const signal of signals) signal?.removeEventListener("abort", onAbort);
      waiters.delete(onNews);
      hold.wait = undefined;
      hold.isUnanswered = !listeners.size;
      this.#awaited.delete(hold);
      this.#keep(hold, LEASE);
      this.#expectRetry();
      resolve();
    };
    const onNews = () => {
      wake();
      this.arrivals++;
      for (const listener of this.arrivalListeners) listener();
    };
    const onAbort = () => {
      wake();
      const isWanted = listeners.size || [...signals].some((signal) => !signal?.aborted);
      if (!isWanted) this.#release(hold, true);
    };
    waiters.add(onNews);
    this.#awaited.add(hold);
    return { promise, wake, signals, onAbort };
  }

  /**
   * A new read competes for connections with those of renders that may have been thrown away. Only a
   * roll call can tell: all are woken, and the reads that nobody asks for again are let go.
   */
  #makeRoom(newcomer: Hold): void {
    const rivals = this.#awaited.size - (newcomer.wait ? 1 : 0);
    if (!rivals || this.#rollCall.isSet) return;
    this.#rollCall.set(() => {
      const called = [...this.#awaited];
      for (const { wait } of called) wait?.wake();
      const dismiss = () => {
        for (const hold of called) {
          const { delivery, listeners } = hold.shared;
          if (hold.isUnanswered && !delivery && !listeners.size) this.#release(hold);
        }
      };
      later(() => this.#renders.afterRendering(dismiss), ROLL_CALL_WAIT);
    }, ROLL_CALL_DELAY);
  }

  #noteNewRead(hold: Hold): void {
    if (this.#newest?.isUnanswered && ++this.#restlessTries === MAX_RESTLESS_TRIES) {
      console.warn(
        `A suspended component asks for a new read on each try, now ${hold.shared.read.url}. ` +
          "Keep values such as Date.now() out of its URL, headers and body",
      );
    }
    this.#newest = hold;
  }

  #expectRetry(): void {
    this.#retries++;
    this.#renders.afterRendering(() => this.#retries--);
  }

  #keep(hold: Hold, time: number): void {
    if (this.#holds.get(hold.key) === hold) hold.lease.set(() => this.#review(hold), time);
  }

  #review(hold: Hold): void {
    const { shared } = hold;
    if (shared.listeners.size) return;
    // The cache would go on trying behind an error boundary.
    if (hold.thrown && !(shared.delivery && isOk(shared.delivery.entry))) shared.stop();
    if (hold.lease.isSet) return;
    // Were it gone by the next try, two reads that cannot be cached would take turns for ever.
    if (this.#awaited.size) this.#keep(hold, RECHECK);
    else if (this.#retries) this.#renders.afterRendering(() => this.#review(hold));
    else this.#release(hold);
  }

  #release(hold: Hold, cancel?: boolean): void {
    if (this.#holds.get(hold.key) === hold) this.#holds.delete(hold.key);
    hold.lease.clear();
    hold.check.clear();
    hold.thrown?.stop();
    hold.shared.stop(cancel);
  }
}
