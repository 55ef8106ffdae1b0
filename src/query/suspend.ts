import { prepareDecoding } from "./inline_decoders.ts";
import type { ReadView } from "./read_source.ts";
import { immediateResult } from "./rendered.ts";
import type { ViewRequest } from "./request.ts";
import { reuse } from "./reuse.ts";

/** Readies `view` for one render that may suspend. Returns a promise if it has to wait at once. */
export function prepareRender(view: ReadView, request: ViewRequest): Promise<void> | undefined {
  const { source, pool } = view;
  // A view with data to keep showing mounts, and then knows which functions are its own.
  if (source.committedLike(request) || view.hasPrevious) return;
  if (!prepareDecoding(source.shared, request)) return pool.suspend(request);
}

/** The data for a render. Otherwise it throws the error, or a promise to wait on. */
export function dataOrThrow(view: ReadView, request: ViewRequest): unknown {
  let result = view.result(request);
  const isReadError = result.status === "error" &&
    view.source.result(request).status === "error";
  if (isReadError && view.pool.restartAfterError(request)) result = view.result(request);
  if (result.status === "success") return result.data;
  throw result.status === "error" ? result.error : view.pool.suspend(request);
}

/** The same, for a render that must match the server's HTML whatever has come since. */
export function hydratingData(view: ReadView, request: ViewRequest): unknown {
  const live = view.result(request);
  // A function first needs its present result, or the fallback would show as soon as it has hydrated.
  const entry = request.renderedResult && live.status === "success"
    ? request.renderedResult()
    : view.pool.views.serverRendered(request.target, "a view that waits");
  const rendered = immediateResult(entry, request);
  if (rendered?.status !== "success") return dataOrThrow(view, request);
  // Equal data must be identical, or the component would render again at once.
  return reuse(live.status === "success" && live.data, rendered.data);
}
