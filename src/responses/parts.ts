import { encode } from "../wire/bytes.ts";
import { type Body, readUpTo, START_BYTES } from "./body.ts";
import { endToEnd, hopByHopIn } from "./headers.ts";

/** A response that can be changed, and sent by any kind of server. */
export interface Parts {
  status: number;
  statusText?: string;
  headers: Headers;
  body: Body | null;
  /** The response that these came from, if its body is compressed. */
  compressed?: Response;
}

/**
 * `Given` if it says what its body is, as Hono's responses do for its RPC client.
 * @ignore
 */
export type SameBodyType<Given> = Given extends { _data: unknown } ? Given : Response;

/** Headers to which both middleware and a handler may add. */
const LIST_HEADERS = ["set-cookie", "vary", "link", "cache-tags", "access-control-expose-headers"];
/** Types whose bodies may never end. */
const STREAMING_TYPES =
  /^(text\/event-stream|multipart\/x-mixed-replace|application\/(x-)?(ndjson|jsonl))/i;

/**
 * Takes a response apart, with headers that are true of its body as it reads. The body is bytes if
 * it has at most `limit` of them and is of a type that ends. A limit of 0 leaves it a stream.
 */
export async function toParts(
  response: Response,
  limit: number,
  request?: { readonly signal: AbortSignal },
): Promise<Parts> {
  const { status, statusText } = response;
  const headers = endToEnd(response.headers);
  const coding = headers.get("content-encoding")?.toLowerCase();
  // The two codings that every `fetch` undoes. For the rest, only the bytes can tell.
  const wasDecoded = response.url !== "" && (coding === "gzip" || coding === "br");
  const isStreaming = STREAMING_TYPES.test(headers.get("content-type") ?? "");
  const bodyLimit = isStreaming ? 0 : limit;
  // A stream may pause after a short line, so it is read only as far as a coding's signature.
  const sniffLimit = coding && !wasDecoded ? (isStreaming ? 1 : START_BYTES) : 0;
  const readLimit = Math.max(bodyLimit, sniffLimit);
  const { body, start } = readLimit
    ? await readUpTo(response.body, readLimit, request?.signal)
    : { body: response.body, start: undefined };

  // `fetch` keeps the headers of the compressed body, and so does a copy of its response.
  const looksDecoded = start?.length ? !isEncoded(start, coding ?? "") : response.url !== "";
  if (coding && (wasDecoded || looksDecoded)) {
    headers.delete("content-encoding");
    headers.delete("content-length");
  }
  if (!headers.has("content-type") && start?.length && isText(start) && defersContentType()) {
    headers.set("content-type", "text/plain;charset=utf-8");
  }
  const compressed = headers.has("content-encoding") ? response : undefined;
  return { status, statusText, headers, body, compressed };
}

export function toResponse({ status, statusText, headers, body, compressed }: Parts): Response {
  // Some statuses allow no body, not even an empty one.
  const content = body instanceof Uint8Array && body.length === 0 ? null : body;
  if (!compressed || !content) return new Response(content, { status, statusText, headers });
  // A Cloudflare Worker compresses the body again unless it inherits `encodeBody` from the original.
  return withHeaders(new Response(content, compressed), headers);
}

/** `response` itself, unless it has headers from `fetch` that must not be sent on. */
export async function forwardable(response: Response): Promise<Response> {
  const { status, headers } = response;
  const isSuspect = headers.has("content-encoding") || hopByHopIn(headers).length > 0;
  return isSuspect && status !== 101 ? toResponse(await toParts(response, 0)) : response;
}

/** A copy of `parts` whose headers are laid over `headers`, which middleware has set. */
export function overlay(headers: Headers, parts: Parts): Parts {
  for (const [name, value] of parts.headers) {
    if (LIST_HEADERS.includes(name)) headers.append(name, value);
    else headers.set(name, value);
  }
  return { ...parts, headers };
}

/** Replaces all the headers of a response, which must be mutable. */
export function withHeaders(response: Response, headers: Headers): Response {
  for (const name of [...response.headers.keys()]) response.headers.delete(name);
  for (const [name, value] of headers) response.headers.append(name, value);
  return response;
}

/** nginx's status for a request that was abandoned. A rejection would be logged as a fault. */
export function clientClosed(): Parts {
  return textResponse(499, "The client closed the request");
}

export function textResponse(status: number, text: string): Parts {
  const headers = new Headers({ "content-type": "text/plain", "cache-control": "no-store" });
  return { status, headers, body: encode(text) };
}

/** Whether a string's `Content-Type` is added only as it is sent, as on Bun. */
export function defersContentType(): boolean {
  return !new Response("text").headers.has("content-type");
}

/** Whether a body that begins with `start` can be in the last of these content codings. */
function isEncoded(start: Uint8Array, codings: string): boolean {
  const [first = 0, second = 0] = start;
  if (codings.endsWith("gzip")) return first === 0x1f && second === 0x8b;
  if (codings.endsWith("zstd")) return first === 0x28 && second === 0xb5;
  if (codings.endsWith("deflate")) {
    // The header of RFC 1950, 2.2, with no dictionary. Some text begins like that too.
    const hasHeader = first % 16 === 8 && (first * 256 + second) % 31 === 0 && !(second & 32);
    return hasHeader && (start.length < 8 || !isText(start));
  }
  // Brotli has no signature.
  return !isText(start);
}

function isText(start: Uint8Array): boolean {
  // As a stream, since `start` may end inside a character.
  return !/[^\P{Cc}\t\n\r]|\ufffd/u.test(new TextDecoder().decode(start, { stream: true }));
}
