import type { ResponseCache } from "../cache/cache.ts";
import type { Invalidations, Receipt } from "../cache/invalidations.ts";
import { type Journal, UNKNOWN_WRITE } from "../cache/journal.ts";
import type { Transport } from "../cache/transport.ts";
import { networkError, timeoutError } from "../http/errors.ts";
import { type JsonBody, withJsonBody } from "../http/json_body.ts";
import { outcomeOf } from "../http/outcome.ts";
import { buildRequest, credentialsOf } from "../http/request.ts";
import { isRequest, pathOf, resolve } from "../http/url.ts";
import { abortable, onAbort } from "../runtime/abort.ts";
import { Alarm, within } from "../runtime/timers.ts";
import { parseGroups } from "../wire/tags.ts";

/** The optimistic updates of one write. Each method may be called at any time, and again. */
export interface PendingUpdates {
  /** The paths, tags and patterns of the reads that they change. */
  readonly tags: string[];
  /** Set if the write should wait before it is sent, to let through a refetch that is overdue. */
  pause(): Promise<unknown> | undefined;
  /** The write is being sent, by any tab. A response from now on may include it. */
  markSent(): void;
  /** The write has succeeded. The updates stay until a read that began at `position` or later lands. */
  confirm(position?: number): void;
  withdraw(): void;
  isConfirmed(): boolean;
}

/** What a write changes. */
export interface Effects {
  invalidates?: string[];
  updates?: Pick<PendingUpdates, "tags" | "confirm">;
  /** Hears all that the write invalidates. */
  onInvalidate?(tags: string[]): void;
}

export interface WriterParts {
  transport: Transport;
  journal: Journal;
  invalidations: Invalidations;
  memory: Pick<ResponseCache["memory"], "observed">;
  timeout?: number;
  credentials?: RequestCredentials;
  resolve(input: RequestInfo | URL): URL;
  onError(error: unknown): void;
}

/** How long an answer waits for its invalidations to be stored, in case a reload follows it. */
const SAVE_TIMEOUT_MS = 100;
/** Methods that change nothing (RFC 9110 9.2.1). */
const SAFE_METHODS = ["HEAD", "OPTIONS", "QUERY"];

/** Sends each write once, with no retry, and invalidates what it changes (RFC 9111 4.4). */
export class Writer {
  readonly #parts: WriterParts;
  /** Requests whose `Content-Type` the caller gave. */
  readonly #withExplicitType = new WeakSet<Request>();

  constructor(parts: WriterParts) {
    this.#parts = parts;
  }

  /** The request, without the client's headers. */
  prepare(input: RequestInfo | URL, options: RequestInit & JsonBody = {}): Request {
    const init = withJsonBody(options, isRequest(input) ? input.headers : undefined);
    const url = this.#parts.resolve(input);
    const credentials = credentialsOf(input, init) ?? this.#parts.credentials;
    const request = buildRequest(isRequest(input) ? input : url, { ...init, credentials });
    if (new Headers(init.headers).has("content-type")) this.#withExplicitType.add(request);
    return request;
  }

