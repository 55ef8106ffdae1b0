import { type Bytes, concat } from "../wire/bytes.ts";
import type { Entry } from "../http/entry.ts";
import { isJsonType } from "../http/json.ts";
import type { Read } from "../http/read.ts";
import { buildResponse } from "../http/response.ts";
import { type RequestStart, toEntry } from "../http/to_entry.ts";
import { ignore } from "../runtime/callbacks.ts";
import { Alarm } from "../runtime/timers.ts";

type BodyReader = ReadableStreamDefaultReader<Uint8Array>;
type Chunk = ReadableStreamReadResult<Uint8Array>;

/** How long a body of unknown length, unless it is JSON, may take before it counts as endless. */
const ENDLESS_BODY_TIMEOUT_MS = 1000;

/** Makes an entry of `response`. A body that is over `limit` or seems endless stays a stream. */
export async function receive(
  read: Read,
  response: Response,
  start: RequestStart,
  limit: number,
  onChunk?: () => void,
): Promise<Entry> {
  const body = mustStream(response, limit) ? undefined : await buffer(response, limit, onChunk);
  if (ArrayBuffer.isView(body)) return toEntry(read, response, response.headers, body, start);
  const entry = toEntry(read, response, response.headers, new Uint8Array(), start);
  entry.stream = { response: body ? buildResponse(body, entry.head) : response };
  return entry;
}

function mustStream({ status, headers, body }: Response, limit: number): boolean {
  // An opaque response, or one with a status that `new Response` refuses, cannot be copied.
  if (status < 200 || status > 599) return true;
  if (!body || limit === Infinity) return false;
  return Number(headers.get("content-length")) > limit ||
    !!headers.get("content-type")?.includes("event-stream");
}

/** The whole body, or else a stream of it with nothing lost. */
function buffer(
  response: Response,
  limit: number,
  onChunk?: () => void,
): Promise<Bytes | ReadableStream> | Bytes {
  const { headers, body } = response;
  // React Native's responses have no stream.
  if (body === undefined) return response.arrayBuffer().then((bytes) => new Uint8Array(bytes));
  if (!body) return new Uint8Array();
  const reader = body.getReader();
  const chunks: Uint8Array[] = [];
  const deadline = new Alarm();
  const mayBeEndless = limit < Infinity && !headers.has("content-length") &&
    !isJsonType(headers.get("content-type"));

  return new Promise<Bytes | ReadableStream>((resolve, reject) => {
    let next = reader.read();
    let isHandedOver = false;

    function handOver(): void {
      isHandedOver = true;
      resolve(resume(chunks, next, reader));
    }

    async function readAll(): Promise<void> {
      for (let size = 0; size <= limit; next = reader.read()) {
        const { value } = await next;
        if (isHandedOver) return;
        if (!value) return resolve(concat(chunks));
        onChunk?.();
        chunks.push(value);
        size += value.length;
      }
      handOver();
    }

    if (mayBeEndless) deadline.set(handOver, ENDLESS_BODY_TIMEOUT_MS);
    readAll().catch(reject);
  }).finally(() => deadline.clear());
}

/** A stream of the `chunks` that were read, the one that is `pending`, and then the rest. */
function resume(chunks: Uint8Array[], pending: Promise<Chunk>, reader: BodyReader): ReadableStream {
  // Nobody may ever take the stream.
  pending.catch(ignore);
  const reads = [pending];
  return new ReadableStream({
    async pull(controller) {
      const chunk = chunks.shift() ?? (await (reads.pop() ?? reader.read())).value;
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    },
    cancel: (reason) => reader.cancel(reason),
  });
}
