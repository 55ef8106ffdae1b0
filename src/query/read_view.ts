import type { Decoding, Result } from "./decoding.ts";
import { addDecoding, findDecoding, isSameDecoder, likenessOf } from "./decodings.ts";
import type { ReadPool } from "./read_pool.ts";
import type { ViewRequest } from "./request.ts";
import { Selection } from "./selection.ts";
import type { SharedRead } from "./shared_read.ts";
import { startTriggers } from "./triggers.ts";

/**
 * A parent may make its child's transform anew whenever the child reports new data. If the results
 * are never equal, running each one would not end, so a view runs only so many for one response.
 */
const MAX_REPLACEMENTS = 20;

/**
 * One component's or query's view of one read. A render only asks it for a result, since the render
 * may be thrown away. `commit` and `subscribe` are for those that were not.
 */
export class ReadView {
  readonly pool: ReadPool;
  /** That of the last committed render. */
  request: ViewRequest;
  readonly #selection = new Selection();
  readonly #listeners = new Set<() => void>();
  #mount?: ReturnType<ReadPool["mount"]>;
  #stopTriggers?: () => void;
  #decoding?: Decoding;
  #replacements = { version: 0, count: 0 };
  /** The data of the last input, for `keepPrevious`. */
  #previous?: { data: unknown; generation: number };

  /** `last` is the view of the input that this one replaces. */
  constructor(pool: ReadPool, request: ViewRequest, last?: ReadView) {
    this.pool = pool;
    this.request = request;
    // Only a mounted view would have heard of a `clear()`.
    if (!request.keepPrevious || last?.pool !== pool || !last.#mount) return;
    const result = last.result(last.request);
    if (result.status !== "success") return;
    this.#previous = { data: result.data, generation: pool.generation };
  }

  get shared(): SharedRead {
    const mounted = this.#mount?.shared;
    return mounted && !mounted.isCleared ? mounted : this.pool.lease(this.request);
  }

  get hasPrevious(): boolean {
    return this.#previous?.generation === this.pool.generation;
  }

  /** What a render with `request` shows. */
  result(request: ViewRequest): Result {
    const { result } = this.decodingFor(request);
    if (result.status !== "loading") {
      this.#previous = undefined;
      return this.#selection.apply(result, request.select);
    }
    if (request.signal?.aborted) return { status: "error", error: request.signal.reason };
    return this.hasPrevious
      ? { status: "success", data: this.#previous?.data, isPrevious: true }
      : result;
  }

  decodingFor(request: ViewRequest): Decoding {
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

  /** The decoding of the last committed render, if `request` may come from the same expression. */
  committedLike(request: ViewRequest, shared = this.shared): Decoding | undefined {
    const last = this.#decoding;
    const isAlike = last?.shared === shared && likenessOf(last.decoder) === likenessOf(request);
    return isAlike ? last : undefined;
  }

  commit(request: ViewRequest): void {
    const old = this.request;
    const decoding = this.decodingFor(request);
    if (decoding !== this.#decoding) {
      const { version } = decoding.shared;
      const count = version === this.#replacements.version ? this.#replacements.count + 1 : 0;
      this.#replacements = { version, count };
    }
    this.request = request;
    this.#decoding = decoding;
    // Other views may share a stable one, and an inline function is then no part of it.
    if (!decoding.isStable || isSameDecoder(decoding.decoder, request)) decoding.decoder = request;
    decoding.onMount?.();
    decoding.onMount = undefined;

    if (!this.#listeners.size) return;
    old.signal?.removeEventListener("abort", this.#update);
    if (
      old.refreshInterval !== request.refreshInterval ||
      old.refreshOnFocus !== request.refreshOnFocus
    ) this.#endTriggers();
    this.#attach();
  }

  readonly subscribe = (listener: () => void): () => void => {
    this.#listeners.add(listener);
    this.#attach();
    // What was rendered may be from long ago, if the component was hidden.
    queueMicrotask(this.#update);
    return () => {
      this.#listeners.delete(listener);
      // StrictMode subscribes again at once.
      queueMicrotask(() => this.#listeners.size || this.#detach());
    };
  };

  /** Whether the functions of `request` are those of `last`, or the same ones made anew. */
  #continues(last: Decoding, request: ViewRequest): boolean {
    if (isSameDecoder(last.decoder, request)) return true;
    if (last.isStable) return last.isAsync && this.#replacements.count >= MAX_REPLACEMENTS;
    // A render can run a synchronous schema itself, and so need not guess.
    return last.isAsync || last.progress === "failed";
  }

  readonly #update = (): void => {
    if (!this.#listeners.size) return;
    this.#attach();
    for (const listener of [...this.#listeners]) listener();
  };

  /** Follows the read, unless the signal has ended the wait for it. */
  #attach(): void {
    const { request } = this;
    const { signal } = request;
    if (signal?.aborted && this.decodingFor(request).result.status === "loading") {
      return this.#detach(true);
    }
    if (this.#mount?.shared.isCleared) this.#detach();
    this.#mount ??= this.pool.mount(request, this.#update);
    this.#stopTriggers ??= startTriggers(this.#mount.shared, request);
    signal?.addEventListener("abort", this.#update);
  }

  #detach(cancel?: boolean): void {
    this.request.signal?.removeEventListener("abort", this.#update);
    this.#endTriggers();
    this.#mount?.leave(cancel);
    this.#mount = undefined;
    this.#previous = undefined;
  }

  #endTriggers(): void {
    this.#stopTriggers?.();
    this.#stopTriggers = undefined;
  }
}
