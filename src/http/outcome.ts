import { isHtmlType } from "./json.ts";

/** What an answer says of a write. One that is `diverted` has led to a page, such as for signing in. */
export type Outcome = "succeeded" | "refused" | "unknown" | "diverted";

export function outcomeOf({ status, redirected, headers }: Response): Outcome {
  // A server can fail after its commit, and a proxy can give up on one that goes on.
  if (status >= 500) return "unknown";
  // The write itself may have succeeded, whatever became of the page that it led to.
  if (redirected && isHtmlType(headers.get("content-type"))) return "diverted";
  return status < 400 ? "succeeded" : "refused";
}
