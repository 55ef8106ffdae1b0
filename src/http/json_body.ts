import { assertOption } from "../runtime/options.ts";

/** An option of writes, of an outbox's definitions, and of reads by POST. */
export interface JsonBody {
  /** Sent as the body, with `Content-Type: application/json` unless the request names a type. */
  json?: unknown;
}

/**
 * `init` with its `json` turned into a body, and with a type that fits its body. `headers` are those
 * of a `Request` that it goes with.
 */
export function withJsonBody<Init extends JsonBody & Pick<RequestInit, "body" | "headers">>(
  init: Init,
  headers?: Headers,
): Init {
  if (init.json === undefined) {
    if (!globalThis.FormData || !(init.body instanceof FormData)) return init;
    // Only the runtime knows a form's boundary, and it names that only if no type is set.
    const untyped = new Headers(init.headers ?? headers);
    untyped.delete("content-type");
    return { ...init, headers: untyped };
  }
  assertOption("send JSON", !init.body, "json takes the place of body", "both");
  const body = JSON.stringify(init.json);
  assertOption("send JSON", body, "json must be a value that JSON can hold", init.json);
  const merged = new Headers(init.headers ?? headers);
  if (!merged.has("content-type")) merged.set("content-type", "application/json");
  return { ...init, json: undefined, body, headers: merged };
}
