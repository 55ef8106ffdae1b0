import type { Delivery } from "../cache/reader.ts";
import { isGone, isOk } from "../http/entry.ts";
import { log } from "../runtime/callbacks.ts";
import { decode, type Decoder, type Outcome } from "./decode.ts";
import { reuse } from "./reuse.ts";
import type { SharedRead } from "./shared_read.ts";

/** What a view has to show. The `error` of a success is that of a failed refresh. */
export type Result =
  | { status: "loading" }
  | { status: "success"; data: unknown; error?: unknown; isPrevious?: boolean }
  | { status: "error"; error: unknown };

/** A decoder as one render gave it. */
export interface RenderedDecoder extends Decoder {
  transformKey?: string | number;
}

const LOADING: Result = { status: "loading" };

/** One decoder's data for one read. It does its work only when it is asked for its result. */
export class Decoding {
  readonly shared: SharedRead;
  /** Decodes the next response. */
  decoder: RenderedDecoder;
  /** Two renders have given these very functions, so they are not made anew on each. */
  isStable = false;
  /** Its result takes time, so a render cannot simply make it again. */
  isAsync: boolean;
  /** What has become of the latest response. */
  progress: "none" | "running" | "decoded" | "failed" = "none";
  /** The decoder that made the result. */
  madeBy?: RenderedDecoder;
  /** Called when a view mounts with it. */
  onMount?: () => void;

  #result = LOADING;
  /** The data is another decoder's, so a failure does not leave it on show. */
  #isStandIn = false;
  #delivery?: Delivery;
  #version?: number;
  #runs = 0;

  /** The data of `standIn` shows until there is some of its own. */
  constructor(shared: SharedRead, decoder: RenderedDecoder, standIn?: Decoding) {
    this.shared = shared;
    this.decoder = decoder;
    this.isAsync = !!decoder.transform;
    if (standIn && standIn.#result.status === "success") {
      this.#result = standIn.#result;
      this.#isStandIn = true;
    }
  }

  get result(): Result {
    const { delivery, version, failure } = this.shared;
    const mayMend = this.progress === "failed" && delivery !== this.#delivery;
    if (version !== this.#version || mayMend) this.run();
    const result = this.#result;
    if (failure && result.status === "success") return { ...result, error: failure };
    return failure && this.progress !== "running" ? { status: "error", error: failure } : result;
  }

  /** Takes the result of `lender` for the latest response, in place of decoding it. */
  borrow(lender: Decoding): void {
    this.isAsync = true;
    this.progress = lender.progress;
    this.madeBy = lender.madeBy;
    this.#result = lender.#result;
    this.#delivery = lender.#delivery;
    this.#version = lender.#version;
  }

  /** Decodes the latest response again, as another function may have made the result. */
  redo(): void | Promise<void> {
    this.#isStandIn = true;
    return this.run();
  }

  run(): void | Promise<void> {
    const { delivery, version, read } = this.shared;
    const run = ++this.#runs;
    this.#delivery = delivery;
    this.#version = version;
    if (this.#result.status === "error") this.#result = LOADING;
    this.progress = delivery ? "running" : "none";
    if (!delivery) return;

    this.madeBy = this.decoder;
    const outcome = decode(delivery.entry, read, this.decoder);
    if (!(outcome instanceof Promise)) return this.#settle(outcome, delivery);
    this.isAsync = true;
    return outcome.then((outcome) => {
      // A slow transform may have been overtaken.
      if (run === this.#runs && version === this.shared.version) this.#settle(outcome, delivery);
      this.shared.notify();
    });
  }

  #settle(outcome: Outcome, delivery: Delivery): void {
    const { entry } = delivery;
    const old = this.#result.status === "success" ? this.#result : undefined;
    const kept = isGone(entry) || this.#isStandIn && isOk(entry) ? undefined : old;
    this.#isStandIn = false;
    if ("value" in outcome) {
      this.progress = "decoded";
      this.#result = { status: "success", data: reuse(old?.data, outcome.value) };
      return;
    }
    const { error } = outcome;
    this.progress = "failed";
    if (this.shared.reject(delivery)) this.#result = kept ?? LOADING;
    else if (!kept) this.#result = { status: "error", error };
    else {
      this.#result = { ...kept, error };
      // The cache reports a failed request itself, but knows nothing of an unreadable body.
      if (isOk(entry)) {
        queueMicrotask(() => this.shared.source.report(error));
        log(error);
      }
    }
  }
}
