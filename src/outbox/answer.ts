import { type Head, replicate } from "../http/replica.ts";
import type { Bytes } from "../wire/bytes.ts";
import type { Failure } from "./failure.ts";

/** The most of an error's body that is kept with a refusal. */
const MAX_REFUSAL_BYTES = 65_536;
/** These describe bytes that are not kept as they came, or must not be stored. */
const DROPPED_HEADERS = ["content-encoding", "content-length", "set-cookie"];

/** A response as data, which can be passed to the tab that awaits it. */
export interface Answer {
  url: string;
  status: number;
  statusText: string;
  headers: [string, string][];
  /** Missing if it broke off. */
  body?: Bytes;
}

export function answerOf({ url, status, statusText, headers }: Response): Answer {
  const kept = [...headers].filter(([name]) => !DROPPED_HEADERS.includes(name));
  return { url, status, statusText, headers: kept };
}

export function responseOf({ url, status, statusText, headers, body }: Answer): Response {
  const head: Head = { url, status, statusText, headers, redirected: false, type: "default" };
  return replicate(body ?? brokenBody(), head);
}

function brokenBody(): ReadableStream {
  const error = new TypeError(
    "Cannot read the answer: the write succeeded, but its body broke off",
  );
  return new ReadableStream({ pull: (controller) => controller.error(error) }, {
    highWaterMark: 0,
  });
}

export function failureOf({ status, headers, body }: Answer): Failure {
  // No `Response` can be made with another status.
  if (status < 400 || status > 599) {
    return { type: "reason", reason: `the server answered ${status}` };
  }
  const text = new TextDecoder().decode(body?.subarray(0, MAX_REFUSAL_BYTES));
  return { type: "answer", status, headers, text };
}
