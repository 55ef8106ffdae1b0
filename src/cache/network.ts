import { type Entry, headerOf, isOk } from "../http/entry.ts";
import { timeoutError } from "../http/errors.ts";
import type { Read } from "../http/read.ts";
import { type RequestStart, toEntry } from "../http/to_entry.ts";
import { canValidate, compare, toRequest, updatedHeaders } from "../http/validation.ts";
import { negotiatedOf } from "../http/vary.ts";
import { abortable } from "../runtime/abort.ts";
import { ignore } from "../runtime/callbacks.ts";
import { Alarm } from "../runtime/timers.ts";
import { receive } from "./body.ts";
import type { Deltas } from "./deltas.ts";
import type { RequestReason, Stats } from "./events.ts";
import type { Negotiation } from "./negotiation.ts";
import { ReplayDetector } from "./service_worker.ts";
import type { Transport } from "./transport.ts";

/** One try at a read. */
export interface Attempt {
  read: Read;
  reason: RequestReason;
  /** The journal's position as it begins. */
  position: number;
  abort: AbortController;
  /** The entry that the server may find unchanged, and whether a tag says that it is not. */
  held?: Entry;
  isInvalidated: boolean;
  /** A reader depends on a header that can change while the body stays the same. */
  needsAllHeaders: boolean;
  /** Asked once the headers are there: whether a reader needs all of the body, however large. */
  needsWholeBody(): boolean;
}

export interface NetworkParts {
  transport: Transport;
  negotiation: Negotiation;
  stats: Stats;
  timeout: number;
  entryBytes: number;
  deltas?: Deltas;
}

/** More than any runtime buffers. `Infinity` would also wait for a body that never ends. */
const MAX_BUFFER_BYTES = 2 ** 31;

/** Turns a try at a read into an entry. */
export class Network {
  readonly #replays = new ReplayDetector();
  readonly #parts: NetworkParts;

  constructor(parts: NetworkParts) {
    this.#parts = parts;
  }

  /** Rejects if the network fails or stays silent, or on `abort`. */
  sendRead(attempt: Attempt): Promise<Entry> {
    const { abort } = attempt;
    const { timeout, stats } = this.#parts;
    const silence = new Alarm();
    const onProgress = () => silence.set(() => abort.abort(timeoutError(timeout)), timeout);
    onProgress();
    if (attempt.held) stats.revalidations++;
    return abortable(abort.signal, this.#read(attempt, onProgress)).finally(() => silence.clear());
  }

  async #read(attempt: Attempt, onProgress: () => void): Promise<Entry> {
    const { read, held } = attempt;
    const { negotiation } = this.#parts;
    if (negotiation.concerns(read, held)) await negotiation.refresh(read, held);
    const isValidated = held && canValidate(held, read, attempt.needsAllHeaders) &&
      negotiation.fits(read, held);
    const entry = await this.#exchange(attempt, isValidated ? held : undefined, onProgress);
    // The headers may have changed while the request was under way, and a reader have joined since.
    await negotiation.refresh(read, entry);
    if (entry.stream || negotiation.fits(read, entry)) return entry;
    return await this.#exchange(attempt, undefined, onProgress);
  }

  async #exchange(
    attempt: Attempt,
    held: Entry | undefined,
    onProgress: () => void,
  ): Promise<Entry> {
    const { stats, entryBytes } = this.#parts;
    const { read, position, abort } = attempt;
    const start: RequestStart = { position, sentAt: Date.now(), requestedAt: performance.now() };
    const request = toRequest(read, held, attempt.isInvalidated, abort.signal);
    const { response, sent } = await this.#send(attempt, request, held);
    const limit = attempt.needsWholeBody() ? Infinity : Math.min(entryBytes, MAX_BUFFER_BYTES);
    const answer = await receive(read, response, start, limit, onProgress);

    const comparison = held && compare(held, request, answer);
    if (held && comparison === "unchanged") {
      stats.notModified++;
      const entry = toEntry(read, held.head, updatedHeaders(held, answer), held.body, start);
      return Object.assign(entry, { json: held.json, negotiated: held.negotiated });
    }
    stats.bytes += answer.body.length;
    if (comparison === "unknown") {
      answer.stream?.response?.body?.cancel().catch(ignore);
      return await this.#exchange(attempt, undefined, onProgress);
    }
    if (answer.stream) answer.stream.abort = abort;
    if (answer.vary) answer.negotiated = negotiatedOf(read, answer.vary, sent);
    return this.#replays.check(answer, attempt.held, start.sentAt);
  }

  /** Resolves with the response, and with the headers that chose it, the client's among them. */
  async #send(
    { read, reason }: Attempt,
    request: Request,
    held?: Entry,
  ): Promise<{ response: Response; sent: Headers }> {
    const { deltas, transport, stats } = this.#parts;
    const hasDefaultType = typeof read.init?.body === "string" &&
      !read.keyed?.some(([name]) => name === "content-type");
    const send = (outgoing: Request) => transport.send(outgoing, { reason, hasDefaultType });
    if (!deltas || !held || !isOk(held)) {
      return { response: await send(request), sent: request.headers };
    }
    // Deltas may add to `Accept`, which must neither displace the client's nor pass for it.
    const sent = transport.addsHeadersTo(read.url)
      ? await transport.computeHeaders()
      : new Headers();
    const accept = sent.get("accept");
    if (accept && !request.headers.has("accept")) request.headers.set("accept", accept);
    const headers = new Headers(held.head.headers);
    const base = { etag: headerOf(held, "etag"), body: held.body, headers };
    const { response, saved } = await deltas.read(request, base, send);
    if (saved) stats.bytesSaved = (stats.bytesSaved ?? 0) + saved;
    return { response, sent };
  }
}
