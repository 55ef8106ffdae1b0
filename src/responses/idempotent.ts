import { type Bytes, encode } from "../wire/bytes.ts";
import { discard, readUpTo } from "./body.ts";
import { fingerprintOf } from "./fingerprint.ts";
import { endToEnd, expose } from "./headers.ts";
import type { IdempotencyStore } from "./idempotency_store.ts";
import { decodeResponse, encodeResponse, replay } from "./stored_response.ts";
import { MemoryStore } from "./memory_store.ts";
import { forwardable, type Parts, type SameBodyType, toParts, toResponse } from "./parts.ts";
import type { RequestLike } from "./request.ts";

/** Options of {@linkcode idempotent}. */
export interface IdempotentOptions<Transaction = unknown> {
  /** Whose request it is, such as the id of the signed-in user. Keys of two scopes never meet. */
  scope: string | number;
  /** Where keys are kept. The default is this process's memory. */
  store?: IdempotencyStore<Transaction>;
  /** The largest request body, which is held in memory to be compared. The default is 64 MiB. */
  maxBytes?: number;
}

/** An answer that can be stored with no `await`, which a `Response` cannot. */
export interface Answer {
  /** The default is 200. */
  status?: number;
  /** The response's headers. */
  headers?: HeadersInit;
  /** A value to send as JSON. */
  json?: unknown;
  /** Text or bytes to send, if there is no `json`. */
  body?: string | Uint8Array;
}

/**
 * Adds the request's key and `answer` to the store, as part of the caller's transaction, and gives
 * the response to return. It gives a promise only if the store's `add` does.
 */
export type Remember<Transaction = unknown> = (
  answer: Answer,
  transaction?: Transaction,
) => Response | Promise<Response>;

/** Carries out a write, and gives its answer. */
export type IdempotentHandler<Transaction = unknown, Given extends Response = Response> = (
  request: Request,
  remember: Remember<Transaction>,
) => Given | Promise<Given>;

/** One request that carries a key. */
interface KeyedRequest {
  store: IdempotencyStore;
  scope: string;
  key: string;
  fingerprint: string;
  /** The fingerprint that an earlier release stored for this request. It can be slow. */
  unlimitedFingerprint(): Promise<string>;
}

/** Twice the outbox's default `maxAge`. */
const RETENTION_MS = 48 * 60 * 60 * 1000;
const MAX_KEY_LENGTH = 255;
export const MAX_REQUEST_BYTES = 64 * 1024 * 1024;
export const MAX_STORED_BODY_BYTES = 4 * 1024 * 1024;
/** Statuses below 500 that ask for the same request again: later, elsewhere or signed in. */
const RETRY_STATUSES = [307, 308, 401, 407, 408, 421, 425, 429];

let defaultStore: MemoryStore | undefined;
/** For each store, the fingerprints of the writes that this process is running. */
const runningByStore = /* @__PURE__ */ new WeakMap<object, Map<string, string>>();

/**
 * Runs `handler` once for each `Idempotency-Key` of a scope, and gives its answer to every later
 * try. A request with no key, a GET, a HEAD and an OPTIONS go straight to the handler.
 *
 * @example
 * ```ts
 * import { idempotent } from "@freshet/freshet/server";
 *
 * const notes: string[] = [];
 *
 * export function addNote(request: Request, user: string): Promise<Response> {
 *   return idempotent(request, { scope: user }, async () => {
 *     const id = notes.push(await request.text());
 *     return Response.json({ id }, { status: 201 });
 *   });
 * }
 * ```
 */
export function idempotent<Transaction = unknown, Given extends Response = Response>(
  request: Request,
  options: IdempotentOptions<Transaction>,
  handler: IdempotentHandler<Transaction, Given>,
): Promise<SameBodyType<Given>> {
  return respond(request, options, handler) as Promise<SameBodyType<Given>>;
}

async function respond<Transaction>(
  request: Request,
  options: IdempotentOptions<Transaction>,
  handler: IdempotentHandler<Transaction>,
): Promise<Response> {
  checkArguments(request, options, handler);
  if (!isKeyedWrite(request)) {
    const response = await handler(request, (answer) => fromAnswer(answer).response);
    return response?.headers ? forwardable(response) : response;
  }
  if (request.bodyUsed) {
    throwUsageError("the request's body must be unread, so read it in the handler");
  }
  const { maxBytes = MAX_REQUEST_BYTES } = options;
  const declaresTooMuch = Number(request.headers.get("content-length")) > maxBytes;
  const { body } = declaresTooMuch ? {} : await readUpTo(request.clone().body, maxBytes);
  if (body instanceof Uint8Array) return runOnce(request, body, options, handler);
  discard(body);
  discard(request.body);
  return tooLarge(maxBytes);
}

