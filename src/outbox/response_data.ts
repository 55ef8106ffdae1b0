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
  /** Missing in the messages of release 2c87a84. */
  redirected?: boolean;
  headers: [string, string][];
  /** Missing if the connection broke during the body. */
  body?: Bytes;
}

export function responseDataOf(response: Response): ResponseData {
  const { url, status, statusText, redirected, headers } = response;
  const kept = [...headers].filter(([name]) => !DROPPED_HEADERS.includes(name));
  return { url, status, statusText, redirected, headers: kept };
}

export function responseOf({ body, ...head }: ResponseData): Response {
  return buildResponse(body ?? brokenBody(), { redirected: false, ...head, type: "default" });
}

function brokenBody(): ReadableStream {
  const error = new TypeError(
    "Cannot read the answer: the write succeeded, but its body broke off",
  );
  return new ReadableStream({ pull: (controller) => controller.error(error) }, {
    highWaterMark: 0,
  });
}

/** `note` completes "the server answered 200, …". */
export function failureOf({ status, headers, body }: ResponseData, note: string): Failure {
  // An `HttpError` needs a `Response`, which cannot be given a body with every status.
  if (status < 200 || status > 599 || [204, 205, 304].includes(status)) {
    return { type: "reason", reason: `the server answered ${status}${note && `, ${note}`}` };
  }
  const text = new TextDecoder().decode(body?.subarray(0, MAX_REFUSAL_BYTES));
  return { type: "answer", status, headers, text, note: note || undefined };
}
