import type { Deltas } from "../cache/deltas.ts";
import { fieldsOf } from "../http/fields.ts";
import { buildResponse } from "../http/response.ts";
import { buildRequest } from "../http/request.ts";
import { ignore } from "../runtime/callbacks.ts";
import { type Bytes, concat } from "../wire/bytes.ts";
import { applyDelta } from "../wire/delta_apply.ts";
import { MANIPULATION, MEDIA_TYPE, NOT_FOR_CACHES, VERSION_HEADER } from "../wire/delta_format.ts";

type Base = { body: Uint8Array; headers: Headers };
type Send = (request: Request) => Promise<Response>;
type Outcome = { response: Response; saved: number };

const IM_USED = 226;
const NOT_ACCEPTABLE = 406;
/** A longer `Accept` needs a preflight (Fetch, "CORS-safelisted request-header"). */
const MAX_SAFELISTED_LENGTH = 128;

/**
 * Bases whose delta did not arrive in time. The client's `timeout` covers all of a delta, but only
 * each silence in a whole body, so on a slow link the next try does better without one.
 */
const tooSlow = /* @__PURE__ */ new WeakSet<Uint8Array>();

/**
 * Makes a client ask for the difference from the body that it holds, wherever the server offers it.
 *
 * @example
 * ```ts
 * import { createClient, deltas } from "@freshet/freshet";
 *
 * export const connectTo = (baseUrl: string) => createClient({ baseUrl, deltas });
 * ```
 */
export const deltas: Deltas = { read };

async function read(request: Request, base: Base, send: Send): Promise<Outcome> {
  const asking = askForDelta(request, base);
  const outcome = asking && await tryDelta(asking, base, send);
  return outcome ?? { response: await send(request), saved: 0 };
}

function askForDelta(request: Request, base: Base): Request | undefined {
  const version = base.headers.get(VERSION_HEADER);
  if (!version || !/^[\w-]{1,64}$/.test(version) || tooSlow.has(base.body)) return undefined;
  if (request.method !== "GET" || request.headers.has("range")) return undefined;
  // `fetch` would check a delta against `integrity`, and `no-cors` would hide it from us.
  if (request.integrity || request.mode === "no-cors") return undefined;

  const headers = new Headers(request.headers);
  if (headers.has("if-none-match")) {
    headers.set("a-im", `${MANIPULATION};base=${version}`);
  } else {
    // Across origins `A-IM` would need a preflight. So would the query, of a request that needs one
    // anyway, since a browser remembers a preflight by its URL.
    const accept = headers.get("accept") ?? "*/*";
    const extended = `${accept},${MEDIA_TYPE};base=${version};q=0.001`;
    if (extended.length > MAX_SAFELISTED_LENGTH) return undefined;
    headers.set("accept", extended);
  }
  // `no-store`, or the browser would add the validator of its own copy, and answer a 304 from that.
  return buildRequest(request, { headers, cache: "no-store", signal: request.signal });
}

/** Gives `undefined` if the plain request might do better. */
async function tryDelta(request: Request, base: Base, send: Send): Promise<Outcome | undefined> {
  let response: Response;
  try {
    response = await send(request);
  } catch (error) {
    // It may be a 226 without its CORS headers: nginx's `add_header` skips that status.
    const mayBeCors = error instanceof TypeError && !request.headers.has("a-im");
    if (mayBeCors && !request.signal.aborted) return undefined;
    throw error;
  }
  if (response.status !== IM_USED && response.status !== NOT_ACCEPTABLE) {
    return { response, saved: 0 };
  }

  try {
    const delta = await readAtMost(response, response.status === IM_USED ? base.body.length : 0);
    return delta && rebuild(response, delta, base);
  } catch {
    if (request.signal.reason?.name === "TimeoutError") tooSlow.add(base.body);
    request.signal.throwIfAborted();
    return undefined;
  }
}

function rebuild(answer: Response, delta: Bytes, base: Base): Outcome {
  const body = applyDelta(base.body, delta);
  const headers = new Headers(answer.headers);
  for (const name of ["im", "content-encoding", "transfer-encoding"]) headers.delete(name);
  headers.set("content-length", String(body.length));
  const directives = headers.get("cache-control");
  if (directives === NOT_FOR_CACHES) headers.delete("cache-control");
  else if (directives) headers.set("cache-control", directives.replace(`${NOT_FOR_CACHES}, `, ""));

  // A request with no condition cannot get a 304, so it gets a delta that changes nothing.
  const isUnchanged = !answer.redirected &&
    headers.get(VERSION_HEADER) === base.headers.get(VERSION_HEADER);
  const { url, redirected, type } = answer;
  const head = { url, redirected, type, headers: fieldsOf(headers) };
  if (isUnchanged) {
    return { response: buildResponse(null, { ...head, status: 304, statusText: "" }), saved: 0 };
  }
  const response = buildResponse(streamOf(body), { ...head, status: 200, statusText: "OK" });
  return { response, saved: Math.max(body.length - delta.length, 0) };
}

/** A `Response` would copy bytes, and takes a stream as it is. */
function streamOf(bytes: Bytes): ReadableStream<Uint8Array> {
  return new ReadableStream({
    start(controller) {
      controller.enqueue(bytes);
      controller.close();
    },
  });
}

/** The body, or `undefined` if there is none or it is longer than `limit`. */
async function readAtMost({ body }: Response, limit: number): Promise<Bytes | undefined> {
  if (!body) return undefined;
  const reader = body.getReader();
  const chunks: Uint8Array[] = [];
  let size = 0;
  for (let step = await reader.read(); !step.done; step = await reader.read()) {
    chunks.push(step.value);
    size += step.value.length;
    if (size > limit) {
      reader.cancel().catch(ignore);
      return undefined;
    }
  }
  return concat(chunks);
}
