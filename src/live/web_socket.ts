import type { Transport } from "../cache/transport.ts";
import { RequestError } from "../http/errors.ts";
import { onAbort } from "../runtime/abort.ts";
import { USER_FIELD } from "../wire/user.ts";
import { type StreamTransport, withCursor } from "./stream.ts";

/** The close codes of a server that has simply finished: normal, going away, and none. */
const NORMAL_CLOSE_CODES = [1000, 1001, 1005];
const TRY_AGAIN_LATER = 1013;
/** Stands in for the `Retry-After` that a socket cannot carry. */
const BUSY_DELAY_MS = 2000;

/** The same events over a WebSocket, whose text frames hold what an event stream would. */
export function webSockets(
  endpoint: URL,
  transport: Pick<Transport, "userField">,
): StreamTransport {
  if (!globalThis.WebSocket) {
    throw new TypeError("Cannot connect: this runtime has no WebSocket, so set one on globalThis");
  }
  return ({ cursor, signal, opened, received, retryAfter }) =>
    new Promise((resolve, reject) => {
      const url = withCursor(endpoint, cursor);
      const { userField } = transport;
      // A socket can send no header.
      const query = userField === undefined
        ? ""
        : `${url.includes("?") ? "&" : "?"}${USER_FIELD}=${userField}`;
      const socket = new WebSocket(url + query);
      const fail = (reason: string) => reject(new RequestError("GET", endpoint.href, reason));
      onAbort(signal, () => socket.close());
      let isOpen = false;
      socket.onmessage = ({ data }) => {
        // A hub can refuse a socket only after the handshake, so the first message means "open".
        if (!isOpen) opened?.();
        isOpen = true;
        if (typeof data === "string") received(data);
      };
      socket.onerror = () => fail("the WebSocket failed");
      socket.onclose = ({ code }) => {
        if (code === TRY_AGAIN_LATER && !isOpen) retryAfter?.(BUSY_DELAY_MS);
        if (NORMAL_CLOSE_CODES.includes(code)) resolve();
        else fail(`the WebSocket closed with ${code}`);
      };
    });
}
