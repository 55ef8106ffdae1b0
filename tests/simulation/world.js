import { createHash } from "node:crypto";
import { setImmediate } from "node:timers";
import { themeOf } from "./themes.js";

const EPOCH = Date.UTC(2030, 0);
/** The actor of all that goes on when pages freeze: servers, the network and the user. */
export const NOBODY = null;

/**
 * Time and chance for one schedule. Until `end()`, it stands in for every global through which
 * either could leak in, so that a seed replays exactly.
 *
 * The clock is its own because it must be cheap: a run steps through millions of timers.
 */
export class World {
  /** Milliseconds since the schedule began. */
  now = 0;
  /** How far the wall clock has been moved from that. */
  skew = 0;
  /** While set, the network and storage misbehave. */
  stormy = true;
  /** The page whose code is running, if any. A timer belongs to the page that set it. */
  actor = NOBODY;
  /** Unset if nobody will read it. */
  trace;
  /** The first thing that went wrong. */
  failure;
  /** Sorted, with the next one last. */
  #timers = [];
  /** Those that fell due while their page was frozen. */
  #overdue = [];
  #undo = [];
  #state;

  constructor(seed, isTraced) {
    this.seed = seed;
    this.theme = themeOf(seed);
    if (isTraced) this.trace = [];
    this.#state = Math.imul(seed, 0x2c1b3c6d);
    this.replace(Math, "random", () => this.random());
    this.replace(Date, "now", () => EPOCH + this.now + this.skew);
    this.replace(performance, "now", () => this.now);
    this.replace(globalThis, "setTimeout", (task, delay) => this.after(delay, task));
    this.replace(globalThis, "clearTimeout", (timer) => {
      const timers = timer?.isOverdue ? this.#overdue : this.#timers;
      const index = timers.indexOf(timer);
      if (index >= 0) timers.splice(index, 1);
    });
    this.replace(crypto, "getRandomValues", (words) => words.fill(BigInt(this.between(0, 1e9))));
    // The real digest runs on another thread, so it would take an unknown amount of our time.
    this.replace(
      crypto.subtle,
      "digest",
      (_, data) => Promise.resolve(createHash("sha256").update(data).digest()),
    );
    this.replace(globalThis, "caches");
    // Thousands of errors are made, and only a trace shows the stack of one.
    if (!isTraced) this.replace(Error, "stackTraceLimit", 1);
    this.replace(console, "error", (error) => this.fail(`logged ${error?.stack ?? error}`));
  }

  get pendingTimers() {
    return this.#timers.length;
  }

  /** Sets a property until the end, or with no `value` removes it. */
  replace(owner, name, value) {
    const old = Object.getOwnPropertyDescriptor(owner, name);
    if (value) Object.defineProperty(owner, name, { value, configurable: true, writable: true });
    else delete owner[name];
    this.#undo.push(() => old ? Object.defineProperty(owner, name, old) : delete owner[name]);
  }

  end() {
    while (this.#undo.length) this.#undo.pop()();
  }

  /** `what` may be a function, to spare the work when there is no trace. It must draw no chance. */
  note(who, what) {
    if (!this.trace || this.failure) return;
    const text = typeof what === "function" ? what() : what;
    this.trace.push(`${`${this.now}`.padStart(7)} ${who.padEnd(7)} ${text}`);
  }

  fail(what) {
    this.note("FAILURE", what);
    this.failure ??= what;
  }

  /** A Weyl sequence through the finalizer of MurmurHash3. */
  random() {
    let bits = this.#state = this.#state + 0x9e3779b9 | 0;
    bits = Math.imul(bits ^ bits >>> 16, 0x85ebca6b);
    bits = Math.imul(bits ^ bits >>> 13, 0xc2b2ae35);
    return ((bits ^ bits >>> 16) >>> 0) / 2 ** 32;
  }

  chance(odds) {
    return this.random() < odds;
  }

  /** Like `chance`, but never once the storm is over. */
  mishap(odds) {
    return this.stormy && this.chance(odds);
  }

  between(least, most) {
    return least + Math.floor(this.random() * (most - least + 1));
  }

  pick(items) {
    return items[this.between(0, items.length - 1)];
  }

  /** A delay from 1 to `most`, with each order of magnitude as likely as the next. */
  lag(most) {
    return Math.round(most ** this.random());
  }

  after(delay, task, actor = this.actor) {
    const timer = { at: this.now + Math.ceil(delay || 0), task, actor, isOverdue: false };
    const timers = this.#timers;
    let index = timers.length;
    for (; index && timers[index - 1].at <= timer.at; index--) timers[index] = timers[index - 1];
    timers[index] = timer;
    return timer;
  }

  /** Runs `task` once the present one and its microtasks are over, which is when a browser paints. */
  next(task, actor = this.actor) {
    this.#timers.push({ at: this.now, task, actor, isOverdue: false });
  }

  /** What follows the `await` runs as `actor`. */
  sleep(delay, actor) {
    return new Promise((resolve) => this.after(delay, resolve, actor));
  }

  /** Returns a function that runs tasks late, but in the order in which it was given them. */
  queue(most, actor = NOBODY) {
    let last = 0;
    return (task) => {
      last = Math.max(last, this.now + this.lag(most));
      this.after(last - this.now, task, actor);
    };
  }

  /** Runs the timers that have waited for pages to thaw. */
  thaw() {
    for (const timer of this.#overdue.splice(0).reverse()) {
      this.#timers.push(Object.assign(timer, { at: this.now, isOverdue: false }));
    }
  }

  /** Moves the clock, and lets all else finish between any two timers. */
  async pass(duration) {
    const { actor } = this;
    const end = this.now + duration;
    await new Promise((resolve, reject) => {
      const step = () => {
        if (!(this.#timers.at(-1)?.at <= end)) return resolve();
        try {
          this.#ring(this.#timers.pop());
          setImmediate(step);
        } catch (error) {
          reject(error);
        }
      };
      setImmediate(step);
    });
    this.now = end;
    this.actor = actor;
  }

  /** Moves the clock until `isDone`, and by at most `limit`. */
  async passUntil(isDone, limit) {
    const end = this.now + limit;
    do await this.pass(Math.min(500, end - this.now)); while (this.now < end && !isDone());
  }

  #ring(timer) {
    this.now = timer.at;
    timer.isOverdue = !!timer.actor?.isFrozen;
    if (timer.isOverdue) return void this.#overdue.push(timer);
    this.actor = timer.actor;
    timer.task();
  }
}
