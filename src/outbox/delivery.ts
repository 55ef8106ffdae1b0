import { retryAfter } from "../http/retry.ts";
import type { PendingUpdates, Writer } from "../writes/writer.ts";
import { withDeadline } from "./deadline.ts";
import type { Failure } from "./failure.ts";
import { isReplay, judge, type Judgement, type JudgeOptions } from "./outcome.ts";
import type { StoredWrite } from "./record.ts";
import { failureOf, type ResponseData, responseDataOf } from "./response_data.ts";

/** What one try means for a write. */
export type TryResult = { outcome: "succeeded"; answer: ResponseData } | FailedTry;

export interface FailedTry {
  outcome: Exclude<Judgement["outcome"], "succeeded"> | "timedOut" | "unanswered";
  failure: Failure;
  /** Whether the write may have been carried out all the same. */
  isInDoubt: boolean;
  /** Whether the server has this refusal on record as the outcome of the key. */
  isReplay?: boolean;
  /** Whether `classify` has found that the server did not apply it. A 5xx leaves that open. */
  isDeclined?: boolean;
  /** The pause that the server asked for. */
  retryAfter?: number;
}

export interface DeliveryOptions extends Omit<JudgeOptions, "record"> {
  updates: PendingUpdates | undefined;
  timeoutMs: number;
  signal: AbortSignal;
}

/** Browsers fail a `keepalive` request with a longer body (Fetch standard, 4.5). */
const MAX_KEEPALIVE_BYTES = 65_536;

/** Tries a write once. Never rejects. */
export async function deliver(
  writer: Writer,
  write: StoredWrite,
  options: DeliveryOptions,
): Promise<TryResult> {
  const { signal: parent, timeoutMs, updates } = options;
  const { record } = write;
  let response: Response | undefined;
  let judgement: Judgement | undefined;
  let answer: ResponseData | undefined;
  const isSuccess = async (response: Response) => {
    judgement = await judge(response, { ...options, record });
    return judgement.outcome === "succeeded";
  };
  const message = `no answer in ${timeoutMs} ms`;
  try {
    await withDeadline({ parent, timeoutMs, message }, async (signal) => {
      const effects = { invalidates: record.invalidates, updates };
      response = await writer.sendQueued(requestOf(writer, write, signal), effects, isSuccess);
      answer = responseDataOf(response);
      answer.body = new Uint8Array(await response.arrayBuffer());
    });
  } catch (error) {
    // Once the answer has been judged, that decides, whatever becomes of the body.
    if (!answer) return resultOfError(error);
  }
  return resultOfResponse(response!, answer!, judgement!);
}

function requestOf(writer: Writer, write: StoredWrite, signal: AbortSignal): Request {
  const { url, method, headers, options, bodyType, keys } = write.record;
  let body: BodyInit | undefined;
  if (bodyType === "bytes") body = write.body;
  // As text, it takes the type that the client's headers give.
  if (bodyType === "text") body = new TextDecoder("utf-8", { ignoreBOM: true }).decode(write.body);
  return writer.prepare(url, {
    ...options,
    keepalive: options.keepalive && write.body.length <= MAX_KEEPALIVE_BYTES,
    method,
    headers: [...headers, ["idempotency-key", `"${keys[0]}"`]],
    body,
    signal,
  });
}

function resultOfError(error: unknown): FailedTry {
  // The client wraps what `fetch` threw in an error that names the request, as `errorOf` will.
  const cause = (error as Error | undefined)?.cause ?? error;
  const { name, message = `${cause}` } = Object(cause) as Partial<Error>;
  const outcome = name === "TimeoutError" ? "timedOut" : "unanswered";
  return { outcome, failure: { type: "reason", reason: message }, isInDoubt: true };
}

function resultOfResponse(
  response: Response,
  answer: ResponseData,
  { outcome, reason, isClassified }: Judgement,
): TryResult {
  if (outcome === "succeeded") return { outcome, answer };
  const { status, redirected, headers, url } = response;
  const notes = [
    redirected && `after a redirect to ${url}`,
    isClassified && `which classify calls "${outcome}"`,
  ];
  return {
    outcome,
    failure: reason
      ? { type: "reason", reason }
      : failureOf(answer, notes.filter(Boolean).join(", ")),
    isInDoubt: redirected || status < 400 || status >= 500,
    isReplay: !reason && isReplay(response),
    isDeclined: isClassified && status < 500,
    retryAfter: retryAfter(headers),
  };
}
