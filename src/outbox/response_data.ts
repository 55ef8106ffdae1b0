import { buildResponse } from "../http/response.ts";
import type { Bytes } from "../wire/bytes.ts";
import type { Failure } from "./failure.ts";

/** The most of an error's body that is kept with a refusal. */
const MAX_REFUSAL_BYTES = 65_536;
/** These describe bytes that are not kept as they came, or must not be stored. */
const DROPPED_HEADERS = ["content-encoding", "content-length", "set-cookie"];

/** A response as data, which can be passed to the tab that awaits it. */
export interface ResponseData {
  url: string;
  status: number;
  statusText: string;
  headers: [string, string][];
  /** Missing if the connection broke during the body. */
  body?: Bytes;
}

export function responseDataOf({ url, status, statusText, headers }: Response): ResponseData {
  const kept = [...headers].filter(([name]) => !DROPPED_HEADERS.includes(name));
  return { url, status, statusText, headers: kept };
}

export function responseOf({ body, ...head }: ResponseData): Response {
  return buildResponse(body ?? brokenBody(), { ...head, redirected: false, type: "default" });
}

function brokenBody(): ReadableStream {
  const error = new TypeError(
    "Cannot read the answer: the write succeeded, but its body broke off",
  );
  return new ReadableStream({ pull: (controller) => controller.error(error) }, {
    highWaterMark: 0,
  });
}

export function failureOf({ status, headers, body }: ResponseData): Failure {
  // An `HttpError` needs a `Response`, which cannot be made with every status.
  if (status < 400 || status > 599) {
    return { type: "reason", reason: `the server answered ${status}` };
  }
  const text = new TextDecoder().decode(body?.subarray(0, MAX_REFUSAL_BYTES));
  return { type: "answer", status, headers, text };
}
