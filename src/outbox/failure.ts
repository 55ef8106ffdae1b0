import { HttpError, RequestError } from "../http/errors.ts";

/** Why a write was refused or a try failed, as data that can be stored and sent to other tabs. */
export type Failure =
  | { type: "answer"; status: number; headers: [string, string][]; text: string; note?: string }
  | { type: "reason"; reason: string };

export function errorOf({ method, url }: { method: string; url: string }, failure: Failure): Error {
  if (failure.type === "reason") return new RequestError(method, url, failure.reason);
  const { status, headers, text, note } = failure;
  const error = new HttpError(method, url, new Response(text, { status, headers }));
  if (note) error.message += `, ${note}`;
  return error;
}

export function abortError(message: string): DOMException {
  return new DOMException(message, "AbortError");
}
