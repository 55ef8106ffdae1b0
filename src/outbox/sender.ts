import { backoff } from "../http/retry.ts";
import { Alarm } from "../runtime/timers.ts";
import { deliver, type Verdict } from "./delivery.ts";
import { errorOf, type Failure } from "./failure.ts";
import type { Item } from "./list.ts";
import type { Message, Pause } from "./messages.ts";
import type { StoredWrite, WriteRecord } from "./record.ts";
import type { Replica } from "./replica.ts";
import type { Store } from "./store.ts";
import type { Transaction } from "./transaction.ts";
import { HEARTBEAT, Turns } from "./turns.ts";
import type { QueueWriter } from "./types.ts";

const FIRST_BACKOFF = 500;
/** The time for a request, and the slowest upload that it allows for, in bytes a millisecond. */
const TIMEOUT = 30_000;
const SLOWEST_UPLOAD = 10;

export interface SenderOptions {
  writer: QueueWriter;
  store: Store;
  replica: Replica;
  /** The client's own `timeout`. */
  timeout: number | undefined;
  lock(): string | undefined;
  post(message: Message): void;
  report(error: unknown): void;
}

/** Sends the first write of the queue whenever it is this tab's turn, and acts on the outcome. */
export class Sender {
  readonly turns: Turns;
  readonly #options: SenderOptions;
  /** The request that this tab has under way. */
  #flight: { id: string; controller: AbortController } | undefined;
  /** The write that another tab was last heard sending. */
  #elsewhere: Item | undefined;
  #failures = 0;
  #timeouts = 0;

  constructor(options: SenderOptions) {
    this.#options = options;
    this.turns = new Turns({
      lock: options.lock,
      hasWork: () => options.replica.list.first !== undefined,
      sendNext: (turn) => this.#sendNext(turn),
      onIdle: () => options.post({ type: "idle" }),
      onAlone: () => this.#showElsewhere(undefined),
    });
  }

  heardSending(id: string): void {
    this.turns.giveWay();
    this.#showElsewhere(this.#options.replica.list.get(id));
  }

  heardFailure(id: string, failure: Failure, pause: Pause): void {
    const item = this.#options.replica.list.get(id);
    if (!item) return;
    this.#failures = pause.failures;
    this.#showFailure(item, failure, pause);
    // The fault may be that tab's own, such as its token, so this one gets the next try.
    if (pause.cause === "signedOut" || this.turns.isPausedBy("signedOut")) return;
    const spread = Math.random() * FIRST_BACKOFF / 4;
    const delay = pause.cause === "backoff" ? pause.delay * 0.75 - spread : pause.delay + spread;
    this.turns.pause(pause.cause, delay);
  }