  /** Rejects if no answer comes. A success confirms the updates. Withdrawing is up to the caller. */
  async send(request: Request, effects: Effects = {}): Promise<Response> {
    const { method, url, signal } = request;
    signal.throwIfAborted();
    const isSafe = SAFE_METHODS.includes(method);
    // A write that gets no answer may have been carried out all the same.
    const response = await this.#try(request, () => isSafe || this.#invalidate(url, effects));
    // After a redirect the status is another request's, and says nothing against the write.
    const isRefused = outcomeOf(response) === "refused" && !response.redirected;
    this.#noteDeletion(request, isRefused);
    if (isSafe || isRefused) return response;
    await within(SAVE_TIMEOUT_MS, this.#invalidate(url, effects, response.status < 400, response));
    return response;
  }

  /**
   * Tries a write that stays queued until it succeeds or is `abandoned`. Only those invalidate, or an
   * offline write would make stored responses unusable that must not be shown stale.
   */
  async sendQueued(
    request: Request,
    effects: Effects,
    isSuccess: (response: Response) => Promise<boolean>,
  ): Promise<Response> {
    const { url } = request;
    const response = await this.#try(request, () => this.#refetch(url, effects));
    if (await isSuccess(response)) {
      this.#noteDeletion(request);
      await within(SAVE_TIMEOUT_MS, this.#invalidate(url, effects, true, response));
    } else if (response.status >= 500) this.#refetch(url, effects);
    else this.#noteDeletion(request, true);
    return response;
  }

  /** For a queued write that is given up, though it may have been carried out. */
  abandoned({ url, ...effects }: Effects & { url: string }): void {
    this.#invalidate(url, effects);
  }

  /** For a write that another tab has sent. */
  succeeded({ url, ...effects }: Effects & { url: string }): void {
    this.#invalidate(url, effects, true);
  }

  /** For a write that was sent some other way, to a URL that is not known. */
  sentElsewhere(effects: Effects, isSuccess: boolean): void {
    this.#invalidate(undefined, effects, isSuccess);
  }

  async #try(request: Request, onNoAnswer: () => unknown): Promise<Response> {
    const { method, url, signal } = request;
    this.#noteDeletion(request);
    try {
      return await this.#exchange(request);
    } catch (cause) {
      onNoAnswer();
      if (signal.aborted) throw signal.reason;
      const error = networkError(method, url, cause);
      this.#parts.onError(error);
      throw error;
    }
  }

  /** Reads again what is observed, but not what could no longer be shown if that failed. */
  #refetch(url: string, { invalidates = [], updates }: Effects): void {
    const tags = [...sameOriginPath(url, url), ...updates?.tags ?? [], ...invalidates];
    for (const { held, loader, isFailureTold } of this.#parts.memory.observed(tags)) {
      // For a read that is failing this is one more try, which must not reach `onError` again.
      const reason = isFailureTold ? "retry" : "invalidated";
      if (held && !held.strict) loader.loadWhenAllowed(loader.read, reason);
    }
  }

  #exchange(request: Request): Promise<Response> {
    const { transport, timeout } = this.#parts;
    const hasDefaultType = !this.#withExplicitType.has(request) &&
      request.headers.get("content-type")?.toLowerCase() === "text/plain;charset=utf-8";
    const send = (outgoing: Request) =>
      transport.send(outgoing, { reason: "write", hasDefaultType });
    if (!timeout) return send(request);
    const abort = new AbortController();
    const deadline = new Alarm();
    onAbort(request.signal, () => abort.abort(request.signal.reason));
    deadline.set(() => abort.abort(timeoutError(timeout)), timeout);
    const sending = send(buildRequest(request, { signal: abort.signal }));
    return abortable(abort.signal, sending).finally(() => deadline.clear());
  }

  /** Invalidates all that the write or its `response` names. */
  #invalidate(
    url: string | undefined,
    { invalidates = [], updates, onInvalidate }: Effects,
    isSuccess?: boolean,
    response?: Response,
  ): Promise<void> | void {
    const { journal, invalidations } = this.#parts;
    const header = (name: string) => response?.headers.get(name) ?? null;
    const named = [...invalidates, ...parseGroups(header("cache-group-invalidation"))];
    const locations = [response?.url, header("location"), header("content-location")];
    const tags = new Set([
      ...url ? [url, ...locations].flatMap((location) => sameOriginPath(location, url)) : [],
      ...updates?.tags ?? [],
      ...named.length ? named : [UNKNOWN_WRITE],
    ]);
    const id = isSuccess && header("cache-receipt");
    const receipt: Receipt | undefined = id ? { id, by: "write" } : undefined;
    const position = invalidations.positionOf(receipt);
    journal.lastWrite = Math.max(journal.lastWrite, position);
    if (isSuccess) updates?.confirm(position);
    onInvalidate?.([...tags]);
    return invalidations.mark([...tags].map((tag) => [tag, position]), "write", receipt);
  }

  /** Tells the reads of what a DELETE names to expect a 404, which can come before its answer. */
  #noteDeletion({ method, url }: Request, isRefused?: boolean): void {
    if (method !== "DELETE") return;
    const { pathname } = new URL(url);
    for (const slot of this.#parts.memory.observed([pathname, `${pathname}/*`, `${pathname}?*`])) {
      slot.deletedAt = isRefused ? -Infinity : performance.now();
    }
  }
}

function sameOriginPath(location: string | null | undefined, base: string): string[] {
  try {
    const target = resolve(location ?? "", base);
    return target.origin === new URL(base).origin ? [pathOf(target.href)] : [];
  } catch {
    return [];
  }
}
