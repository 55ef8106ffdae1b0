import type { Delivery, Reader } from "../cache/reader.ts";
import { toResponse } from "../http/entry.ts";
import { cutRange } from "../http/range.ts";
import { isRead, type Read, type ReadInit } from "../http/read.ts";
import { signalOf } from "../http/request.ts";
import { isRequest } from "../http/url.ts";
import type { Core } from "./core.ts";
import { senderOf, sendOnce } from "./sender.ts";

export async function request(
  core: Core,
  input: RequestInfo | URL,
  init?: ReadInit,
  { isQuiet }: Pick<Reader, "isQuiet"> = {},
): Promise<Response> {
  if (!isRead(input, init)) return await sendOnce(core, senderOf(core).prepare(input, init));
  if (init?.read && !init.body && isRequest(input) && input.body) {
    // Libraries hand over a `Request`, whose body is a stream whatever it was made of.
    init = { ...init, body: await input.clone().arrayBuffer() };
  }
  const read = core.describe(input, init);
  const signal = signalOf(input, init);
  const range = read.keyed?.find(([name]) => name === "range")?.[1];
  const part = range ? await cachedPart(core, read, range, signal) : undefined;
  const { entry, source } = part ?? await readOnce(core, read, signal, isQuiet);
  const response = toResponse(entry);
  // RFC 9111 4: a response that is reused without validation states its age.
  if (source !== "network") {
    response.headers.set("age", `${Math.max(Math.floor((Date.now() - entry.bornAt) / 1000), 0)}`);
  }
  return response;
}

function readOnce(
  core: Core,
  read: Read,
  signal?: AbortSignal,
  isQuiet?: boolean,
): Promise<Delivery> {
  return new Promise((resolve, reject) => {
    const fail = (reason: unknown) => {
      stop();
      reject(reason);
    };
    const stop = core.cache.follow(read, {
      kind: "request",
      needs: "response",
      isQuiet,
      next(delivery) {
        const { entry } = delivery;
        // A stream is taken now, or the cache would close it. The signal must still be able to end it.
        const stream = entry.stream && { response: toResponse(entry) };
        if (!stream) stop();
        resolve(stream ? { ...delivery, entry: { ...entry, stream } } : delivery);
      },
      failed: fail,
      ended: fail,
    }, signal);
  });
}

/** The `range` of the whole response, if that is held and current. */
async function cachedPart(
  core: Core,
  { url, input, init, requestDirectives }: Read,
  range: string,
  signal?: AbortSignal,
): Promise<Delivery | undefined> {
  if ("no-store" in requestDirectives || "no-cache" in requestDirectives) return;
  const headers = new Headers(init?.headers);
  headers.delete("range");
  const whole = core.describe(input ?? url, { ...init, headers });
  const onlyIfCached = {
    ...whole,
    requestDirectives: { ...whole.requestDirectives, "only-if-cached": "" },
  };
  const delivery = await readOnce(core, onlyIfCached, signal);
  const entry = delivery.stale ? undefined : cutRange(delivery.entry, range);
  return entry && { ...delivery, entry };
}
