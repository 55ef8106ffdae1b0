import { onAbort } from "../runtime/abort.ts";
import { type Bytes, concat, encode, toBase64 } from "../wire/bytes.ts";

/** The largest body that is read for an `ETag`. By default a client stores no larger body. */
export const MAX_BODY_BYTES = 16 * 1024 * 1024;

/** Enough of a body to tell text from compressed bytes. */
export const START_BYTES = 64;

/** A body that has been read whole, or is still a stream. */
export type Body = Bytes | ReadableStream<Uint8Array>;

/**
 * Reads a body whole if it has at most `limit` bytes. A longer one comes back as a stream, with
 * nothing lost. `start` is the first of its bytes. An abort cancels the body, and rejects.
 */
export async function readUpTo(
  stream: ReadableStream<Uint8Array> | null,
  limit: number,
  signal?: AbortSignal,
): Promise<{ body: Body; start: Uint8Array }> {
  if (!stream) return { body: new Uint8Array(), start: new Uint8Array() };
  const reader = stream.getReader();
  const cancel = () => void reader.cancel(signal?.reason).catch(() => {});
  if (signal?.aborted) cancel();
  const stopListening = onAbort(signal, cancel);
  try {
    const chunks: Uint8Array[] = [];
    for (let size = 0; size <= limit;) {
      const { done, value } = await reader.read();
      signal?.throwIfAborted();
      if (done) {
        const body = concat(chunks);
        return { body, start: body.subarray(0, START_BYTES) };
      }
      const chunk = toBytes(value);
      chunks.push(chunk);
      size += chunk.length;
    }
    const start = concat(
      chunks.slice(0, START_BYTES).map((chunk) => chunk.subarray(0, START_BYTES)),
    );
    return { body: prependChunks(chunks, reader), start };
  } finally {
    stopListening();
  }
}

/** Bun lets a body's stream give strings and any kind of buffer. */
function toBytes(chunk: unknown): Uint8Array {
  if (typeof chunk === "string") return encode(chunk);
  if (ArrayBuffer.isView(chunk)) {
    return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  }
  if (chunk instanceof ArrayBuffer) return new Uint8Array(chunk);
  throw new TypeError(`Cannot read a body: its stream must give bytes, received ${typeof chunk}`);
}

function prependChunks(
  chunks: Uint8Array[],
  reader: ReadableStreamDefaultReader<Uint8Array>,
): ReadableStream<Uint8Array> {
  return new ReadableStream({
    start(controller) {
      for (const chunk of chunks.splice(0)) controller.enqueue(chunk);
    },
    async pull(controller) {
      const { done, value } = await reader.read();
      if (done) controller.close();
      else controller.enqueue(toBytes(value));
    },
    cancel: (reason) => reader.cancel(reason),
  });
}

/** Stops a body that will not be sent, so that whatever feeds it can stop too. */
export function discard(body: unknown): void {
  if (body instanceof ReadableStream) body.cancel().catch(() => {});
}

/** 144 bits of SHA-256, as 24 characters of base64. */
export async function digest(bytes: Bytes): Promise<string> {
  return toBase64(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes), 0, 18));
}
