import type { Bytes } from "../wire/delta_format.ts";

/** Types whose bodies may never end. */
const STREAMED =
  /^(text\/event-stream|multipart\/x-mixed-replace|application\/(x-)?(ndjson|jsonl))/i;

export function isStreamed(headers: Headers): boolean {
  return STREAMED.test(headers.get("content-type") ?? "");
}

/**
 * Reads a body whole if it has at most `limit` bytes. A longer one comes back as a stream, which
 * begins with what was read. An abort cancels the body, and rejects with the signal's reason.
 */
export async function readUpTo(
  body: ReadableStream<Uint8Array> | null,
  limit: number,
  signal?: AbortSignal,
): Promise<Bytes | ReadableStream<Uint8Array>> {
  if (!body) return new Uint8Array();
  const reader = body.getReader();
  const cancel = () => void reader.cancel(signal?.reason).catch(() => {});
  if (signal?.aborted) cancel();
  signal?.addEventListener("abort", cancel);
  try {
    const chunks: Uint8Array[] = [];
    for (let size = 0; size <= limit;) {
      const { done, value } = await reader.read();
      signal?.throwIfAborted();
      if (done) return concat(chunks);
      const chunk = toBytes(value);
      chunks.push(chunk);
      size += chunk.length;
    }
    return resume(chunks, reader);
  } finally {
    signal?.removeEventListener("abort", cancel);
  }
}

/** Bun lets a body's stream give strings and any kind of buffer. */
function toBytes(chunk: unknown): Uint8Array {
  if (typeof chunk === "string") return new TextEncoder().encode(chunk);
  if (ArrayBuffer.isView(chunk)) {
    return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  }
  if (chunk instanceof ArrayBuffer) return new Uint8Array(chunk);
  throw new TypeError(`Cannot read a body: its stream must give bytes, received ${typeof chunk}`);
}

export function concat(chunks: Uint8Array[]): Bytes {
  const bytes = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return bytes;
}

function resume(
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
  const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes), 0, 18);
  return btoa(String.fromCharCode(...hash));
}
