import type { Bytes } from "../wire/bytes.ts";
import { expose } from "./headers.ts";

/** The `value` of an idempotency record, once parsed. Applications keep these in their databases. */
interface KeptAnswer {
  version: 1;
  /** The digest of the request that was answered. */
  fingerprint: string;
  status: number;
  headers: [string, string][];
  /** Base64. Absent if the body was too large to keep. */
  body?: string;
}

/** A cookie may be a credential, which has no place in a store. The rest describe one delivery. */
const NOT_KEPT = /^(set-cookie|date|connection|keep-alive|transfer-encoding|content-length)$/;

export function encodeAnswer(
  fingerprint: string,
  status: number,
  headers: Headers,
  body: Bytes | undefined,
): string {
  const answer: KeptAnswer = {
    version: 1,
    fingerprint,
    status,
    headers: [...headers].filter(([name]) => !NOT_KEPT.test(name)),
    body: body && toBase64(body),
  };
  return JSON.stringify(answer);
}

export function decodeAnswer(value: string): KeptAnswer {
  let answer: KeptAnswer | undefined;
  try {
    answer = JSON.parse(value);
  } catch { /* Reported below. */ }
  if (answer?.version === 1) return answer;
  throw new TypeError(
    "Cannot replay an answer: the store's get must return the value that add was given, " +
      `received ${String(value).slice(0, 60)}`,
  );
}

export function withoutBody(value: string): string {
  return JSON.stringify({ ...decodeAnswer(value), body: undefined });
}

export function replay(answer: KeptAnswer): Response {
  const headers = new Headers(answer.headers);
  if (answer.body === undefined) {
    for (const name of ["content-type", "content-encoding", "etag"]) headers.delete(name);
  }
  headers.set("idempotent-replayed", "true");
  expose(headers, ["Idempotent-Replayed"]);
  const body = answer.body ? fromBase64(answer.body) : null;
  return new Response(body, { status: answer.status, headers });
}

function toBase64(bytes: Bytes): string {
  // In parts, since a call takes only so many arguments.
  const part = 8192;
  let binary = "";
  for (let at = 0; at < bytes.length; at += part) {
    binary += String.fromCharCode(...bytes.subarray(at, at + part));
  }
  return btoa(binary);
}

function fromBase64(text: string): Bytes {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}
