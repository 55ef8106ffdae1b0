import { isCrossOrigin } from "../http/url.ts";
import { assertOption } from "../runtime/options.ts";
import type { Bytes } from "../wire/bytes.ts";
import type { Writer } from "../writes/writer.ts";
import { encodeArgs } from "./args.ts";
import type { StoredWrite, WriteRecord } from "./record.ts";
import type { NamedWrite, QueuedRequest } from "./types.ts";

/** The members of a `RequestInit` that are stored as they are. */
const OPTIONS = [
  "cache",
  "credentials",
  "integrity",
  "keepalive",
  "mode",
  "priority",
  "redirect",
  "referrer",
  "referrerPolicy",
] as const;

/**
 * Checks a write and makes what is stored of it, but for its position. A bad write throws, and
 * everything is copied, before this returns, so the caller may go on to change its arguments.
 */
export function draft(
  writer: Writer,
  { id, name, args, maxAge, api }: NamedWrite & { maxAge: number; api: string },
  description: QueuedRequest,
): Promise<StoredWrite> {
  const action = `queue the write "${name}"`;
  check(action, description);
  const { url, method = "POST", headers, body, invalidates = [], lane, classify } = description;
  const given = Object.fromEntries(OPTIONS.map((key) => [key, description[key]]));
  // Through JSON, which makes text of a referrer that is a URL.
  const options: RequestInit = JSON.parse(JSON.stringify(given));
  const request = writer.prepare(url, { ...options, method, headers });
  const isRead = ["GET", "HEAD"].includes(request.method);
  assertOption(action, !isRead, "the method must be one that writes", request.method);
  const hasKey = request.headers.has("idempotency-key");
  assertOption(action, !hasKey, "the outbox sets Idempotency-Key", "a definition that sets it too");
  const isBlocked = options.mode === "same-origin" && isCrossOrigin(request.url);
  assertOption(action, !isBlocked, "its mode must allow its URL", options.mode);

  // A FormData gets a new boundary each time that it is encoded, and the server would take other
  // bytes under the same key for another write. So the body is encoded once, here.
  const encoded = new Response(body);
  const ownHeaders = new Headers(headers);
  const impliedType = encoded.headers.get("content-type");
  if (impliedType && typeof body !== "string" && !ownHeaders.has("content-type")) {
    ownHeaders.set("content-type", impliedType);
  }
  const { json, attachments } = encodeArgs(args);
  // JSON has no Infinity.
  const span = Math.min(maxAge, Number.MAX_SAFE_INTEGER);
  const record: WriteRecord = {
    id,
    name,
    args: json,
    position: 0,
    expiresAt: Date.now() + span,
    maxAge: span,
    keys: [id],
    url: request.url,
    method: request.method,
    headers: [...ownHeaders],
    options,
    bodyType: bodyTypeOf(body),
    invalidates: [...invalidates],
    lane,
    api,
    hasClassify: classify && true,
  };
  return Promise.all([bytesOf(encoded), Promise.all(attachments.map(bytesOf))])
    .then(([body, attachments]) => ({ record, attachments, body }));
}

function check(action: string, description: QueuedRequest): void {
  const { body, mode, redirect, cache, lane, classify } = description;
  const isLane = lane === undefined || typeof lane === "string" && lane !== "";
  assertOption(action, isLane, "lane must be a non-empty string", lane);
  const isClassify = classify === undefined || typeof classify === "function";
  assertOption(action, isClassify, "classify must be a function", classify);
  assertOption(action, cache !== "only-if-cached", "its cache mode must allow a request", cache);
  assertOption(action, redirect !== "manual", "only a followed redirect can be judged", redirect);
  assertOption(action, mode !== "no-cors", "its mode must allow an Idempotency-Key", mode);
  const { signal } = description as RequestInit;
  assertOption(action, !signal, "a stored write is ended by discard()", "a signal");
  if (!isStorable(body)) {
    throw new TypeError(
      `Cannot ${action}: the body must be text, bytes, a Blob, FormData or URLSearchParams, ` +
        `received ${Object.prototype.toString.call(body)}`,
    );
  }
}

function isStorable(body: unknown): boolean {
  if (body === undefined || body === null || typeof body === "string") return true;
  const type = Object.prototype.toString.call(body).slice("[object ".length, -1);
  return ArrayBuffer.isView(body) ||
    ["ArrayBuffer", "Blob", "File", "FormData", "URLSearchParams"].includes(type);
}

function bodyTypeOf(body: QueuedRequest["body"]): WriteRecord["bodyType"] {
  if (body === undefined || body === null) return "none";
  return typeof body === "string" ? "text" : "bytes";
}

async function bytesOf(source: Blob | Response): Promise<Bytes> {
  return new Uint8Array(await source.arrayBuffer());
}
