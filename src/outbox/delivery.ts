import { isHtmlType } from "../http/json.ts";
import { outcomeOf } from "../http/outcome.ts";
import { retryAfter } from "../http/retry.ts";
import type { PendingUpdates, Writer } from "../writes/writer.ts";
import { withDeadline } from "./deadline.ts";
import type { Failure } from "./failure.ts";
import type { StoredWrite } from "./record.ts";
import { failureOf, type ResponseData, responseDataOf } from "./response_data.ts";

/** What one try means for a write. */
export type TryResult =
  | { type: "succeeded"; answer: ResponseData }
  /** `isReplay` says that the server has this refusal on record as the outcome of the key. */
  | { type: "refused"; failure: Failure; isReplay: boolean }
  /** `retryAfter` is the pause that the server asked for, or 0. */
  | { type: "failed"; failure: Failure; retryAfter: number }
  | { type: "timedOut"; failure: Failure }
  | { type: "signedOut"; failure: Failure };

export interface DeliveryOptions {
  updates: PendingUpdates | undefined;
  timeoutMs: number;
  signal: AbortSignal;
}

/** A custom `fetch` may not follow these, and they do not say that the write was carried out. */
const REDIRECTS = [301, 302, 307, 308];

/** Tries a write once. Never rejects. */
export async function deliver(
  writer: Writer,
  write: StoredWrite,
  options: DeliveryOptions,
): Promise<TryResult> {
  const { signal: parent, timeoutMs, updates } = options;
  let response: Response | undefined;
  let answer: ResponseData | undefined;
  let isIntercepted = false;
  const message = `no answer in ${timeoutMs} ms`;
  try {
    await withDeadline({ parent, timeoutMs, message }, async (signal) => {
      const request = requestOf(writer, write, signal);
      const isSuccess = async (response: Response) => {
        isIntercepted = await isGatewayPage(response);
        return !isIntercepted && outcomeOf(response) === "succeeded";
      };
      const { invalidates } = write.record;
      response = await writer.send(request, { invalidates, updates, isSuccess });
      answer = responseDataOf(response);
      answer.body = new Uint8Array(await response.arrayBuffer());
    });
  } catch (error) {
    // Once the status has come, it decides, whatever becomes of the body.
    if (!answer) return resultOfError(error);
  }
  if (!isIntercepted) return resultOfResponse(response!, answer!);
  const reason = "the answer is an HTML page, which may not come from the API";
  return { type: "failed", failure: { type: "reason", reason }, retryAfter: 0 };
}

/** Whether a 200 may be from something that stands before the API, such as a portal or a fallback route. */
async function isGatewayPage(response: Response): Promise<boolean> {
  const { status, redirected, headers } = response;
  if (status !== 200 || redirected || headers.has("idempotent-replayed")) return false;
  if (!isHtmlType(headers.get("content-type"))) return false;
  // Express and Django call any text HTML, even "OK". A body that breaks off counts as a page.
  const text = await response.clone().text().catch(() => "<");
  return text.trimStart().startsWith("<");
}

function requestOf(writer: Writer, write: StoredWrite, signal: AbortSignal): Request {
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

function resultOfError(error: unknown): TryResult {
  // The client wraps what `fetch` threw in an error that names the request, as `errorOf` will.
  const cause = (error as Error | undefined)?.cause ?? error;
  const { name, message = `${cause}` } = Object(cause) as Partial<Error>;
  const failure: Failure = { type: "reason", reason: message };
  return name === "TimeoutError"
    ? { type: "timedOut", failure }
    : { type: "failed", failure, retryAfter: 0 };
}

function resultOfResponse(response: Response, answer: ResponseData): TryResult {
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
