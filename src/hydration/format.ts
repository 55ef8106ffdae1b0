import { type Bytes, encode, fromBase64, toBase64 } from "../wire/bytes.ts";
import type { Read } from "../http/read.ts";
import type { ResponseHead } from "../http/response.ts";

export const VERSION = 1;

/** The text of `dehydrate`. Release 0.1 writes and reads only `freshet` and `entries`. */
export interface Dehydrated {
  freshet: number;
  /** When it was made, by the server's clock. */
  at?: number;
  /** The hub's cursor from before the entries were read. */
  cursor?: string;
  /** Whom the entries were read for, if the client named a user. */
  user?: string | null;
  /** A digest of the key of each function query that was rendered as loading. */
  loading?: number[];
  entries: DehydratedEntry[];
}

/** An entry in that text. URLs at the API's origin are paths, since the origin may differ. */
export interface DehydratedEntry {
  url: string;
  /** A digest of the request's headers, modes and body, or 0 for a plain read. */
  variant: number;
  /** A render used this entry, so the browser must show it even if it cannot be stored. */
  rendered: boolean;
  /** Views that do not wait were rendered before this entry was loaded. */
  late?: boolean;
  head: Omit<ResponseHead, "type">;
  /** The body: as text if it is UTF-8, else in Base64. */
  text?: string;
  base64?: string;
}

export function variantOf({ init, keyed = [], requestDirectives, payload }: Read): number {
  // Not the read's own variant: runtimes disagree on which credentials mode is the default.
  const modes = [init?.credentials === "omit", "no-store" in requestDirectives];
  if (!keyed.length && !modes.includes(true) && !payload) return 0;
  return digestOf(JSON.stringify([keyed, modes]) + (payload ?? ""));
}

/** 52 bits from two hashes in the manner of FNV-1a. `crypto.subtle` is asynchronous, and missing on plain HTTP. */
export function digestOf(text: string): number {
  let low = 0x811c9dc5;
  let high = 0x9747b28c;
  for (const byte of encode(text)) {
    low = Math.imul(low ^ byte, 0x1000193);
    high = Math.imul(high ^ byte, 0x5bd1e995);
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0) + 1;
}

export function encodeBody(body: Uint8Array): Pick<DehydratedEntry, "text" | "base64"> {
  try {
    return { text: new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(body) };
  } catch {
    return { base64: toBase64(body) };
  }
}

export function decodeBody({ text, base64 }: DehydratedEntry): Bytes {
  if (typeof text === "string") return encode(text);
  if (typeof base64 !== "string") throw new TypeError("An entry has no body");
  return fromBase64(base64);
}
