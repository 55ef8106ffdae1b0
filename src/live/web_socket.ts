import { RequestError } from "../http/errors.ts";
import { onAbort } from "../runtime/abort.ts";
import { CURSOR_PARAMETER } from "../wire/events.ts";
import type { StreamTransport } from "./stream_transport.ts";

/** The close codes of a server that has simply finished: normal, going away, and none. */
const ORDERLY = [1000, 1001, 1005];
const TRY_AGAIN_LATER = 1013;
/** Stands in for the `Retry-After` that a socket cannot carry. */
const BUSY_PAUSE = 2000;

/** The same events over a WebSocket, whose text frames hold what an event stream would. */
export function webSockets(): StreamTransport {
  if (!globalThis.WebSocket) {
    throw new TypeError("Cannot connect: this runtime has no WebSocket, so set one on globalThis");
  }
  return ({ endpoint, cursor, signal, opened, received, retryAfter }) =>
    new Promise((resolve, reject) => {
      const url = new URL(endpoint);
      if (cursor) url.searchParams.set(CURSOR_PARAMETER, cursor);
      const socket = new WebSocket(url.href);
      const fail = (reason: string) => reject(new RequestError("GET", endpoint.href, reason));
      onAbort(signal, () => socket.close());
      let isOpen = false;
      socket.onmessage = ({ data }) => {
        // A hub that refuses a socket can only do so after the handshake, so its greeting counts.
        if (!isOpen) opened();
        isOpen = true;
        if (typeof data === "string") received(data);
      };
      socket.onerror = () => fail("the WebSocket failed");
      socket.onclose = ({ code }) => {
        if (code === TRY_AGAIN_LATER && !isOpen) retryAfter(BUSY_PAUSE);
        if (ORDERLY.includes(code)) resolve();
        else fail(`the WebSocket closed with ${code}`);
      };
    });
}
