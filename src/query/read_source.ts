import type { RequestReason } from "../cache/events.ts";
import type { Decoding, Result } from "./decoding.ts";
import { addDecoding, findDecoding, isSameDecoder, sourceTextOf } from "./decodings.ts";
import type { Mount, ReadPool } from "./read_pool.ts";
import type { ViewRequest } from "./request.ts";
import type { SharedRead } from "./shared_read.ts";
import { type DataSource, View } from "./view.ts";

/**
 * A parent may make its child's transform anew whenever the child reports new data. If the results
 * are never equal, running each one would not end, so a view runs only so many for one response.
 */
const MAX_REPLACEMENTS = 20;

export type ReadView = View<ReadSource>;

export function createReadView(pool: ReadPool, request: ViewRequest, last?: View): ReadView {
  return new View(pool, new ReadSource(pool, request), request, last);
}

/** A read in the pool, as one view decodes it. */
export class ReadSource implements DataSource {
  readonly #pool: ReadPool;
  /** These two are from the last committed render. */
  #request: ViewRequest;
  #decoding?: Decoding;
  #mount?: Mount;
  #replacements = { version: 0, count: 0 };

  constructor(pool: ReadPool, request: ViewRequest) {
    this.#pool = pool;
    this.#request = request;
  }

  get shared(): SharedRead {
    const mounted = this.#mount?.shared;
    return mounted && !mounted.isCleared ? mounted : this.#pool.lease(this.#request);
  }

  get isFetching(): boolean {
    return this.shared.isFetching;
  }

  get isStale(): boolean {
    return this.shared.isStale;
  }

  get isDecoding(): boolean {
    return this.#decodingFor(this.#request).progress === "running";
  }

  result(request: ViewRequest): Result {
    return this.#decodingFor(request).result;
  }

  /** The decoding of the last committed render, if `request` may come from the same expression. */
  committedLike(request: ViewRequest, shared = this.shared): Decoding | undefined {
    const last = this.#decoding;
    const isAlike = last?.shared === shared && sourceTextOf(last.decoder) === sourceTextOf(request);
    return isAlike ? last : undefined;
  }

  commit(request: ViewRequest): void {
    const decoding = this.#decodingFor(request);
    if (decoding !== this.#decoding) {
      const { version } = decoding.shared;
      const count = version === this.#replacements.version ? this.#replacements.count + 1 : 0;
      this.#replacements = { version, count };
    }
    this.#request = request;
    this.#decoding = decoding;
    // Other views may share a stable decoding, so an inline function must not replace its decoder.
    if (!decoding.isStable || isSameDecoder(decoding.decoder, request)) decoding.decoder = request;
    decoding.onMount?.();
    decoding.onMount = undefined;
  }

  mount(onChange: () => void): void {
    if (this.#mount?.shared.isCleared) this.unmount();
    this.#mount ??= this.#pool.mount(this.#request, onChange);
  }

  unmount(cancel?: boolean): void {
    this.#mount?.leave(cancel);
    this.#mount = undefined;
  }

  revalidate(reason: RequestReason): void {
    this.shared.revalidate(reason);
  }

  refetch(reason: RequestReason): Promise<void> {
    return this.shared.refetch(reason);
  }

  #decodingFor(request: ViewRequest): Decoding {
    const { shared } = this;
    const alike = this.committedLike(request, shared);
    const decoding = alike && this.#continues(alike, request)
      ? alike
      : findDecoding(shared, request) ?? addDecoding(shared, request, alike);
    if (decoding.decoder !== request && isSameDecoder(decoding.decoder, request)) {
      decoding.isStable = true;
      // These functions were taken for inline ones, and so have not run.
      if (decoding.madeBy && !isSameDecoder(decoding.madeBy, request)) decoding.redo();
    }
    return decoding;
  }

  /** Whether the functions of `request` are those of `last`, or the same ones made anew. */
  #continues(last: Decoding, request: ViewRequest): boolean {
    if (isSameDecoder(last.decoder, request)) return true;
    if (last.isStable) return last.isAsync && this.#replacements.count >= MAX_REPLACEMENTS;
    // A render can simply run a synchronous schema again.
    return last.isAsync || last.progress === "failed";
  }
}