export function isKeyedWrite({ method, headers }: RequestLike): boolean {
  return headers.get("idempotency-key") !== null && !["GET", "HEAD", "OPTIONS"].includes(method);
}

/** Answers a request that has a key, and whose `body` has been read. */
export async function runOnce<Transaction>(
  request: Request,
  body: Bytes,
  { scope, store = (defaultStore ??= new MemoryStore()) }: IdempotentOptions<Transaction>,
  handler: IdempotentHandler<Transaction>,
): Promise<Response> {
  checkScope(scope);
  const key = parseKey(request.headers.get("idempotency-key")!);
  if (key === undefined) {
    const rule = `1 to ${MAX_KEY_LENGTH} printable ASCII characters in double quotes`;
    return problem(400, `Idempotency-Key must be one string of ${rule}`);
  }
  const fingerprint = await fingerprintOf(request, body);
  const unlimitedFingerprint = () => fingerprintOf(request, body, Infinity);
  const write = { store, scope: String(scope), key, fingerprint, unlimitedFingerprint };
  return withKeyLock(write, async () => await replayOf(write) ?? run(write, request, handler));
}

/** Calls `work`, unless a request with the same key is being answered. */
async function withKeyLock(write: KeyedRequest, work: () => Promise<Response>): Promise<Response> {
  const { store, scope, key, fingerprint } = write;
  const running = runningByStore.get(store) ?? new Map<string, string>();
  runningByStore.set(store, running);
  const id = JSON.stringify([scope, key]);
  const runningFingerprint = running.get(id);
  if (runningFingerprint) {
    // The other request may itself be a replay, or may have committed already.
    const isSameWrite = runningFingerprint === fingerprint;
    return await replayOf(write) ?? (isSameWrite ? stillRunning() : keyReused());
  }

  running.set(id, fingerprint);
  let unlock: (() => unknown) | undefined;
  try {
    unlock = await store.lock?.(scope, key);
    if (store.lock && !unlock) return await replayOf(write) ?? stillRunning();
    return await work();
  } finally {
    running.delete(id);
    try {
      await unlock?.();
    } catch (cause) {
      console.error(new Error("Cannot release the lock of an Idempotency-Key", { cause }));
    }
  }
}

async function replayOf(write: KeyedRequest): Promise<Response | undefined> {
  const value = await write.store.get(write.scope, write.key);
  if (value === undefined || value === null) return undefined;
  const stored = decodeResponse(value);
  const isSameWrite = stored.fingerprint === write.fingerprint ||
    !stored.limitsFormParts && stored.fingerprint === await write.unlimitedFingerprint();
  return isSameWrite ? replay(stored) : keyReused();
}

async function run<Transaction>(
  write: KeyedRequest,
  request: Request,
  handler: IdempotentHandler<Transaction>,
): Promise<Response> {
  let added = false;
  const remember: Remember<Transaction> = (answer, transaction) => {
    const { response, body } = fromAnswer(answer);
    // The default store has no transactions, so it would keep the key of a write that rolls back.
    if (write.store === defaultStore || !isFinal(response)) return response;
    const finish = () => {
      added = true;
      return response;
    };
    const adding = add(write, response.status, response.headers, body, transaction);
    return isThenable(adding) ? Promise.resolve(adding).then(finish) : finish();
  };

  let response: Response;
  try {
    response = await handler(request, remember);
  } catch (error) {
    // Another server may have committed this key first, which is then why the handler failed.
    const first = added ? undefined : await replayOf(write).catch(() => undefined);
    if (first) return first;
    throw error;
  }
  if (typeof response?.status !== "number") {
    throwUsageError(`the handler must return a Response, received ${typeof response}`);
  }
  return added || !isFinal(response) ? forwardable(response) : storeResponse(write, response);
}

