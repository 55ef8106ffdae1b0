import { isHtmlType } from "../http/json.ts";
import { resolve } from "../http/url.ts";
import { quote } from "../runtime/quote.ts";
import type { WriteRecord } from "./record.ts";
import type { Classify, WriteOutcome } from "./types.ts";

/** What a response means for a queued write. An `unclear` write is tried for a while, then refused. */
export interface Judgement {
  outcome: WriteOutcome | "unclear";
  /** Why, where the status does not say. */
  reason?: string;
  /** Whether the definition's `classify` has decided. */
  isClassified?: boolean;
}

export interface JudgeOptions {
  record: WriteRecord;
  /** `"missing"` if the write needs a `classify` that this page lacks. */
  classify: Classify | "missing" | undefined;
  /** Whether an earlier try may have reached the server without an answer. */
  isInDoubt: boolean;
  report(error: unknown): void;
}

const OUTCOMES: unknown[] = ["succeeded", "refused", "retry", "signedOut"];
/** The request was not acted on, and may be sent again: RFC 9110 15.5, RFC 8470 5.2, RFC 6585 4. */
const TEMPORARY_STATUSES = [407, 408, 421, 425, 429];
/** With `Retry-After` these are temporary too: a key that is in use, and RFC 9110 15.5.14. */
const DEFERRABLE_STATUSES = [409, 413];
/** A custom `fetch` may not follow these, and they do not say that the write was carried out. */
const REDIRECT_STATUSES = [301, 302, 307, 308];
const SIGN_IN_REDIRECT: Judgement = {
  outcome: "signedOut",
  reason: "the server redirected it to a page, as it would to sign in",
};

/** Leaves the body of `response` unread. Never rejects. */
export async function judge(response: Response, options: JudgeOptions): Promise<Judgement> {
  const { record: { name }, classify, report } = options;
  const byDefault = await judgeByDefault(response, options);
  if (!classify) return byDefault;
  // Without the word of `classify`, nothing counts as a success.
  const fallBack = (outcome: Judgement["outcome"], reason: string): Judgement =>
    byDefault.outcome === "succeeded" ? { outcome, reason } : byDefault;
  if (classify === "missing") {
    return fallBack("unclear", `this page has no definition of "${name}" to classify the answer`);
  }
  const isWhole = await response.clone().arrayBuffer().then(() => true, () => false);
  if (!isWhole) return { outcome: "retry", reason: "the answer broke off" };
  try {
    const outcome = await classify(response.clone());
    if (outcome === undefined || outcome === null) return byDefault;
    if (OUTCOMES.includes(outcome)) return { outcome, isClassified: true };
    const allowed = OUTCOMES.map((outcome) => `"${outcome}"`).join(", ");
    throw new RangeError(`it must give ${allowed} or nothing, received ${quote(outcome)}`);
  } catch (cause) {
    const reason = `the classify of "${name}" failed: ${(cause as Error)?.message ?? quote(cause)}`;
    report(new Error(`Cannot judge the answer to a write: ${reason}`, { cause }));
    return fallBack("refused", reason);
  }
}

export function isReplay({ headers }: Response): boolean {
  return headers.get("idempotent-replayed") === "true";
}

async function judgeByDefault(response: Response, options: JudgeOptions): Promise<Judgement> {
  const { status, redirected, type, headers } = response;
  const isUnfollowed = REDIRECT_STATUSES.includes(status) || type === "opaqueredirect";
  const ledToPage = redirected && status < 500 && isHtmlType(headers.get("content-type"));
  if (isUnfollowed || ledToPage) return SIGN_IN_REDIRECT;
  if (status === 401) return { outcome: "signedOut" };
  const isDeferred = DEFERRABLE_STATUSES.includes(status) && headers.has("retry-after");
  // A server can fail after its commit. A status of 0 is an answer that this page may not read.
  if (status >= 500 || !status || isDeferred || TEMPORARY_STATUSES.includes(status)) {
    return { outcome: "retry" };
  }
  // The Idempotency-Key draft answers a plain 409 while an earlier try is still running.
  if (status === 409 && options.isInDoubt && !isReplay(response)) return { outcome: "unclear" };
  if (status >= 300 && status !== 303) return { outcome: "refused" };
  if (redirected || status === 303) return judgeRedirect(response, options.record.url);
  if (!await isGatewayPage(response)) return { outcome: "succeeded" };
  return {
    outcome: "retry",
    reason: "the answer is an HTML page, which may not come from the API",
  };
}

/** A redirect can turn a write into a GET, whose 200 proves nothing. */
function judgeRedirect(response: Response, from: string): Judgement {
  const { status, headers, url } = response;
  const target = status === 303 ? headers.get("location") ?? "" : url;
  // No GET is answered so: a 307 or 308 has kept the method.
  const isWriteAnswer = status === 201 || isReplay(response);
  if (isWriteAnswer || leadsToResult(from, target)) return { outcome: "succeeded" };
  const reason = `the server redirected it to ${target}, which does not show that it was applied`;
  return { outcome: "refused", reason };
}

/** Whether `target` is below or above the path of `url`. Neither may be the root. */
function leadsToResult(url: string, target: string): boolean {
  try {
    const [from, to] = [new URL(url), resolve(target, url)];
    const [upper, lower] = [from, to].map(({ pathname }) => pathname.replace(/\/*$/, "/"))
      .sort((left, right) => left.length - right.length) as [string, string];
    return from.origin === to.origin && upper !== "/" && upper !== lower && lower.startsWith(upper);
  } catch {
    return false;
  }
}

/** Whether a 200 may be from something that stands before the API, such as a portal or a fallback route. */
async function isGatewayPage(response: Response): Promise<boolean> {
  const { status, headers } = response;
  if (status !== 200 || headers.has("idempotent-replayed")) return false;
  if (!isHtmlType(headers.get("content-type"))) return false;
  // Express and Django call any text HTML, even "OK". A body that breaks off counts as a page.
  const text = await response.clone().text().catch(() => "<");
  return text.trimStart().startsWith("<");
}
