import { backoff } from "../http/retry.ts";
import { Alarm } from "../runtime/timers.ts";
import type { Writer } from "../writes/writer.ts";
import { deliver, type TryResult } from "./delivery.ts";
import { errorOf, type Failure } from "./failure.ts";
import type { Item } from "./list.ts";
import type { Pause, QueueMessage } from "./messages.ts";
import type { Reconciler } from "./reconciler.ts";
import type { StoredWrite, WriteRecord } from "./record.ts";
import { HEARTBEAT_MS, Scheduler } from "./scheduler.ts";
import type { Store } from "./store.ts";
import type { Transaction } from "./transaction.ts";

const FIRST_BACKOFF_MS = 500;
/** A request gets this time, and enough to upload its body at the slowest rate. */
const REQUEST_TIMEOUT_MS = 30_000;
const MIN_UPLOAD_BYTES_PER_MS = 10;

export interface SenderOptions {
  writer: Writer;
  store: Store;
  reconciler: Reconciler;
  /** The client's own `timeout`. */
  timeout: number | undefined;
  lock(): string | undefined;
  post(message: QueueMessage): void;
  report(error: unknown): void;
}

/** Sends the first write of the queue whenever it is this tab's turn, and acts on the outcome. */
export class Sender {
  readonly scheduler: Scheduler;
  readonly #options: SenderOptions;
  /** The request that this tab has under way. */
  #inFlight: { id: string; controller: AbortController } | undefined;
  /** The write that another tab was last heard sending. */
  #sentByOtherTab: Item | undefined;
  #failures = 0;
  #timeouts = 0;

  constructor(options: SenderOptions) {
    this.#options = options;
    this.scheduler = new Scheduler({
      lock: options.lock,
      hasWork: () => options.reconciler.list.first !== undefined,
      sendNext: (turn) => this.#sendNext(turn),
      onIdle: () => options.post({ type: "idle" }),
      onOtherTabStopped: () => this.#showSentByOtherTab(undefined),
    });
  }

  otherTabSending(id: string): void {
    this.scheduler.giveWay();
    this.#showSentByOtherTab(this.#options.reconciler.list.get(id));
  }

  otherTabFailed(id: string, failure: Failure, pause: Pause): void {
    const item = this.#options.reconciler.list.get(id);
    if (!item) return;
    this.#failures = pause.failures;
    this.#showFailure(item, failure, pause);
    // The cause may lie with that tab, such as its token, so this tab gets the next try.
    if (pause.cause === "signedOut" || this.scheduler.isPausedBy("signedOut")) return;
    const spread = Math.random() * FIRST_BACKOFF_MS / 4;
    const delay = pause.cause === "backoff" ? pause.delay * 0.75 - spread : pause.delay + spread;
    this.scheduler.pause(pause.cause, delay);
  }

