import { HttpError, RequestError } from "../http/errors.ts";
import { isRead, type ReadInit } from "../http/read.ts";
import { methodOf } from "../http/request.ts";
import type { RequestContext } from "../http/request_context.ts";
import { isRequest } from "../http/url.ts";
import type { Core } from "./core.ts";
import { request } from "./request.ts";
import { senderOf } from "./sender.ts";
import { write, type WriteOptions } from "./write.ts";

/** Runs a function that may send any number of requests, as one write with these `options`. */
export function runMutation<Data>(
  core: Core,
  run: (context: RequestContext) => Data | Promise<Data>,
  options: WriteOptions,
): Promise<Data> {
  const writer = senderOf(core);
  const { signal } = core.session;
  return write(core, options, async (effects) => {
    let hasSent = false;
    let succeededAt = 0;
    // Each request invalidates as it is answered, but only the end of `run` confirms the updates.
    const confirm = (position = 0) => succeededAt = Math.max(succeededAt, position);
    const each = { ...effects, updates: { tags: effects.updates.tags, confirm } };

    async function fetch(input: RequestInfo | URL, given?: ReadInit): Promise<Response> {
      const init = withMethod(input, given);
      if (isRead(input, init)) return await request(core, input, init, { isQuiet: true });
      signal.throwIfAborted();
      const prepared = writer.prepare(input, init);
      hasSent = true;
      return await writer.send(prepared, each);
    }

    async function json<T>(input: RequestInfo | URL, init?: ReadInit): Promise<T> {
      const method = methodOf(input, withMethod(input, init));
      return await parse(method, core.resolve(input).href, await fetch(input, init)) as T;
    }

    let isSuccess = false;
    try {
      const data = await run({ fetch, json, signal });
      isSuccess = true;
      return data;
    } finally {
      if (!hasSent) writer.sentElsewhere(effects, isSuccess);
      else if (isSuccess && succeededAt) {
        // The confirmation is dated back, to before a refetch that may have landed already.
        core.journal.tick();
        effects.updates.confirm(succeededAt);
      }
    }
  });
}

/** A request with a body and no method is a POST. */
function withMethod(input: RequestInfo | URL, init?: ReadInit): ReadInit | undefined {
  const hasBody = !!init?.body || init?.json !== undefined;
  return hasBody && !init?.method && !isRequest(input) ? { ...init, method: "POST" } : init;
}

/** The JSON of a 2xx answer, or `null` if it has no body. */
async function parse(method: string, url: string, response: Response): Promise<unknown> {
  if (!response.ok) throw new HttpError(method, url, response);
  try {
    return JSON.parse(await response.text() || "null");
  } catch (cause) {
    const type = response.headers.get("content-type") ?? "a body with no type";
    throw new RequestError(method, url, `expected JSON, received ${type}`, cause, response.status);
  }
}
