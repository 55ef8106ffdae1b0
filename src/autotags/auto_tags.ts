import { badArgument } from "../hub/options.ts";
import { type LoadTracker, loadTrackers } from "../responses/load_trackers.ts";
import { guarded } from "../runtime/callbacks.ts";
import { matches } from "../wire/pattern.ts";
import { type App, handle } from "./handler.ts";
import { type Middleware, middleware } from "./middleware.ts";
import type { Scope, TagReason } from "./scope.ts";
import type { Host } from "./serving.ts";
import type { Tracker } from "./tracker.ts";

/** The options that `postgresTags` and `sqliteTags` share. */
export interface AutoTagsOptions {
  /** Tables whose reads need no tag, as `name` or `schema.name`. `*` is any run of characters. */
  ignore?: string[];
  /** Told why each response has its tags. `console.log` will do. */
  explain?: (request: string, reasons: TagReason[]) => void;
}

/** What {@linkcode AutoTags.track} gives. */
export interface Tracked<Value> {
  /** What the work returned. */
  value: Value;
  /** The tags of all that it read. */
  tags: string[];
  /** Why it has each tag. */
  reasons: TagReason[];
}

/** Gives responses the tags of what they read from one database. */
export interface AutoTags {
  /** Wraps a `Request` handler, or an object with `fetch` such as a Hono app. */
  handler<Rest extends unknown[]>(
    app: App<Rest>,
  ): (request: Request, ...rest: Rest) => Promise<Response>;
  /** The same for Express and `node:http`. It goes before all that reads. */
  readonly middleware: Middleware;
  /** Runs `work`, and gives the tags of what it read. */
  track<Value>(work: () => Value): Promise<Tracked<Awaited<Value>>>;
  /** Runs `work` so that its reads give no tag, and need no watched table. */
  untracked<Value>(work: () => Value): Value extends PromiseLike<infer Result> ? Promise<Result>
    : Value;
  /** Stops tracking and looking for changes. The database stays open. */
  close(): Promise<void>;
}

/** What differs between databases. */
interface Source extends Pick<Host, "aroundWrite"> {
  close(): Promise<void>;
}

export function createAutoTags(
  tracker: Tracker,
  { explain }: AutoTagsOptions,
  source: Source,
): AutoTags {
  if (explain !== undefined && typeof explain !== "function") {
    throw badArgument("tag reads", "explain must be a function", explain);
  }

  function tagsOf(scope: Scope, method: string, url: string): string[] {
    for (const table of scope.selfInvalidated()) {
      tracker.warnOnce(
        `${method} ${url.split("?")[0]} reads and writes ${table}, so it may invalidate itself ` +
          "and be read again without end. Move the write to another method, or put the reads of " +
          "that table, and a write that returns rows, inside untracked()",
        table,
      );
    }
    const reasons = scope.reasons();
    if (explain) guarded(explain, `${method} ${url}`, reasons);
    return reasons.map(({ tag }) => tag);
  }

  async function runIn<Value>(scope: Scope, work: () => Value): Promise<Awaited<Value>> {
    try {
      // An ORM's query starts only when it is awaited, so that must happen inside.
      return await tracker.run({ scope, isTracked: true }, async () => await work());
    } finally {
      tracker.end(scope);
    }
  }

  const trackLoad: LoadTracker = (load, onCredit) => {
    if (!tracker.trackedScope) return load();
    const scope = tracker.open();
    onCredit(() => tracker.trackedScope?.absorb(scope));
    return runIn(scope, load);
  };
  loadTrackers.add(trackLoad);

  const host = { tracker, tagsOf, aroundWrite: source.aroundWrite };
  return {
    handler(app) {
      const fetch = typeof app === "function" ? app : app?.fetch?.bind(app);
      checkFunction("wrap a handler", fetch);
      return (request, ...rest) => handle(host, request, () => fetch(request, ...rest));
    },
    middleware: (req, res, next) => middleware(host, req, res, next),
    async track(work) {
      checkFunction("track reads", work);
      const outer = tracker.trackedScope;
      const scope = tracker.open();
      const value = await runIn(scope, work).finally(() => outer?.absorb(scope));
      if (scope.failure) throw scope.failure;
      const reasons = scope.reasons();
      return { value, tags: reasons.map(({ tag }) => tag), reasons };
    },
    untracked(work) {
      checkFunction("leave reads untracked", work);
      return tracker.run({ scope: tracker.context?.scope, isTracked: false }, () => {
        const value = work() as Partial<PromiseLike<unknown>> | undefined;
        // This starts an ORM's query here, and not where the caller awaits it.
        return (value?.then ? new Promise((...settle) => value.then!(...settle)) : value) as never;
      });
    },
    close() {
      loadTrackers.delete(trackLoad);
      tracker.close();
      return source.close();
    },
  };
}

/** Whether the option `name`, a list of patterns, covers a table or a function. */
export function nameFilter(
  name: string,
  patterns: string[] = [],
): (named: { schema: string; name: string }) => boolean {
  if (!Array.isArray(patterns) || patterns.some((item) => !item || typeof item !== "string")) {
    throw badArgument("tag reads", `${name} must be an array of names`, patterns);
  }
  return ({ schema, name }) =>
    patterns.some((pattern) => matches(pattern, name) || matches(pattern, `${schema}.${name}`));
}

function checkFunction(action: string, value: unknown): void {
  if (typeof value !== "function") throw badArgument(action, "expected a function", value);
}
