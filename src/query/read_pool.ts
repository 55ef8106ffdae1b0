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
import { isServer } from "../runtime/browser.ts";
import { Alarm, later } from "../runtime/timers.ts";
import { type InputWatch, watchInput } from "./input_watch.ts";
import { RenderWatch } from "./render_watch.ts";
import type { ViewRequest } from "./request.ts";
import { SharedRead } from "./shared_read.ts";

/** How long a render has to mount before it counts as thrown away. */
const LEASE_MS = 5000;
/** How often a read that is kept for another suspended render is looked at again. */
const RECHECK_MS = 1000;
/** How long a stale value waits for a mount, whose effects may start a stream that vouches for it. */
const MOUNT_WAIT_MS = 250;
/** From a new read to the sweep, which lets the renders of one pass gather. */
const SWEEP_DELAY_MS = 50;
/** How long a woken render has to ask again. */
const SWEEP_WAIT_MS = 250;
/** How many tries in a row may each ask for a new read before a warning. */
const MAX_UNSTABLE_TRIES = 10;

/** The pool's record of one read. */
interface PooledRead {
  key: string;
  shared: SharedRead;
  lease: Alarm;
  /** Revalidates a value whose render does not mount. */
  revalidation: Alarm;
  /** What its suspended renders wait on. */
  wait?: Wait;
  /** Its renders were woken, and none has asked for it since. */
  isAbandoned?: boolean;
  /** Set once a render has thrown its error. It notes whether the user has acted since. */
  thrown?: InputWatch;
}

export interface Mount {
  shared: SharedRead;
  /** With `cancel`, the last view to leave ends the request. */
  leave(cancel?: boolean): void;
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
  /** How often suspended renders have got something to show, and who is told of it. */
  arrivals = 0;
  readonly arrivalListeners: Set<() => void> = new Set();

  readonly #reads = new Map<string, PooledRead>();
  readonly #awaited = new Set<PooledRead>();
  readonly #sweep = new Alarm();
  readonly #renders = new RenderWatch();
  /** How many renders may still be under way after being woken, or after throwing an error. */
  #retries = 0;
  /** The last read that a render began, and how many such in a row were never asked for again. */
  #newest?: PooledRead;
  #unstableTries = 0;

  constructor(views: Views) {
    this.views = views;
  }

