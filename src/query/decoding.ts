import type { Delivery } from "../cache/reader.ts";
import { isGone, isOk } from "../http/entry.ts";
import { log } from "../runtime/callbacks.ts";
import { decode, type Decoder, type Outcome } from "./decode.ts";
import { LatestTask } from "./latest_task.ts";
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
  /** The data is another decoder's, so a failure must not leave it showing. */
  #isPlaceholder = false;
  #delivery?: Delivery;
  #version?: number;
  readonly #task = new LatestTask();

  /** The data of `placeholder` shows until this decoder has made some. */
  constructor(shared: SharedRead, decoder: RenderedDecoder, placeholder?: Decoding) {
    this.shared = shared;
    this.decoder = decoder;
    this.isAsync = !!decoder.transform;
    if (placeholder && placeholder.#result.status === "success") {
      this.#result = placeholder.#result;
      this.#isPlaceholder = true;
    }
  }

  get result(): Result {
    const { delivery, version, failure } = this.shared;
    const mayRecover = this.progress === "failed" && delivery !== this.#delivery;
    if (version !== this.#version || mayRecover) this.run();
    const result = this.#result;
    if (failure && result.status === "success") return { ...result, ...failure };
    return failure && this.progress !== "running" ? { status: "error", ...failure } : result;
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
    this.#isPlaceholder = true;
    return this.run();
  }

  run(): void | Promise<void> {
    const { delivery, version, read } = this.shared;
    this.#task.cancel();
    this.#delivery = delivery;
    this.#version = version;
    if (this.#result.status === "error") this.#result = LOADING;
    this.progress = delivery ? "running" : "none";
    if (!delivery) return;

    this.madeBy = this.decoder;
    const outcome = decode(delivery.entry, read, this.decoder);
    this.isAsync ||= outcome instanceof Promise;
    const settling = this.#task.run(outcome, (outcome) => {
      if (version === this.shared.version) this.#settle(outcome, delivery);
    });
    return settling?.then(() => this.shared.notify());
  }

  #settle(outcome: Outcome, delivery: Delivery): void {
    const { entry } = delivery;
    const old = this.#result.status === "success" ? this.#result : undefined;
    const kept = isGone(entry) || this.#isPlaceholder && isOk(entry) ? undefined : old;
    this.#isPlaceholder = false;
    if ("value" in outcome) {
      this.progress = "decoded";
      this.#result = { status: "success", data: reuse(old?.data, outcome.value) };
      return;
    }
    const { error } = outcome;
    this.progress = "failed";
    if (this.shared.reject(delivery, error)) this.#result = kept ?? LOADING;
    else if (!kept) this.#result = { status: "error", error };
    else {
      this.#result = { ...kept, error };
      // The cache reports a failed request itself, but knows nothing of an unreadable body.
      if (isOk(entry)) {
        queueMicrotask(() => this.shared.watcher.report(error));
        log(error);
      }
    }
  }
}
