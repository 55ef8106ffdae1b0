import type { Views } from "../client/views.ts";
import { type Entry, isSameResponse } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { ignore } from "../runtime/callbacks.ts";
import type { ResultEntry } from "./decode.ts";
import { Dependency } from "./dependency.ts";
import { resultsOf } from "./function_watcher.ts";
import { onceWatcher } from "./once_watcher.ts";
import { type QueryFunction, Run } from "./run.ts";

/** By the sources of the present result, since a render that suspends keeps no state. */
const renderedResults = /* @__PURE__ */ new WeakMap<object, Entry | Promise<void>>();

/**
 * What `query` gave on the server, if its present result was made of other responses. The function
 * runs again on those of the page, and meanwhile this throws a promise to wait on.
 */
export function renderedResultOf(views: Views, query: QueryFunction): Entry | undefined {
  const sources = resultsOf(views).sourcesOf(query.name);
  const rendered = (read: Read) => views.serverRendered(read, "a view that waits");
  if (sources.every(({ read, entry }) => isSameResponse(entry, rendered(read) ?? entry))) return;

  if (!renderedResults.has(sources)) {
    const watcher = onceWatcher((read) => {
      // The page carries no errors, and a function may have made use of one.
      const entry = rendered(read) ?? sources.find((source) => source.read.key === read.key)?.entry;
      if (!entry) throw new Error(`Cannot hydrate the ${query.name}: the page lacks ${read.url}`);
      return entry;
    }, views.report);
    const run = new Run(query, views, (read) => {
      const dependency = new Dependency(watcher, read, ignore);
      dependency.start();
      return dependency;
    });
    const finished = run.outcome.then((outcome) => {
      renderedResults.set(sources, { head: { status: 200 }, outcome } as ResultEntry);
    });
    renderedResults.set(sources, finished);
  }
  const result = renderedResults.get(sources);
  if (result instanceof Promise) throw result;
  return result;
}
