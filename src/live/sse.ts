import type { Transport } from "../cache/transport.ts";
import { RequestError } from "../http/errors.ts";
import { buildRequest } from "../http/request.ts";
import { retryAfter } from "../http/retry.ts";
import { isCrossOrigin } from "../http/url.ts";
import { onAbort } from "../runtime/abort.ts";
import { ignore } from "../runtime/callbacks.ts";
import { type StreamTransport, withCursor } from "./stream.ts";

/** Server-sent events over `fetch`, which unlike `EventSource` can send the client's headers. */
export function serverSentEvents(
  endpoint: URL,
  transport: Transport,
  credentials?: RequestCredentials,
): StreamTransport {
  return async ({ cursor, poll, method = "GET", signal, opened, received, retryAfter: pause }) => {
    let url = endpoint.href;
    const headers = new Headers({ accept: `text/event-stream${poll ? `; poll=${poll}` : ""}` });
    // Across origins the header would need a preflight that allows it.
    if (isCrossOrigin(url)) url = withCursor(endpoint, cursor);
    else if (cursor) headers.set("last-event-id", cursor);
    const request = buildRequest(url, { method, headers, credentials, signal, cache: "no-store" });
    const response = await transport.send(request, {});

    const { ok, status } = response;
    const type = response.headers.get("content-type");
    const reader = response.body?.getReader();
    // A custom `fetch` may ignore the signal.
    const cancel = () => reader?.cancel().catch(ignore);
    if (signal.aborted || method === "HEAD" && status < 500) return cancel();
    onAbort(signal, cancel);
    if (!ok || !type?.toLowerCase().startsWith("text/event-stream")) {
      pause?.(retryAfter(response.headers));
      const reason = `expected an event stream, received ${status} ${type}`;
      throw new RequestError(method, endpoint.href, reason, undefined, status);
    }
    opened?.();
    // React Native's responses have no stream, so only those that end arrive.
    if (!reader) return received(await response.text());
    const decoder = new TextDecoder();
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      received(decoder.decode(chunk.value, { stream: true }));
    }
  };
}
