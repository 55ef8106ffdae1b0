import type { Views } from "../client/views.ts";
import type { Entry } from "../http/entry.ts";
import type { Read, ReadInit } from "../http/read.ts";
import { assertAtLeast, assertOption } from "../runtime/options.ts";
import type { Watcher } from "./followed_read.ts";
import type { FetchOptions, QueryDefinition } from "./options.ts";

export type ViewInput = RequestInfo | URL | QueryDefinition;

/** The options of a view, whatever the types of its data. */
export type ViewOptions =
  & Omit<FetchOptions, "select">
  & ReadInit
  & { select?: (data: never) => unknown };

/** What one render asks for. Each render makes its own, even from the same options. */
export interface ViewRequest extends ViewOptions {
  readonly target: Read;
  /** Equal for requests that can follow one read together. */
  readonly key: string;
  /** For a function: what follows its results, given what follows its reads. */
  readonly watcherOver?: (watcher: Watcher) => Watcher;
  /** For a function: what the server rendered, if its result has changed. It may throw a promise. */
  readonly renderedResult?: () => Entry | undefined;
}

/** In the global registry, because a CDN may give each entry its own copy of this module. */
export const FUNCTION_READ: unique symbol = /* @__PURE__ */ Symbol.for("freshet.query");

/** A `QueryDefinition` carries the code that runs it, so a bundle without one has none of that. */
export interface FunctionRead {
  options: ViewOptions;
  describe(
    views: Views,
    init: ReadInit,
    transform: unknown,
  ): Pick<ViewRequest, "target" | "watcherOver" | "renderedResult">;
}

export function functionReadOf(input: unknown): FunctionRead | undefined {
  return (input as { [FUNCTION_READ]?: FunctionRead } | undefined)?.[FUNCTION_READ];
}

function withDefaults(given: ViewOptions, defaults: ViewOptions): ViewOptions {
  const defined = Object.entries(given).filter(([, value]) => value !== undefined);
  return { ...defaults, ...Object.fromEntries(defined) };
}

/** Checks a view's input and options. `action` completes "Cannot …". */
export function toViewRequest(
  action: string,
  views: Views,
  input: ViewInput,
  given: ViewOptions = {},
): ViewRequest {
  const functionRead = functionReadOf(input);
  const options = functionRead ? withDefaults(given, functionRead.options) : given;
  const {
    transform,
    transformKey: _transformKey,
    select,
    keepPrevious: _keepPrevious,
    schema,
    refreshInterval,
    refreshOnFocus = views.refreshOnFocus,
    ...init
  } = options;
  const { method = "GET" } = init;
  if (!init.read && (init.body || method.toUpperCase() !== "GET")) {
    const problem = init.method
      ? `the method must be GET, received ${method}`
      : "a GET has no body";
    throw new RangeError(
      `Cannot ${action}: ${problem}. To read by POST, pass method: "POST" and read: true`,
    );
  }
  for (const [name, value] of Object.entries({ transform, select })) {
    assertOption(
      action,
      !value || typeof value === "function",
      `${name} must be a function`,
      value,
    );
  }
  assertAtLeast(action, 0, { refreshInterval });
  if (typeof refreshOnFocus !== "boolean") assertAtLeast(action, 0, { refreshOnFocus });
  assertOption(
    action,
    !schema || !!schema["~standard"],
    "schema must be a Standard Schema",
    schema,
  );

  const { target, ...ofFunction } = functionRead?.describe(views, init, transform) ??
    { target: views.describe(input as RequestInfo, Object.keys(init).length ? init : undefined) };
  const signal = init.signal ?? (input as Partial<Request>).signal;
  return {
    ...options,
    signal,
    refreshOnFocus,
    target,
    ...ofFunction,
    key: JSON.stringify([target.key, target.requestDirectives, target.staleTime, target.retry]),
  };
}
