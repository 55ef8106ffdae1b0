import type { RequestReason } from "../cache/events.ts";
import type { Viewer, Views, Watch } from "../client/views.ts";
import { isOk } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { onAbort } from "../runtime/abort.ts";
import type { Outcome, ResultEntry } from "./decode.ts";
import { type Change, Dependency } from "./dependency.ts";
import type { Watcher } from "./followed_read.ts";
import { type Results, toDelivery, toResultEntry } from "./results.ts";
import { ReadSet } from "./read_set.ts";
import { type QueryFunction, Run } from "./run.ts";

/**
 * Follows a query's function as if it were one read, and runs it again when a response changes.
 *
 * The oldest run goes on beside the newest, so that steady changes cannot keep a slow function from
 * ever finishing. A run that finishes ends those that began before it:
 *
 *   run 1 ─────────────────────────x
 *      change: run 2 ───x          │
 *               change: run 3 ──── shown
 */
export class Runner implements Watch {
  query: QueryFunction;
  readonly #views: Views;
  readonly #results: Results;
  readonly #viewer: Viewer;
  readonly #dependencies: ReadSet<Dependency>;
  readonly #leaveSession: () => void;
  /** The runs under way, oldest first, and the run whose outcome the viewer has. */
  #running: Run[] = [];
  #shown?: { run: Run; entry: ResultEntry };
  /** A stale response is revalidated only once a view has asked for that. */
  #mayRevalidate = false;
  #isRunDue = false;
  #isStopped = false;
  /** Each waits until the latest run has been shown. */
  #waiters: (() => void)[] = [];

