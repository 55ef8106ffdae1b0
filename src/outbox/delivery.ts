import { isHtmlType } from "../http/json.ts";
import { outcomeOf } from "../http/outcome.ts";
import { retryAfter } from "../http/retry.ts";
import type { PendingUpdates } from "../writes/writer.ts";
import { type Answer, answerOf, failureOf } from "./answer.ts";
import { withDeadline } from "./deadline.ts";
import type { Failure } from "./failure.ts";
import type { StoredWrite } from "./record.ts";
import type { QueueWriter } from "./types.ts";

/** What one try means for a write. */
export type Verdict =
  | { type: "succeeded"; answer: Answer }
  /** `isReplay` says that the server has this refusal on record as the outcome of the key. */
  | { type: "refused"; failure: Failure; isReplay: boolean }
  /** `retryAfter` is the pause that the server asked for, or 0. */
  | { type: "failed"; failure: Failure; retryAfter: number }
  | { type: "timedOut"; failure: Failure }
  | { type: "signedOut"; failure: Failure };

export interface DeliveryOptions {
  guess: PendingUpdates | undefined;
  /** Milliseconds after which a request is given up. */
  limit: number;
  signal: AbortSignal;
}

/** A custom `fetch` may not follow these, and they do not say that the write was carried out. */
const REDIRECTS = [301, 302, 307, 308];

/** Tries a write once. Never rejects. */
export async function deliver(
  writer: QueueWriter,
  write: StoredWrite,
  options: DeliveryOptions,
): Promise<Verdict> {
  const { signal: parent, limit, guess } = options;
  let response: Response | undefined;
  let answer: Answer | undefined;
  let isIntercepted = false;
  try {
    await withDeadline({ parent, limit, message: `no answer in ${limit} ms` }, async (signal) => {
      const request = requestOf(writer, write, signal);
      const isSuccess = async (response: Response) => {
        isIntercepted = await isGatewayPage(response);
        return !isIntercepted && outcomeOf(response) === "succeeded";
      };
      const { invalidates } = write.record;
      response = await writer.send(request, { invalidates, guess, isSuccess });
      answer = answerOf(response);
      answer.body = new Uint8Array(await response.arrayBuffer());
    });
  } catch (error) {
    // Once the status has come, it decides, whatever becomes of the body.
    if (!answer) return verdictOnSilence(error);
  }
  if (!isIntercepted) return verdictOn(response!, answer!);
  const reason = "the answer is an HTML page, which may not come from the API";
  return { type: "failed", failure: { type: "reason", reason }, retryAfter: 0 };
}

/** Whether a 200 may be from something that stands before the API, such as a portal or a fallback route. */
async function isGatewayPage(response: Response): Promise<boolean> {
  const { status, redirected, headers } = response;
  if (status !== 200 || redirected || headers.has("idempotent-replayed")) return false;
  if (!isHtmlType(headers.get("content-type"))) return false;
  // Express and Django call any text HTML, even "OK". A body that breaks off leaves the doubt.
  const text = await response.clone().text().catch(() => "<");
  return text.trimStart().startsWith("<");
}

function requestOf(writer: QueueWriter, write: StoredWrite, signal: AbortSignal): Request {
  const { url, method, headers, options, bodyType, keys } = write.record;
  let body: BodyInit | undefined;
  if (bodyType === "bytes") body = write.body;
  // As text, it takes the type that the client's headers give.
  if (bodyType === "text") body = new TextDecoder("utf-8", { ignoreBOM: true }).decode(write.body);
  return writer.prepare(url, {
    ...options,
    method,
    headers: [...headers, ["idempotency-key", `"${keys[0]}"`]],
    body,
    signal,
  });
}

function verdictOnSilence(error: unknown): Verdict {
  // The client wraps what `fetch` threw in an error that names the request, as `errorOf` will.
  const cause = (error as Error | undefined)?.cause ?? error;
  const { name, message = `${cause}` } = Object(cause) as Partial<Error>;
  const failure: Failure = { type: "reason", reason: message };
  return name === "TimeoutError"
    ? { type: "timedOut", failure }
    : { type: "failed", failure, retryAfter: 0 };
}

function verdictOn(response: Response, answer: Answer): Verdict {
  const { status, headers } = response;
  const outcome = outcomeOf(response);
  if (outcome === "diverted" || REDIRECTS.includes(status)) {
    const reason = "the server redirected it to a page, as it would to sign in";
    return { type: "signedOut", failure: { type: "reason", reason } };
  }
  if (outcome === "succeeded") return { type: "succeeded", answer };
  const failure = failureOf(answer);
  if (status === 401) return { type: "signedOut", failure };
  const isStillRunning = status === 409 && headers.has("retry-after");
  if (outcome === "unknown" || status === 408 || status === 429 || isStillRunning) {
    return { type: "failed", failure, retryAfter: retryAfter(headers) };
  }
  return { type: "refused", failure, isReplay: headers.get("idempotent-replayed") === "true" };
}