  /** Call before a write leaves the queue or is refused, other than by this sender's own try. */
  release(id: string): void {
    if (this.#flight?.id === id) this.#flight.controller.abort();
    if (this.#options.replica.list.first?.record.id !== id) return;
    this.#failures = this.#timeouts = 0;
    // The pause was that write's, so the next one does not inherit it.
    this.turns.resume("backoff", "retryAfter", "signedOut");
  }

  stop(): void {
    this.turns.stop();
    this.#flight?.controller.abort();
    this.#elsewhere = undefined;
    this.#failures = this.#timeouts = 0;
  }

  async #sendNext(turn: AbortSignal): Promise<void> {
    const { store, replica, report } = this.#options;
    const { session } = store;
    try {
      const write = await store.run((transaction) => this.#readFirst(transaction));
      const item = replica.list.first;
      if (turn.aborted || !write || item?.record.id !== write.record.id) return;
      if (Date.now() < item.record.expiresAt) return await this.#try(item, write);
      const reason = `it waited for longer than the outbox's maxAge of ${item.record.maxAge} ms`;
      await this.#refuse({ ...item.record, refusal: { type: "reason", reason } });
    } catch (error) {
      if (session.aborted) return;
      report(error);
      this.turns.pause("backoff", backoff(FIRST_BACKOFF, this.#failures++));
    }
  }

  async #readFirst(transaction: Transaction): Promise<StoredWrite | undefined> {
    const { replica } = this.#options;
    // The news of an earlier write may be late or lost. One listing clears all that it holds.
    if (!replica.list.first?.isListed) await replica.load(transaction);
    const item = replica.list.first;
    return item?.isListed ? await replica.verify(transaction, item) : undefined;
  }

  async #try(item: Item, write: StoredWrite): Promise<void> {
    const { writer, store, replica, post, timeout } = this.#options;
    const { id } = item.record;
    const { guess } = item;
    const controller = new AbortController();
    const { signal } = controller;
    const heartbeat = new Alarm();
    const beat = () => {
      post({ type: "sending", id });
      heartbeat.set(beat, HEARTBEAT);
    };
    this.#flight = { id, controller };
    beat();
    replica.list.setStatus(item, { state: "sending", paused: false });
    // It grows, so that a server that is merely slow gets its time in the end.
    const allowance = (TIMEOUT + write.body.length / SLOWEST_UPLOAD) * 2 ** this.#timeouts;
    const limit = Math.ceil(timeout ?? allowance);
    const verdict = await deliver(writer, write, { guess, limit, signal });
    heartbeat.clear();
    this.#flight = undefined;
    if (signal.aborted) return;

    if (verdict.type === "succeeded") {
      this.#failures = this.#timeouts = 0;
      // Told first: a tab that found the record gone could not know how the write had ended.
      post({ type: "succeeded", id, answer: verdict.answer });
      await this.#save(store.run((transaction) => transaction.remove(id)));
      replica.succeeded(id, verdict.answer, { guess });
    } else if (verdict.type === "refused") {
      if (verdict.isReplay && write.record.keys.length > 1) await this.#dropKey(write.record);
      else await this.#refuse({ ...item.record, refusal: verdict.failure });
    } else if (replica.list.get(id) === item) {
      // Had it left meanwhile, the next write would inherit a pause that nothing shows.
      const pause = this.#pauseAfter(verdict, item.record);
      post({ type: "failed", id, failure: verdict.failure, pause });
      this.turns.pause(pause.cause, pause.delay);
      this.#showFailure(item, verdict.failure, pause);
    }
  }

  #pauseAfter(verdict: Verdict, { expiresAt }: WriteRecord): Pause {
    // No pause outlasts the write, so that it is refused on time.
    const life = Math.max(expiresAt - Date.now(), 0);
    if (verdict.type === "signedOut") {
      return { cause: "signedOut", delay: life, failures: this.#failures };
    }
    if (verdict.type === "timedOut") this.#timeouts = Math.min(this.#timeouts + 1, 4);
    const asked = verdict.type === "failed" ? verdict.retryAfter : 0;
    const own = backoff(FIRST_BACKOFF, this.#failures++);
    return {
      cause: asked ? "retryAfter" : "backoff",
      delay: Math.min(Math.max(asked, own), life),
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
    const { store, replica, post } = this.#options;
    this.#failures = this.#timeouts = 0;
    await this.#save(store.run(async (transaction) => {
      const write = await transaction.read(record.id);
      // Another tab may have discarded or retried it meanwhile.
      if (typeof write === "string" || write.record.position !== record.position) return;
      await transaction.put({ ...write, record: { ...write.record, refusal: record.refusal } });
    }));
    post({ type: "refused", record });
    replica.refused(record);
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
    this.#options.replica.list.setStatus(item, { state: "waiting", error, paused });
  }

  #showElsewhere(item: Item | undefined): void {
    const { list } = this.#options.replica;
    const last = this.#elsewhere;
    this.#elsewhere = item;
    if (last && last !== item && last.record.id !== this.#flight?.id) {
      list.setStatus(last, { state: "waiting", paused: this.turns.isPausedBy("signedOut") });
    }
    if (item) list.setStatus(item, { state: "sending", paused: false });
  }
}
