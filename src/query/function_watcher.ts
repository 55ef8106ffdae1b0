import type { Views } from "../client/views.ts";
import type { Watcher } from "./followed_read.ts";
import { Results } from "./results.ts";
import type { QueryFunction } from "./run.ts";
import { Runner } from "./runner.ts";

/** By the signal of a session, so that one user's results end with it. */
const resultsBySession = /* @__PURE__ */ new WeakMap<AbortSignal, Results>();

export function resultsOf({ session: { signal } }: Views): Results {
  const results = resultsBySession.get(signal) ?? new Results();
  resultsBySession.set(signal, results);
  return results;
}

/** Makes `query` look like one read, given the watcher that its function is to read through. */
export function watcherOfFunction(
  views: Views,
  query: QueryFunction,
): (watcher: Watcher) => Watcher {
  const { name } = query;
  const runner = resultsOf(views).runners.get(name);
  if (runner) runner.query = query;
  return (watcher) => ({
    current: () => resultsOf(views).current(name, watcher),
    watch(_read, viewer) {
      const results = resultsOf(views);
      const runner = new Runner(query, { views, watcher, results }, viewer);
      if (!watcher.answersOnce) results.runners.set(name, runner);
      return runner;
    },
    report: watcher.report,
  });
}
