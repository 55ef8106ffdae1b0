import { STREAM_HEADERS } from "./frames.ts";
import type { Refusal } from "./handshake.ts";
import { NativeStream } from "./native_stream.ts";

/** The part of a `node:http` or Express request that {@linkcode CacheHub.attach} uses. */
export interface NodeRequest {
  /** The request's method. */
  method?: string;
  /** The path and query. */
  url?: string;
  /** The headers, by their lower-case names. */
  headers: Record<string, string | string[] | undefined>;
  /** The connection that it came by. */
  socket?: { destroyed: boolean };
  /** 2 under `node:http2`. */
  httpVersionMajor?: number;
}

/** The part of a `node:http` or Express response that {@linkcode CacheHub.attach} uses. */
export interface NodeResponse {
  /** Sends the status and headers. */
  writeHead(status: number, headers: Record<string, string>): unknown;
  /** Sends part of the body. */
  write(bytes: Uint8Array): boolean;
  /** Ends the body. */
  end(): unknown;
  /** Cuts the connection. */
  destroy(): unknown;
  /** Listens to the connection. */
  on(event: "close" | "drain" | "error", listener: () => void): unknown;
  /** Whether `end` has been called. */
  readonly writableEnded?: boolean;
}

/**
 * Whether the client left, or a time-out answered it, while the application was authenticating it.
 * Such a response fires no further `close`, and may throw when it is written to.
 */
export function isOver(req: NodeRequest, res: NodeResponse): boolean {
  return !!(req.socket?.destroyed || res.writableEnded);
}

export function refuseNodeRequest(req: NodeRequest, res: NodeResponse, refusal: Refusal): void {
  const headers = { ...refusal.headers };
  // RFC 9113, section 8.2.2.
  if (req.httpVersionMajor === 2) delete headers.connection;
  res.writeHead(refusal.status, headers);
  res.end();
}

/** Starts a streaming response, and calls `use` with its stream unless the request is a HEAD. */
export function openNodeResponse(
  req: NodeRequest,
  res: NodeResponse,
  use: (stream: NativeStream) => void,
): void {
  res.writeHead(200, STREAM_HEADERS);
  if (req.method === "HEAD") return void res.end();
  const stream = new NativeStream({
    write: (bytes) => !res.writableEnded && res.write(bytes),
    end(abrupt) {
      if (res.writableEnded) return;
      if (abrupt) res.destroy();
      else res.end();
    },
  });
  const leave = () => stream.drop();
  res.on("drain", () => stream.resume());
  res.on("close", leave);
  res.on("error", leave);
  use(stream);
}
