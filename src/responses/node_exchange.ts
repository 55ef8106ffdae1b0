import { discard } from "./body.ts";
import type { Parts } from "./parts.ts";
import type { RequestLike } from "./request.ts";

/** The part of a `node:http` or Express request that {@linkcode SharedResponses.attach} uses. */
export interface SharedNodeRequest {
  /** The request's method. */
  method?: string;
  /** The headers, by their lower-case names. */
  headers: Record<string, string | string[] | undefined>;
  /** The connection that it came by. */
  socket?: { destroyed: boolean };
}

/** The part of a `node:http` or Express response that {@linkcode SharedResponses.attach} uses. */
export interface SharedNodeResponse {
  /** The headers that have been set so far. */
  getHeaders(): Record<string, number | string | string[] | undefined>;
  /** Sets a header. */
  setHeader(name: string, value: string | string[]): unknown;
  /** Takes a header back. */
  removeHeader(name: string): unknown;
  /** Sends the status and headers. */
  writeHead(status: number): unknown;
  /** Sends part of the body. */
  write(bytes: Uint8Array): boolean;
  /** Ends the body. */
  end(): unknown;
  /** Ends the body with these bytes. */
  end(bytes: Uint8Array): unknown;
  /** Cuts the connection. */
  destroy(error?: Error): unknown;
  /** Listens to the connection. */
  on(event: "close" | "drain", listener: () => void): unknown;
  /** Whether the status has been sent. */
  readonly headersSent?: boolean;
}

export function toRequestLike(req: SharedNodeRequest, res: SharedNodeResponse): RequestLike {
  const connection = new AbortController();
  // A client that left while the application was authorizing it fires no further `close`.
  if (req.socket?.destroyed) connection.abort();
  // With a reason, since the default one is an exception, whose stack is costly to capture.
  res.on("close", () => connection.abort("closed"));
  const get = (name: string) => Object.hasOwn(req.headers, name) ? String(req.headers[name]) : null;
  return { method: req.method ?? "GET", headers: { get }, signal: connection.signal };
}

/** The headers that middleware has set. */
export function headersSetOn(res: SharedNodeResponse): Headers {
  const headers = new Headers();
  for (const [name, values] of Object.entries(res.getHeaders())) {
    // `node:http2` lists the status here, once it has been sent.
    if (name.startsWith(":")) continue;
    for (const value of [values ?? []].flat()) headers.append(name, String(value));
  }
  return headers;
}

/** Sends a response, with exactly its headers. */
export async function send(
  res: SharedNodeResponse,
  request: RequestLike,
  { status, headers, body }: Parts,
): Promise<void> {
  // Middleware may have answered while the request waited, at a timeout of its own.
  if (request.signal.aborted || res.headersSent) return discard(body);
  if (body instanceof Uint8Array && body.length) headers.set("content-length", `${body.length}`);
  for (const name of Object.keys(res.getHeaders())) {
    if (!headers.has(name)) res.removeHeader(name);
  }
  for (const [name, value] of headers) {
    res.setHeader(name, name === "set-cookie" ? headers.getSetCookie() : value);
  }
  res.writeHead(status);

  if (!body || request.method === "HEAD") {
    discard(body);
    res.end();
  } else if (body instanceof Uint8Array) {
    res.end(body);
  } else {
    await pipe(body, res, request.signal);
  }
}

async function pipe(
  body: ReadableStream<Uint8Array>,
  res: SharedNodeResponse,
  closed: AbortSignal,
): Promise<void> {
  const reader = body.getReader();
  let wake = () => {};
  res.on("drain", () => wake());
  closed.addEventListener("abort", () => {
    reader.cancel().catch(() => {});
    wake();
  });
  try {
    for (let step = await reader.read(); !step.done; step = await reader.read()) {
      if (closed.aborted) return;
      if (!res.write(step.value)) await new Promise<void>((resolve) => wake = resolve);
    }
    res.end();
  } catch (error) {
    // An orderly end would pass half a body off as whole. HTTP/2 needs an error to say so.
    res.destroy(new Error("The body of a response failed", { cause: error }));
    throw error;
  }
}