  constructor(
    query: QueryFunction,
    { views, watcher, results }: { views: Views; watcher: Watcher; results: Results },
    viewer: Viewer,
  ) {
    this.query = query;
    this.#views = views;
    this.#results = results;
    this.#viewer = viewer;
    this.#dependencies = new ReadSet((read) => {
      const dependency = new Dependency(watcher, read, (change) => this.#hear(dependency, change));
      return dependency;
    });
    // A run that has yet to read anything would not hear of a change of user.
    const session = watcher.answersOnce ? undefined : views.session.signal;
    this.#leaveSession = onAbort(session, () => this.#clear());
    this.#runSoon();
  }

  revalidate(reason: RequestReason): void {
    // On the first mount, what was loaded for that mount is not asked for again.
    const isFirstMount = !this.#mayRevalidate && reason === "stale";
    this.#mayRevalidate = true;
    const used = this.#used();
    for (const dependency of used) {
      if (isFirstMount) dependency.revalidateIfCached();
      else dependency.revalidate(reason);
    }
    // A function may fail, or find its data, by means that no response will tell of.
    const needsRun = this.#shown && (!used.length || "error" in this.#shown.entry.outcome);
    if (needsRun && !isFirstMount && !this.#running.length) this.#runSoon();
  }

  async refetch(reason: RequestReason): Promise<void> {
    const nextShown = () => new Promise<void>((wake) => this.#waiters.push(wake));
    this.#mayRevalidate = true;
    // Until a run has finished, nobody knows what to ask for.
    const isFirstRun = !this.#shown;
    if (isFirstRun && !this.#isStopped) await nextShown();
    const due = this.#used().filter(({ wasAsked }) => !(isFirstRun && wasAsked));
    await Promise.all(due.map((dependency) => dependency.refetch(reason)));
    if (this.#isStopped) return;
    this.#runSoon();
    await nextShown();
  }

  reject(): boolean {
    return false;
  }

  stop(cancel?: boolean): void {
    this.#isStopped = true;
    this.#leaveSession();
    const { runners } = this.#results;
    if (runners.get(this.query.name) === this) runners.delete(this.query.name);
    for (const run of this.#running.splice(0)) run.abort();
    this.#shown?.run.abort();
    this.#dependencies.keepOnly([], cancel);
    for (const wake of this.#waiters.splice(0)) wake();
  }

  #clear(): void {
    this.stop();
    this.#viewer.cleared();
  }

  #used(): Dependency[] {
    const runs = this.#shown ? [this.#shown.run, ...this.#running] : this.#running;
    return [...new Set(runs.flatMap(({ used }) => [...used.keys()]))];
  }

  #follow(read: Read): Dependency {
    const dependency = this.#dependencies.follow(read);
    dependency.authorize(read);
    if (this.#mayRevalidate) dependency.revalidateIfCached();
    return dependency;
  }

  #hear(dependency: Dependency, change: Change): void {
    if (this.#isStopped) return;
    if (change === "cleared") return this.#clear();
    if (change === "response") {
      if (this.#mayRevalidate) dependency.revalidateIfCached();
      const latest = this.#running.at(-1) ?? this.#shown?.run;
      if (latest?.isOutdatedBy(dependency)) this.#runSoon();
    } else if (change !== "fetching" && !this.#running.length && !this.#isRunDue) {
      this.#deliver("confirmed");
    }
    this.#reportFetching();
  }

  /** One invalidation or optimistic update may change many responses, and they share a run. */
  #runSoon(): void {
    if (this.#isRunDue) return;
    this.#isRunDue = true;
    queueMicrotask(() => {
      this.#isRunDue = false;
      if (this.#isStopped) return;
      const run = new Run(this.query, this.#views, (read) => this.#follow(read));
      for (const replaced of this.#running.splice(1, 1, run)) replaced.abort();
      this.#reportFetching();
      run.outcome.then((outcome) => this.#finish(run, outcome));
    });
  }

  async #finish(run: Run, outcome: Outcome): Promise<void> {
    if ("error" in outcome && this.#running.includes(run)) {
      // A cached response may be the cause: one of an older shape, or with a link that is gone.
      const cached = [...run.used.keys()].filter((read) => read.isOk && !read.wasAsked);
      await Promise.all(cached.map((dependency) => dependency.refetch("stale")));
    }
    const index = this.#running.indexOf(run);
    if (index < 0) return;
    // The token may have been renewed while the request was on its way.
    const isNewest = index === this.#running.length - 1;
    if (isNewest && [...run.used.keys()].some((read) => read.awaitsNewToken)) this.#runSoon();
    const isLatest = isNewest && !this.#isRunDue;
    for (const older of this.#running.splice(0, index + 1)) if (older !== run) older.abort();
    if (isLatest || "value" in outcome) {
      this.#shown?.run.abort();
      const hadFailed = !!this.#shown && "error" in this.#shown.entry.outcome;
      const entry = toResultEntry(outcome, [...run.used.keys()]);
      // The cache tells of a read that has failed, but knows nothing of the function's own error.
      if ("error" in outcome && isOk(entry) && !hadFailed) this.#views.tellUser(outcome.error);
      this.#shown = { run, entry };
      if (isLatest) this.#results.keep(this.query, entry, run);
      this.#deliver("next");
    }
    if (isLatest) {
      this.#dependencies.keepOnly(this.#used());
      for (const wake of this.#waiters.splice(0)) wake();
    }
    this.#reportFetching();
  }

  #deliver(as: "next" | "confirmed"): void {
    if (!this.#shown) return;
    const { run, entry } = this.#shown;
    const used = [...run.used.keys()];
    const isOutdated = this.#running.length > 0 || this.#isRunDue;
    const delivery = toDelivery(entry, used.flatMap(({ delivery }) => delivery ?? []), isOutdated);
    this.#mayRevalidate ||= !delivery.stale;
    this.#viewer[as](delivery);
    // A failed refresh leaves the function its old response, so only this tells of it.
    const failure = used.find(({ delivery, failure }) => delivery && failure)?.failure;
    if (failure) this.#viewer.failed(failure.error as Error);
  }

  #reportFetching(): void {
    const isRunning = this.#running.length > 0 || this.#isRunDue;
    this.#viewer.fetching(isRunning || this.#used().some(({ isFetching }) => isFetching));
  }
}
