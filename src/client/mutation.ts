import { HttpError, RequestError } from "../http/errors.ts";
import { isRead, type ReadInit } from "../http/read.ts";
import { methodOf } from "../http/request.ts";
import type { RequestContext } from "../http/request_context.ts";
import { isRequest } from "../http/url.ts";
import { ignore } from "../runtime/callbacks.ts";
import { Alarm } from "../runtime/timers.ts";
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
    let refusal: HttpError | undefined;
    /** Set during the task in which a write was answered, or its answer read. */
    const justAnswered = new Alarm();
    const noteAnswer = () => justAnswered.set(ignore, 0);
    // Each request invalidates as it is answered, but only the end of `run` confirms the updates.
    const confirm = (position = 0) => succeededAt = Math.max(succeededAt, position);
    const each = { ...effects, updates: { tags: effects.updates.tags, confirm } };

    async function fetch(input: RequestInfo | URL, given?: ReadInit): Promise<Response> {
      const init = withMethod(input, given);
      if (isRead(input, init)) return await request(core, input, init, { isQuiet: true });
      signal.throwIfAborted();
      const prepared = writer.prepare(input, init);
      hasSent = true;
      const response = await writer.send(prepared, each).finally(noteAnswer);
      const { method, url } = prepared;
      refusal = response.status >= 400 ? new HttpError(method, url, response.clone()) : undefined;
      return whenRead(response, noteAnswer);
    }

    async function json<T>(input: RequestInfo | URL, init?: ReadInit): Promise<T> {
      const method = methodOf(input, withMethod(input, init));
      return await parse(method, core.resolve(input).href, await fetch(input, init)) as T;
    }

    let isSuccess = false;
    try {
      const data = await run({ fetch, json, signal });
      isSuccess = true;
      // Many typed clients return their errors, so the mutation itself will report none.
      if (refusal) core.monitor.tellUser(refusal);
      return data;
    } finally {
      // A function that went on after its last answer may have written by other means.
      const hasGoneOn = !justAnswered.isSet && !signal.aborted;
      if (!hasSent || hasGoneOn) writer.sentElsewhere(effects, isSuccess);
      else if (isSuccess && succeededAt) {
        // The confirmation is dated back, to before a refetch that may have landed already.
        core.journal.tick();
        effects.updates.confirm(succeededAt);
      }
    }
  });
}

/** Has `listener` hear when the body has been read in the ways that typed clients read it. */
function whenRead(response: Response, listener: () => void): Response {
  for (const method of ["json", "text"] as const) {
    const read = response[method].bind(response);
    response[method] = () => read().finally(listener);
  }
  return response;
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
