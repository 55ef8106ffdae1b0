import { STREAM_HEADERS } from "./frames.ts";
import { NativeStream, type SSEWriter } from "./native_stream.ts";

const QUEUING_STRATEGY = { highWaterMark: 16_384, size: (bytes: Uint8Array) => bytes.length };

/**
 * Answers `request` with a stream of server-sent events, which `run` writes.
 *
 * The stream ends when the client leaves, or when `run` has finished and no hub holds it. If `run`
 * fails, the error is logged and the stream ends.
 *
 * @example
 * ```ts
 * import { streamSSE } from "@freshet/freshet/server";
 *
 * const response = streamSSE(new Request("http://localhost/countdown"), async (stream) => {
 *   for (const data of ["3", "2", "1"]) await stream.writeSSE({ event: "count", data });
 * });
 * console.log(await response.text());
 * ```
 */
export function streamSSE(
  request: Request,
  run: (stream: SSEWriter) => void | Promise<void>,
): Response {
  if (typeof run !== "function") {
    throw new TypeError(`Cannot stream events: run must be a function, received ${typeof run}`);
  }
  return openResponse(request, (stream) => {
    stream.keepOpenDuring(() => run(stream)).catch((error) => {
      console.error(error);
      stream.close();
    });
  });
}

/** Makes a streaming Response, and calls `use` with its stream unless nobody is there to read. */
export function openResponse(request: Request, use: (stream: NativeStream) => void): Response {
  // A CORS preflight, whose body nobody reads.
  if (request.method === "OPTIONS") return new Response(null, { status: 204 });
  // Routers answer HEAD with the GET handler, and throw the body away without cancelling it.
  if (request.method === "HEAD" || request.signal.aborted) {
    return new Response(null, { headers: STREAM_HEADERS });
  }
  let controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  let endPull: (() => void) | undefined;
  const leave = () => stream.drop();
  const stream: NativeStream = new NativeStream({
    write(bytes) {
      controller!.enqueue(bytes);
      if (controller!.desiredSize! > 0) return true;
      endPull?.();
      return false;
    },
    end() {
      // Naming `request` here also keeps it alive: on Node, a collected Request's signal goes dead.
      request.signal.removeEventListener("abort", leave);
      controller?.close();
    },
  });
  const body = new ReadableStream<Uint8Array>({
    start: (given) => void (controller = given),
    // A pull lasts until the body is full. Otherwise each event would cost each reader one more.
    pull: () =>
      new Promise((resolve) => {
        endPull = resolve;
        stream.resume();
      }),
    cancel() {
      controller = undefined;
      leave();
    },
  }, QUEUING_STRATEGY);
  request.signal.addEventListener("abort", leave);
  use(stream);
  return new Response(body, { headers: STREAM_HEADERS });
}
