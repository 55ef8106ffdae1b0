import { type Entry, headerOf, isGone, isOk } from "../http/entry.ts";
import { isHtmlType, isJsonType, isUnreadable } from "../http/json.ts";
import { backoff, isTransient, MAX_BACKOFF_MS } from "../http/retry.ts";
import type { RequestReason } from "./events.ts";

/**
 * What came of one try at a read.
 *
 * - `answered`: a response that takes the place of what is held.
 * - `refused`: a 4xx that says nothing against what is held.
 * - `intercepted`: a page where JSON was, as from a captive portal or a sign-in form.
 * - `broken`: a 5xx or a service worker's old copy, which is not worth trying again at once.
 * - `transient`: no answer, or one that says to try again.
 */
export type ReadOutcome = "answered" | "refused" | "intercepted" | "broken" | "transient";

interface TryState {
  isOutdated: boolean;
  hasFailed: boolean;
  isRetrying: boolean;
  failures: number;
}

/** The request that follows a try. */
export interface Plan {
  reason: RequestReason;
  delay: number;
  /** Readers have been told of no failure, so views go on saying that they are fetching. */
  isContinuation: boolean;
}

/** The first pause before a further try, and before one after the failure has been reported. */
const RETRY_BASE_MS = 250;
const RECOVERY_BASE_MS = 2000;

export function readOutcome(answer: Entry | undefined, held: Entry | undefined): ReadOutcome {
  if (!answer || isTransient(answer.head.status)) return "transient";
  if (answer.head.status >= 500 || answer.isReplayed) return "broken";
  if (answer.head.status >= 400) return isGone(answer) ? "answered" : "refused";
  const wasJson = held && isOk(held) && isJsonType(headerOf(held, "content-type"));
  const isPage = isHtmlType(headerOf(answer, "content-type")) && isUnreadable(answer);
  return wasJson && isPage ? "intercepted" : "answered";
}

/** Whether `held` stays in the cache, although the network has given `answer`. */
export function keepsHeld(held: Entry | undefined, answer: Entry, outcome: ReadOutcome): boolean {
  if (!held || !isOk(held)) return false;
  // JSON that someone has used is not given up for a body that cannot be read.
  return outcome !== "answered" ||
    held.json !== undefined && !answer.stream && isUnreadable(answer);
}

/** Whether a reader waits for a retry, and is not yet told of its `failures`. */
export function waitsForRetry(failures: number, retries: number, retryAfter: number): boolean {
  return failures <= retries && retryAfter <= MAX_BACKOFF_MS;
}

/** What follows a try, if anything does. */
export function planAfter(
  { isOutdated, hasFailed, isRetrying, failures }: TryState,
): Plan | undefined {
  if (isOutdated) return { reason: "invalidated", delay: 0, isContinuation: true };
  if (!hasFailed) return;
  const delay = backoff(isRetrying ? RETRY_BASE_MS : RECOVERY_BASE_MS, failures - 1);
  return { reason: "retry", delay, isContinuation: isRetrying };
}
