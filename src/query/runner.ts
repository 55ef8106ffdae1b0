import type { RequestReason } from "../cache/events.ts";
import type { Viewer, Views, Watch } from "../client/views.ts";
import type { Read } from "../http/read.ts";
import { onAbort } from "../runtime/abort.ts";
import { within } from "../runtime/timers.ts";
import type { Outcome, ResultEntry } from "./decode.ts";
import { type Change, Dependency } from "./dependency.ts";
import type { Watcher } from "./followed_read.ts";
import { type Results, toDelivery } from "./results.ts";
import { ReadSet } from "./read_set.ts";
import { type QueryFunction, Run } from "./run.ts";

/** How long a write waits for a function, which may never finish. */
const CATCH_UP_TIMEOUT_MS = 10_000;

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
  readonly #watcher: Watcher;
  readonly #results: Results;
  readonly #viewer: Viewer;
  readonly #dependencies: ReadSet<Dependency>;
  readonly #leaveSession: () => void;
  /** The runs under way, oldest first, and the run whose outcome the viewer has. */
  #running: Run[] = [];
  #shown?: { run: Run; entry: ResultEntry; cause?: Dependency };
  /** The status of each read when the function last gave a value. Those do not explain an error. */
  #handled: Map<string, number>;
  /** A stale response is revalidated only once a view has asked for that. */
  #mayRevalidate = false;
  #isRunDue = false;
  /** The latest run was started to find a new token, so it does not start another. */
  #isTryingToken = false;
  #isStopped = false;
  /** Each waits until a run has finished. */
  #waiters: (() => void)[] = [];

  constructor(
    query: QueryFunction,
    { views, watcher, results }: { views: Views; watcher: Watcher; results: Results },
    viewer: Viewer,
  ) {
    this.query = query;
    this.#views = views;
    this.#watcher = watcher;
    this.#results = results;
    this.#handled = results.statusesOf(query.name);
    this.#viewer = viewer;
    this.#dependencies = new ReadSet((read) => {
      const dependency = new Dependency(watcher, read, (change) => this.#hear(dependency, change));
      return dependency;
    });
    // A run that has yet to read anything would not hear of a change of user.
    const session = watcher.answersOnce ? undefined : views.session.signal;
    this.#leaveSession = onAbort(session, () => this.#clear());
    if (session) views.runners.add(this);
    this.#runSoon();
  }

  get #isRunning(): boolean {
    return this.#running.length > 0 || this.#isRunDue;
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
    this.#mayRevalidate = true;
    // Until a run has finished, nobody knows what to ask for.
    const isFirstRun = !this.#shown;
    if (isFirstRun) await this.#finished();
    const due = this.#used().filter(({ wasAsked }) => !(isFirstRun && wasAsked));
    await Promise.all(due.map((dependency) => dependency.refetch(reason)));
    if (this.#isStopped) return;
    this.#runSoon();
    await this.#finished();
  }

  async catchUp(urls: string[]): Promise<void> {
    if (!this.#used().some(({ read }) => urls.includes(read.url))) return;
    // Under steady changes the runs never end, but only the first to finish can be too old.
    await within(CATCH_UP_TIMEOUT_MS, this.#finished(2));
  }

  reject(): boolean {
    return false;
  }

  stop(cancel?: boolean): void {
    this.#isStopped = true;
    this.#leaveSession();
    this.#views.runners.delete(this);
    const { runners } = this.#results;
    if (runners.get(this.query.name) === this) runners.delete(this.query.name);
    for (const run of this.#running.splice(0)) run.abort();
    this.#shown?.run.abort();
    this.#dependencies.keepOnly([], cancel);
    for (const wake of this.#waiters.splice(0)) wake();
  }

  /** Resolves once the latest run has been shown, or `maxRuns` have finished. */
  async #finished(maxRuns = Infinity): Promise<void> {
    for (let runs = 0; runs < maxRuns && this.#isRunning && !this.#isStopped; runs++) {
      await new Promise<void>((wake) => this.#waiters.push(wake));
    }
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
    } else if (change !== "fetching" && !this.#isRunning) {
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
    if (isNewest) {
      const awaitsNewToken = [...run.used.keys()].some((read) => read.awaitsNewToken);
      this.#isTryingToken = awaitsNewToken && !this.#isTryingToken;
      if (this.#isTryingToken) this.#runSoon();
    }
    const isLatest = isNewest && !this.#isRunDue;
    for (const older of this.#running.splice(0, index + 1)) if (older !== run) older.abort();
    if (isLatest || "value" in outcome) this.#show(run, outcome, isLatest);
    if (isLatest) this.#dependencies.keepOnly(this.#used());
    this.#reportFetching();
    for (const wake of this.#waiters.splice(0)) wake();
  }

  /** An error has the status of the read that explains it, if one does. */
  #show(run: Run, outcome: Outcome, isLatest: boolean): void {
    const last = this.#shown;
    last?.run.abort();
    const used = [...run.used.keys()];
    let cause: Dependency | undefined;
    if ("error" in outcome) {
      cause = used.find(({ isOk, read, status }) =>
        !isOk && this.#handled.get(read.key) !== status
      );
      const hadOwnError = last && "error" in last.entry.outcome && !last.cause;
      if (!cause && !hadOwnError) this.#views.tellUser(outcome.error);
    } else this.#handled = new Map(used.map(({ read, status }) => [read.key, status]));
    const entry = { head: { status: cause?.status ?? 200 }, outcome } as ResultEntry;
    this.#shown = { run, entry, cause };
    if (isLatest) this.#results.keep(this.query, entry, run);
    this.#deliver("next");
  }

  #deliver(as: "next" | "confirmed"): void {
    if (!this.#shown) return;
    const { run, entry, cause } = this.#shown;
    const used = [...run.used.keys()];
    const delivery = toDelivery(
      entry,
      used.flatMap(({ delivery }) => delivery ?? []),
      this.#isRunning,
    );
    this.#mayRevalidate ||= !delivery.stale;
    this.#viewer[as](delivery);
    // A failed refresh leaves the function its old response, so only this tells of it.
    const failed = used.find(({ delivery, failure }) => delivery && failure);
    if (failed) this.#viewer.failed(failed.failure!.error as Error);
    // A route loader or a server render reports a failed read itself.
    if (this.#watcher.answersOnce) return;
    if (failed) this.#views.tellUser(failed.failure!.error, failed.read);
    else if (cause && "error" in entry.outcome && !delivery.isOwnDelete) {
      this.#views.tellUser(entry.outcome.error, cause.read);
    }
  }

  #reportFetching(): void {
    this.#viewer.fetching(this.#isRunning || this.#used().some(({ isFetching }) => isFetching));
  }
}