  /** Call before a write leaves the queue or is refused, other than by this sender's own try. */
  release(id: string): void {
    if (this.#inFlight?.id === id) this.#inFlight.controller.abort();
    if (this.#options.reconciler.list.first?.record.id !== id) return;
    this.#failures = this.#timeouts = 0;
    // The pause was that write's, so the next one does not inherit it.
    this.scheduler.resume("backoff", "retryAfter", "signedOut");
  }

  stop(): void {
    this.scheduler.stop();
    this.#inFlight?.controller.abort();
    this.#sentByOtherTab = undefined;
    this.#failures = this.#timeouts = 0;
  }

  async #sendNext(turn: AbortSignal): Promise<void> {
    const { store, reconciler, report } = this.#options;
    const { session } = store;
    try {
      const write = await store.run((transaction) => this.#readFirst(transaction));
      const item = reconciler.list.first;
      if (turn.aborted || !write || item?.record.id !== write.record.id) return;
      if (Date.now() < item.record.expiresAt) return await this.#try(item, write);
      const reason = `it waited for longer than the outbox's maxAge of ${item.record.maxAge} ms`;
      await this.#refuse({ ...item.record, refusal: { type: "reason", reason } });
    } catch (error) {
      if (session.aborted) return;
      report(error);
      this.scheduler.pause("backoff", backoff(FIRST_BACKOFF_MS, this.#failures++));
    }
  }

  async #readFirst(transaction: Transaction): Promise<StoredWrite | undefined> {
    const { reconciler } = this.#options;
    // The message about an earlier write may be late or lost, and only a listing rules that out.
    if (!reconciler.list.first?.isListed) await reconciler.load(transaction);
    const item = reconciler.list.first;
    return item?.isListed ? await reconciler.verify(transaction, item) : undefined;
  }

  async #try(item: Item, write: StoredWrite): Promise<void> {
    const { writer, store, reconciler, post, timeout } = this.#options;
    const { id } = item.record;
    const { updates } = item;
    const controller = new AbortController();
    const { signal } = controller;
    const heartbeat = new Alarm();
    const beat = () => {
      post({ type: "sending", id });
      heartbeat.set(beat, HEARTBEAT_MS);
    };
    this.#inFlight = { id, controller };
    beat();
    reconciler.list.setStatus(item, { state: "sending", paused: false });
    const uploadTime = write.body.length / MIN_UPLOAD_BYTES_PER_MS;
    // Doubles with each timeout, so that a slow server gets enough time in the end.
    const allowance = (REQUEST_TIMEOUT_MS + uploadTime) * 2 ** this.#timeouts;
    const timeoutMs = Math.ceil(timeout ?? allowance);
    const result = await deliver(writer, write, { updates, timeoutMs, signal });
    heartbeat.clear();
    this.#inFlight = undefined;
    if (signal.aborted) return;

    if (result.type === "succeeded") {
      this.#failures = this.#timeouts = 0;
      // Posted before the removal, so that a tab that finds the record gone knows the outcome.
      post({ type: "succeeded", id, answer: result.answer });
      await this.#save(store.run((transaction) => transaction.remove(id)));
      reconciler.succeeded(id, result.answer, { updates });
    } else if (result.type === "refused") {
      if (result.isReplay && write.record.keys.length > 1) await this.#dropKey(write.record);
      else await this.#refuse({ ...item.record, refusal: result.failure });
    } else if (reconciler.list.get(id) === item) {
      // Had the write left meanwhile, the next write would inherit a pause that nothing shows.
      const pause = this.#pauseAfter(result, item.record);
      post({ type: "failed", id, failure: result.failure, pause });
      this.scheduler.pause(pause.cause, pause.delay);
      this.#showFailure(item, result.failure, pause);
    }
  }

  #pauseAfter(result: TryResult, { expiresAt }: WriteRecord): Pause {
    // No pause outlasts the write, so that it is refused on time.
    const timeLeft = Math.max(expiresAt - Date.now(), 0);
    if (result.type === "signedOut") {
      return { cause: "signedOut", delay: timeLeft, failures: this.#failures };
    }
    if (result.type === "timedOut") this.#timeouts = Math.min(this.#timeouts + 1, 4);
    const asked = result.type === "failed" ? result.retryAfter : 0;
    const own = backoff(FIRST_BACKOFF_MS, this.#failures++);
    return {
      cause: asked ? "retryAfter" : "backoff",
      delay: Math.min(Math.max(asked, own), timeLeft),
      failures: this.#failures,
    };
  }

  /**
   * A server that has refused a key replays that refusal, so a retry needs a new key. But the
   * refusal may have come from a layer in front of it, after an earlier try was carried out and its
   * answer lost. So the old key goes first, and is dropped only when the refusal is a replay.
   */
  #dropKey({ id, keys: [key] }: WriteRecord): Promise<void> {
    return this.#options.store.run(async (transaction) => {
      const write = await transaction.read(id);
      if (typeof write === "string" || write.record.keys[0] !== key) return;
      write.record.keys.shift();
      await transaction.put(write);
    });
  }

  async #refuse(record: WriteRecord): Promise<void> {
    const { store, reconciler, post } = this.#options;
    this.#failures = this.#timeouts = 0;
    await this.#save(store.run(async (transaction) => {
      const write = await transaction.read(record.id);
      // Another tab may have discarded or retried it meanwhile.
      if (typeof write === "string" || write.record.position !== record.position) return;
      await transaction.put({ ...write, record: { ...write.record, refusal: record.refusal } });
    }));
    post({ type: "refused", record });
    reconciler.refused(record);
  }

  /** An outcome that cannot be stored stops nothing: after a reload the server gives it again. */
  async #save(saving: Promise<void>): Promise<void> {
    const { store: { session }, report } = this.#options;
    try {
      await saving;
    } catch (error) {
      if (!session.aborted) report(error);
    }
  }

  #showFailure(item: Item, failure: Failure, { cause }: Pause): void {
    const error = errorOf(item.record, failure);
    const paused = cause === "signedOut";
    this.#options.reconciler.list.setStatus(item, { state: "waiting", error, paused });
  }

  #showSentByOtherTab(item: Item | undefined): void {
    const { list } = this.#options.reconciler;
    const last = this.#sentByOtherTab;
    this.#sentByOtherTab = item;
    if (last && last !== item && last.record.id !== this.#inFlight?.id) {
      list.setStatus(last, { state: "waiting", paused: this.scheduler.isPausedBy("signedOut") });
    }
    if (item) list.setStatus(item, { state: "sending", paused: false });
  }
}
