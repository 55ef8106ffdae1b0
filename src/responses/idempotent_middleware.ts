import { log } from "../runtime/callbacks.ts";
import {
  checkOptions,
  type IdempotentOptions,
  isKeyedWrite,
  MAX_REQUEST_BYTES,
  MAX_STORED_BODY_BYTES,
  runOnce,
  throwUsageError,
  tooLarge,
} from "./idempotent.ts";
import { type MiddlewareRequest, peekBody } from "./node_body.ts";
import { headersSetOn, send, toRequestLike } from "./node_exchange.ts";
import { type MiddlewareResponse, record } from "./node_recorder.ts";
import { overlay, toParts, toResponse } from "./parts.ts";
import { removeBodyHeaders } from "./stored_response.ts";
import type { RequestLike } from "./request.ts";

/** Options of {@linkcode idempotentMiddleware}. */
export interface IdempotentMiddlewareOptions<Req> extends Omit<IdempotentOptions, "scope"> {
  /** Gives whose request it is, such as the id of the signed-in user. */
  scope(req: Req): string | number | Promise<string | number>;
}

/**
 * `idempotent` for Express 4 and 5. The routes after it run once for each `Idempotency-Key` of a
 * scope, and need no change. Put it after authentication.
 *
 * @example
 * ```ts
 * import { idempotentMiddleware } from "@freshet/freshet/server";
 *
 * export const once = idempotentMiddleware({ scope: (req) => req.user.id });
 * ```
 */
// In a route's list of handlers TypeScript infers no `Req`, and `req.user` must still compile.
// deno-lint-ignore no-explicit-any
export function idempotentMiddleware<Req extends MiddlewareRequest = any>(
  options: IdempotentMiddlewareOptions<Req>,
): (req: Req, res: MiddlewareResponse, next: (error?: unknown) => void) => void {
  if (typeof options?.scope !== "function") {
    throwUsageError(`scope must be a function of req, received ${typeof options?.scope}`);
  }
  checkOptions(options);
  return (req, res, next) => {
    const request = toRequestLike(req, res);
    if (!isKeyedWrite(request) || guarded.has(req)) return next();
    guarded.add(req);
    void answer(options, req, res, request, next);
  };
}

/** If a request passed the middleware twice, it would find its own key running. */
const guarded = /* @__PURE__ */ new WeakSet<object>();

async function answer<Req extends MiddlewareRequest>(
  options: IdempotentMiddlewareOptions<Req>,
  req: Req,
  res: MiddlewareResponse,
  request: RequestLike,
  next: (error?: unknown) => void,
): Promise<void> {
  let hasRouteRun = false;
  let markStored!: () => void;
  const stored = new Promise<void>((resolve) => markStored = resolve);

  const runRoute = async () => {
    if (request.signal.aborted) return notRemembered();
    hasRouteRun = true;
    const recording = record(res, MAX_STORED_BODY_BYTES, stored);
    next();
    const parts = await recording;
    // A body parser fails when the client has left, and that says nothing about the write.
    if (!parts || parts.status >= 400 && request.signal.aborted) return notRemembered();
    if (!parts.body) removeBodyHeaders(parts.headers);
    return toResponse(parts);
  };

  try {
    const { maxBytes = MAX_REQUEST_BYTES, store } = options;
    const scope = await options.scope(req);
    const body = await peekBody(req, maxBytes);
    if (body === "aborted") return;
    const response = body === "too large"
      ? tooLarge(maxBytes)
      : await runOnce(toRequest(req, request), body, { scope, store }, runRoute);
    if (hasRouteRun) return;
    req.resume();
    await send(res, request, overlay(headersSetOn(res), await toParts(response, Infinity)));
  } catch (error) {
    if (hasRouteRun) log(error);
    else next(error);
  } finally {
    markStored();
  }
}

function notRemembered(): Response {
  return new Response(null, { status: 500 });
}

function toRequest(req: MiddlewareRequest, { method, headers }: RequestLike): Request {
  const target = req.originalUrl ?? req.url ?? "/";
  const names = ["content-type", "idempotency-key"];
  return new Request(target.startsWith("/") ? `http://localhost${target}` : target, {
    method,
    headers: names.map((name) => [name, headers.get(name) ?? ""] as [string, string]),
  });
}
