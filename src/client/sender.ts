import { HttpError } from "../http/errors.ts";
import { type Effects, Writer } from "../writes/writer.ts";
import type { Core } from "./core.ts";

/** The client's one writer. */
export function senderOf(core: Core): Writer {
  const { transport, journal, invalidations, cache: { memory }, resolve } = core;
  const { timeout, credentials } = core.options;
  const parts = { transport, journal, invalidations, memory, timeout, credentials, resolve };
  return core.attached("writer", () => new Writer({ ...parts, onError: core.monitor.failed }));
}

/** Sends a write that is tried once, and tells the client's `onError` if it fails. */
export async function sendOnce(core: Core, request: Request, effects?: Effects): Promise<Response> {
  const { method, url, signal } = request;
  try {
    const response = await senderOf(core).send(request, effects);
    if (response.status >= 400) {
      core.monitor.tellUser(new HttpError(method, url, response.clone()));
    }
    return response;
  } catch (error) {
    if (!signal.aborted) core.monitor.tellUser(error as Error);
    throw error;
  }
}
