import type { Core } from "../client/core.ts";
import { mutate, type MutateInit } from "../client/write.ts";
import { HttpError } from "../http/errors.ts";
import { isRequest } from "../http/url.ts";

/** Writes as `client.mutate` does, but a status other than 2xx is an `HttpError`. */
export async function checkedWrite(
  core: Core,
  input: RequestInfo | URL,
  init?: MutateInit,
): Promise<Response> {
  const response = await mutate(core, input, init);
  if (response.ok) return response;
  const method = init?.method ?? (isRequest(input) ? input.method : "POST");
  throw new HttpError(method.toUpperCase(), core.resolve(input).href, response);
}
