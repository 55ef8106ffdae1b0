import { type Bytes, fromBase64, toBase64 } from "../wire/bytes.ts";
import { endToEnd, expose } from "./headers.ts";

/** The `value` of an idempotency record, once parsed. Applications store these. */
interface StoredResponse {
  version: 1;
  /** The digest of the request that was answered. */
  fingerprint: string;
  /** Absent in older records, whose fingerprint was made of a form's fields however many it had. */
  limitsFormParts?: true;
  status: number;
  headers: [string, string][];
  /** Base64. Absent if the body was too large to keep. */
  body?: string;
}

/** A cookie may be a credential, which has no place in a store. The rest describe one delivery. */
const UNSTORED_HEADERS = /^(set-cookie|date|content-length)$/;

export function encodeResponse(
  fingerprint: string,
  status: number,
  headers: Headers,
  body: Bytes | undefined,
): string {
  const stored: StoredResponse = {
    version: 1,
    fingerprint,
    limitsFormParts: true,
    status,
    headers: [...headers].filter(([name]) => !UNSTORED_HEADERS.test(name)),
    body: body && toBase64(body),
  };
  return JSON.stringify(stored);
}

export function decodeResponse(value: string): StoredResponse {
  let stored: StoredResponse | undefined;
  try {
    stored = JSON.parse(value);
  } catch { /* Reported below. */ }
  if (stored?.version === 1) return stored;
  throw new TypeError(
    "Cannot replay an answer: the store's get must return the value that add was given, " +
      `received ${String(value).slice(0, 60)}`,
  );
}

export function withoutBody(value: string): string {
  return JSON.stringify({ ...decodeResponse(value), body: undefined });
}

/** Takes off the headers that describe a body which could not be stored. */
export function removeBodyHeaders(headers: Headers): void {
  for (const name of ["content-type", "content-encoding", "etag"]) headers.delete(name);
}

export function replay(stored: StoredResponse): Response {
  const headers = endToEnd(stored.headers);
  if (stored.body === undefined) removeBodyHeaders(headers);
  headers.set("idempotent-replayed", "true");
  expose(headers, ["Idempotent-Replayed"]);
  const body = stored.body ? fromBase64(stored.body) : null;
  return new Response(body, { status: stored.status, headers });
}
