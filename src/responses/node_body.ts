import { type Bytes, concat, encode } from "../wire/bytes.ts";
import type { SharedNodeRequest } from "./node_exchange.ts";

/** The part of an Express request that {@linkcode idempotentMiddleware} uses. */
export interface MiddlewareRequest extends SharedNodeRequest {
  /** The path and query. */
  url?: string;
  /** The same, before a router took its prefix off. */
  originalUrl?: string;
  /** What a body parser has made of the body. */
  body?: unknown;
  /** Whether all of the body has arrived. */
  complete: boolean;
  /** Whether all of the body has been read. */
  readonly readableEnded: boolean;
  /** How many bytes wait to be read. */
  readonly readableLength: number;
  /** Takes the bytes that wait. */
  read(): Uint8Array | null;
  /** Puts bytes back. */
  unshift(bytes: Uint8Array): unknown;
  /** Lets the rest of the body flow away. */
  resume(): unknown;
  /** Listens to the body. */
  on(event: "readable" | "close", listener: () => void): unknown;
  /** Stops listening. */
  off(event: "readable" | "close", listener: () => void): unknown;
}

/** Reads a request's body and puts it back, for the body parsers that come later. */
export async function peekBody(
  req: MiddlewareRequest,
  limit: number,
): Promise<Bytes | "too large" | "aborted"> {
  const isChunked = "transfer-encoding" in req.headers;
  const declared = isChunked ? NaN : Number(req.headers["content-length"] ?? 0);
  if (declared > limit) return "too large";
  if (req.readableEnded) return parsedBody(req.body);

  const chunks: Uint8Array[] = [];
  for (let size = 0; true; await nextEvent(req)) {
    // A read of an empty buffer would end the stream, which a parser then refuses.
    for (let chunk; req.readableLength && (chunk = req.read()); size += chunk.length) {
      chunks.push(chunk);
    }
    if (size > limit) return "too large";
    if (req.complete || size === declared) break;
    if (req.socket?.destroyed) return "aborted";
  }
  // In the tick of the last read, before the stream can emit `end`.
  const body = concat(chunks);
  if (body.length) req.unshift(body);
  return body;
}

/** Stands in for the bytes that an earlier parser has consumed. */
function parsedBody(body: unknown): Bytes {
  if (body instanceof Uint8Array) return new Uint8Array(body);
  return encode(typeof body === "string" ? body : JSON.stringify(body) ?? "");
}

function nextEvent(req: MiddlewareRequest): Promise<void> {
  return new Promise((resolve) => {
    const wake = () => {
      req.off("readable", wake);
      req.off("close", wake);
      resolve();
    };
    req.on("readable", wake);
    req.on("close", wake);
  });
}
