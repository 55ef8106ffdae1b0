import { type Entry, headerOf, isOk, toResponse } from "./entry.ts";
import { HttpError, RequestError } from "./errors.ts";

/** The request that an error is about. */
type ErrorTarget = { method: string; url: string };

/** By their first two bytes. As in the Encoding standard, a mark overrides the declared charset. */
const BYTE_ORDER_MARKS: Record<string, string | undefined> = {
  "239,187": "utf-8",
  "254,255": "utf-16be",
  "255,254": "utf-16le",
};

export function isJsonType(type: string | null): boolean {
  return /[/+]json\s*(;|$)/i.test(type ?? "");
}

export function isHtmlType(type: string | null): boolean {
  return /^text\/html/i.test(type ?? "");
}

/** The entry's JSON, parsed once. Throws an `HttpError` unless the status is 2xx. */
export function toJson(entry: Entry, target: ErrorTarget): unknown {
  if (entry.json !== undefined) return entry.json;
  if (!isOk(entry)) throw new HttpError(target.method, target.url, toResponse(entry));
  const cause = parse(entry);
  if (cause) throw notJsonError(entry, target, cause);
  return entry.json;
}

export function notJsonError(
  entry: Entry,
  { method, url }: ErrorTarget,
  cause: Error | undefined = parse(entry),
): RequestError {
  const type = headerOf(entry, "content-type");
  let problem = `received ${type ?? "a body with no type"}`;
  if (!entry.body.length) problem = "received an empty body";
  else if (isJsonType(type)) {
    // JSON starts with ASCII, which only those encodings pad with zeros.
    const isWide = toText(entry).slice(0, 2).includes("\0");
    const reason = isWide ? "it is UTF-32, or UTF-16 with no byte-order mark" : cause?.message;
    problem = `but the body is malformed: ${reason}`;
  }
  return new RequestError(method, url, `expected JSON, ${problem}`, cause, entry.head.status);
}

/** Whether the entry is a success whose body is not JSON. */
export function isUnreadable(entry: Entry): boolean {
  return entry.json === undefined && isOk(entry) && !!parse(entry);
}

/** Sets the entry's `json`, or else returns the reason why it cannot. */
function parse(entry: Entry): Error | undefined {
  try {
    entry.json = entry.head.status === 204 ? null : JSON.parse(toText(entry));
  } catch (error) {
    return error as Error;
  }
}

/** The body as text. UTF-8 is tried first, since many servers send it under another name. */
export function toText(entry: Entry): string {
  const declared = /charset="?([\w-]+)/i.exec(headerOf(entry, "content-type") ?? "")?.[1];
  const charset = BYTE_ORDER_MARKS[entry.body.subarray(0, 2).join()] ?? declared ?? "utf-8";
  // ASCII text in UTF-16 would pass for UTF-8.
  for (const encoding of /^utf-16/i.test(charset) ? [charset] : ["utf-8", charset]) {
    try {
      return decoderOf(encoding).decode(entry.body);
    } catch { /* The bytes are not in this encoding, or the runtime does not know it. */ }
  }
  console.warn(`The body of ${entry.head.url} is not valid ${charset}: declare its charset`);
  return new TextDecoder().decode(entry.body);
}

/** Making a decoder costs more than decoding a small body, so the usual one is kept. */
let utf8: TextDecoder | undefined;

function decoderOf(encoding: string): TextDecoder {
  if (encoding !== "utf-8") return new TextDecoder(encoding, { fatal: true });
  return utf8 ??= new TextDecoder(encoding, { fatal: true });
}