  /** The read, for a render that has not mounted. It makes no request. */
  lease(request: ViewRequest): SharedRead {
    const pooled = this.#pooledFor(request);
    const { shared, revalidation } = pooled;
    if (pooled.isAbandoned && pooled === this.#newest) this.#unstableTries = 0;
    pooled.isAbandoned = false;
    this.#keep(pooled, LEASE_MS);
    if (!shared.delivery && !shared.failure) shared.start("if held");
    // A server render never mounts, and must start nothing.
    if (shared.delivery && !revalidation.isSet && !isServer()) {
      revalidation.set(() => shared.revalidateForMount(), MOUNT_WAIT_MS);
    }
    return shared;
  }

  /** Follows the read for a mounted view. */
  mount(request: ViewRequest, listener: () => void): Mount {
    const pooled = this.#pooledFor(request);
    const { shared } = pooled;
    pooled.lease.clear();
    pooled.revalidation.clear();
    shared.listeners.add(listener);
    shared.start();
    shared.revalidateForMount();
    if (!shared.delivery) this.#sweepAbandoned(pooled);
    const leave = (cancel?: boolean) => {
      shared.listeners.delete(listener);
      if (!shared.listeners.size) shared.endLoad();
      if (cancel && !shared.listeners.size && !pooled.wait) this.#release(pooled, true);
      else this.#review(pooled);
    };
    return { shared, leave };
  }

  /** Starts the read, and gives a suspended render the promise to throw. */
  suspend(request: ViewRequest): Promise<void> {
    const pooled = this.#pooledFor(request);
    const isNew = !pooled.shared.isFetching && !pooled.shared.delivery;
    pooled.shared.start();
    const wait = pooled.wait ??= this.#newWait(pooled);
    wait.signals.add(request.signal ?? undefined);
    request.signal?.addEventListener("abort", wait.onAbort);
    if (isNew) {
      this.#noteNewRead(pooled);
      this.#sweepAbandoned(pooled);
    }
    return wait.promise;
  }

  /**
   * For a render that has found an error. Returns true if a boundary's reset has caused it, and the
   * read has begun again. Otherwise the render is to throw, as a framework's own retries must.
   */
  restartAfterError(request: ViewRequest): boolean {
    const pooled = this.#pooledFor(request);
    // A busy page may be slow to show that the retries are over, and a click must not be lost on it.
    const isReset = !!pooled.thrown && (!this.#retries || pooled.thrown.hasInput);
    pooled.thrown?.stop();
    pooled.thrown = isReset ? undefined : watchInput();
    if (isReset) {
      pooled.shared.stop();
      pooled.shared.start();
    } else {
      this.#expectRetry();
      this.#review(pooled);
    }
    return isReset;
  }

  #pooledFor({ key, target, watcherOver }: ViewRequest): PooledRead {
    const found = this.#reads.get(key);
    if (found) return found;
    const watcher = watcherOver?.(this.views) ?? this.views;
    const shared = new SharedRead(watcher, target, () => this.#release(pooled));
    const pooled: PooledRead = { key, shared, lease: new Alarm(), revalidation: new Alarm() };
    this.#reads.set(key, pooled);
    return pooled;
  }

  #newWait(pooled: PooledRead): Wait {
    const { waiters, listeners } = pooled.shared;
    const signals: Wait["signals"] = new Set();
    let resolve: () => void;
    const promise = new Promise<void>((given) => resolve = given);
    const wake = () => {
      for (const signal of signals) signal?.removeEventListener("abort", onAbort);
      waiters.delete(onArrival);
      pooled.wait = undefined;
      pooled.isAbandoned = !listeners.size;
      this.#awaited.delete(pooled);
      this.#keep(pooled, LEASE_MS);
      this.#expectRetry();
      resolve();
    };
    const onArrival = () => {
      wake();
      this.arrivals++;
      for (const listener of this.arrivalListeners) listener();
    };
    const onAbort = () => {
      wake();
      const isWanted = listeners.size || [...signals].some((signal) => !signal?.aborted);
      if (!isWanted) this.#release(pooled, true);
    };
    waiters.add(onArrival);
    this.#awaited.add(pooled);
    return { promise, wake, signals, onAbort };
  }

  /**
   * A new read competes for connections with those of renders that may have been thrown away. To find
   * those, every suspended render is woken, and the reads that none asks for again are released.
   */
  #sweepAbandoned(added: PooledRead): void {
    const others = this.#awaited.size - (added.wait ? 1 : 0);
    if (!others || this.#sweep.isSet) return;
    this.#sweep.set(() => {
      const woken = [...this.#awaited];
      for (const { wait } of woken) wait?.wake();
      const releaseAbandoned = () => {
        for (const pooled of woken) {
          const { delivery, listeners } = pooled.shared;
          if (pooled.isAbandoned && !delivery && !listeners.size) this.#release(pooled);
        }
      };
      later(() => this.#renders.afterRendering(releaseAbandoned), SWEEP_WAIT_MS);
    }, SWEEP_DELAY_MS);
  }

  #noteNewRead(pooled: PooledRead): void {
    if (this.#newest?.isAbandoned && ++this.#unstableTries === MAX_UNSTABLE_TRIES) {
      console.warn(
        `A suspended component asks for a new read on each try, now ${pooled.shared.read.url}. ` +
          "Keep values such as Date.now() out of its URL, headers and body",
      );
    }
    this.#newest = pooled;
  }

  #expectRetry(): void {
    this.#retries++;
    this.#renders.afterRendering(() => this.#retries--);
  }

  #keep(pooled: PooledRead, time: number): void {
    if (this.#reads.get(pooled.key) === pooled) pooled.lease.set(() => this.#review(pooled), time);
  }

  #review(pooled: PooledRead): void {
    const { shared } = pooled;
    if (shared.listeners.size) return;
    // The cache would go on trying behind an error boundary.
    if (pooled.thrown && !(shared.delivery && isOk(shared.delivery.entry))) shared.stop();
    if (pooled.lease.isSet) return;
    // If this read were gone by the next try, two reads that cannot be cached would take turns for ever.
    if (this.#awaited.size) this.#keep(pooled, RECHECK_MS);
    else if (this.#retries) this.#renders.afterRendering(() => this.#review(pooled));
    else this.#release(pooled);
  }

  #release(pooled: PooledRead, cancel?: boolean): void {
    if (this.#reads.get(pooled.key) === pooled) this.#reads.delete(pooled.key);
    pooled.lease.clear();
    pooled.revalidation.clear();
    pooled.thrown?.stop();
    pooled.shared.stop(cancel);
  }
}