/** Stores the answer of a write that has been carried out. */
async function storeResponse(write: KeyedRequest, response: Response): Promise<Response> {
  let parts: Parts;
  try {
    parts = await toParts(response, MAX_STORED_BODY_BYTES);
  } catch (error) {
    await add(write, response.status, endToEnd(response.headers), undefined);
    throw error;
  }

  const { status, headers, body } = parts;
  try {
    await add(write, status, headers, body instanceof Uint8Array ? body : undefined);
  } catch (cause) {
    const first = await replayOf(write).catch(() => undefined);
    if (first) {
      discard(body);
      return first;
    }
    // The answer still goes out: an error would make the client send the write again.
    console.error(new Error("Cannot store an Idempotency-Key after its write", { cause }));
  }
  return toResponse(parts);
}

function add(
  { store, scope, key, fingerprint }: KeyedRequest,
  status: number,
  headers: Headers,
  body: Bytes | undefined,
  transaction?: unknown,
): unknown {
  const value = encodeResponse(fingerprint, status, headers, body);
  return store.add({ scope, key, value, expiresAt: Date.now() + RETENTION_MS }, transaction);
}

/** Whether a response is the write's outcome. Replaying any other would make every retry fail. */
function isFinal({ status, headers }: Response): boolean {
  if (status === 409) return !headers.has("retry-after");
  return status >= 200 && status < 500 && !RETRY_STATUSES.includes(status);
}

/** Reads a string of RFC 9651, 3.3.3, or a key without quotes, as many clients send it. */
function parseKey(header: string): string | undefined {
  const quoted = /^"((?:[ !#-[\]-~]|\\["\\])+)"$/.exec(header)?.[1]?.replace(/\\(.)/g, "$1");
  const key = quoted ?? /^[\w.:+/=~-]+$/.exec(header)?.[0];
  return key && key.length <= MAX_KEY_LENGTH ? key : undefined;
}

function fromAnswer(answer: Answer): { response: Response; body: Bytes } {
  if (answer instanceof Response) {
    throwUsageError("remember takes { status, headers, json or body }, received a Response");
  }
  const isJson = answer.json !== undefined;
  const content = isJson ? JSON.stringify(answer.json) : answer.body ?? new Uint8Array();
  const headers = endToEnd(answer.headers);
  if (typeof content === "string" && !headers.has("content-type")) {
    headers.set("content-type", isJson ? "application/json" : "text/plain;charset=UTF-8");
  }
  if (typeof content !== "string" && !ArrayBuffer.isView(content)) {
    throwUsageError(
      `the body for remember must be a string or a Uint8Array, received ${typeof content}`,
    );
  }
  const body = typeof content === "string" ? encode(content) : new Uint8Array(content);
  const response = new Response(body.length ? body : null, { status: answer.status, headers });
  return { response, body };
}

/** `Retry-After` is what tells this 409 from an application's own. */
function stillRunning(): Response {
  const response = problem(409, "A request with this Idempotency-Key is still running");
  response.headers.set("retry-after", "1");
  expose(response.headers, ["Retry-After"]);
  return response;
}

export function tooLarge(maxBytes: number): Response {
  return problem(413, `A request with an Idempotency-Key may have at most ${maxBytes} bytes`);
}

function keyReused(): Response {
  return problem(422, "This Idempotency-Key was used with another method, URL or body");
}

/** An error in the form of RFC 9457. */
function problem(status: number, detail: string): Response {
  return new Response(JSON.stringify({ status, detail }), {
    status,
    headers: { "content-type": "application/problem+json", "cache-control": "no-store" },
  });
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

function checkArguments(request: Request, options: IdempotentOptions, handler: unknown): void {
  if (typeof request?.headers?.get !== "function") {
    throwUsageError("expected a Request; behind Express, use idempotentMiddleware");
  }
  checkScope(options?.scope);
  checkOptions(options);
  if (typeof handler !== "function") {
    throwUsageError(`the handler must be a function, received ${typeof handler}`);
  }
}

function checkScope(scope: unknown): void {
  if (!(typeof scope === "string" && scope) && !Number.isFinite(scope)) {
    const received = scope === "" ? '""' : String(scope);
    throwUsageError(
      `scope must name the user, as a non-empty string or a number, received ${received}`,
    );
  }
}

export function checkOptions({ store, maxBytes }: Omit<IdempotentOptions, "scope">): void {
  if (store && (typeof store.get !== "function" || typeof store.add !== "function")) {
    throwUsageError("a store must have the methods get and add");
  }
  if (maxBytes !== undefined && !(typeof maxBytes === "number" && maxBytes >= 0)) {
    throwUsageError(`maxBytes must be a number of at least 0, received ${maxBytes}`);
  }
}

export function throwUsageError(rule: string): never {
  throw new TypeError(`Cannot run an idempotent write: ${rule}`);
}
