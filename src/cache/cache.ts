import type { Read } from "../http/read.ts";
import { onAbort } from "../runtime/abort.ts";
import type { RequestReason } from "./events.ts";
import type { Result } from "./loader.ts";
import { Memory } from "./memory.ts";
import { open, type OpenContext } from "./open.ts";
import { NO_OVERLAY, type Overlay } from "./overlay.ts";
import { type Delivery, type Reader, readsOnce } from "./reader.ts";
import { settle } from "./settle.ts";
import { Slot, type SlotContext } from "./slot.ts";
import { Subscription } from "./subscription.ts";
import { Traffic } from "./traffic.ts";

type OwnParts = "memory" | "traffic" | "overlay" | "settle" | "join";

export type CacheParts = Omit<SlotContext & OpenContext, OwnParts> & { memoryBytes: number };

/** Every key of one client: the way in for readers, and for events that concern many keys. */
export class ResponseCache {
  readonly memory: Memory<Slot>;
  readonly #parts: CacheParts & SlotContext & { overlay: Overlay };

  constructor(parts: CacheParts) {
    this.memory = new Memory(parts.memoryBytes, (url) => parts.monitor.evicted(url, "memory"));
    this.#parts = {
      ...parts,
      memory: this.memory,
      traffic: new Traffic(),
      overlay: NO_OVERLAY,
      settle: (slot: Slot, result: Result) => settle(this.#parts, slot, result),
      join: (subscription: Subscription) => this.#join(subscription),
    };
  }

  get overlay(): Overlay {
    return this.#parts.overlay;
  }

  set overlay(overlay: Overlay) {
    this.#parts.overlay = overlay;
  }

  /** The slot of `read`, which is made if there is none. */
  slot(read: Read): Slot {
    this.#parts.session.signal.throwIfAborted();
    const { memory } = this;
    let slot = memory.slots.get(read.key);
    if (!slot) {
      slot = new Slot(this.#parts, read);
      memory.slots.set(read.key, slot);
    }
    memory.touch(slot);
    return slot;
  }

  /** Starts a reader, which may have `shown` already. Nothing is delivered before this returns. */
  subscribe(read: Read, reader: Reader, shown?: Delivery): Subscription {
    const subscription = new Subscription(read, reader, this.#parts.session.signal);
    if (shown) {
      subscription.record(shown);
      this.slot(read).latest ??= shown.base;
    }
    this.#join(subscription);
    return subscription;
  }

  /** Shows a reader what is held, and asks the network unless that is current. */
  open(slot: Slot, subscription: Subscription, reason?: RequestReason): void {
    open(this.#parts, slot, subscription, reason);
  }

  unsubscribe(subscription: Subscription, cancel?: boolean): void {
    this.memory.slots.get(subscription.read.key)?.remove(subscription, cancel);
  }

  /** Starts a reader that `signal` ends, with an error. Returns a function that ends it quietly. */
  follow(read: Read, reader: Reader, signal?: AbortSignal): () => void {
    if (signal?.aborted) {
      queueMicrotask(() => reader.ended(signal.reason));
      return () => {};
    }
    const subscription = this.subscribe(read, reader);
    const stopListening = onAbort(signal, () => {
      this.unsubscribe(subscription, true);
      subscription.last?.entry.stream?.abort?.abort(signal?.reason);
      reader.ended(signal?.reason);
    });
    return () => {
      stopListening();
      this.unsubscribe(subscription);
    };
  }

  /** Reads again what is observed under `tags` and has become stale. */
  refresh(tags: string[], isUrgent: boolean): void {
    if (this.#parts.session.signal.aborted) return;
    for (const slot of this.memory.observed(tags)) slot.refresh(isUrgent);
  }

  /** Retries the observed reads that have failed. */
  recover(): void {
    for (const { failures, mayRetry, loader } of this.memory.observed(["*"])) {
      if (!failures || !mayRetry) continue;
      loader.schedule({ reason: "retry", delay: 0, isContinuation: true });
    }
  }

  /** Drops everything, and then tells the readers. */
  clear(reason: unknown): void {
    const subscriptions = this.#subscriptions();
    this.#drop();
    for (const { reader } of subscriptions) reader.ended(reason);
  }

  /**
   * As `clear`, but observers then read for the next user. What was begun before any user was named
   * was meant for that user, so with `wasUnnamed` requests go on too, and only views are told.
   */
  reopen(reason: unknown, wasUnnamed: boolean): void {
    const subscriptions = this.#subscriptions();
    this.#drop();
    for (const subscription of subscriptions) this.unsubscribe(subscription);
    for (const subscription of subscriptions) {
      const { reader } = subscription;
      if (reader.kind === "view" || readsOnce(reader) && !wasUnnamed) continue;
      subscription.session = this.#parts.session.signal;
      this.#join(subscription);
    }
    for (const { reader } of subscriptions) {
      if (reader.kind === "view" || !wasUnnamed) reader.ended(reason);
    }
  }

  #subscriptions(): Subscription[] {
    return [...this.memory.slots.values()].flatMap(({ subscriptions }) => [...subscriptions]);
  }

  #drop(): void {
    this.overlay.clear();
    for (const slot of [...this.memory.slots.values()]) slot.clear();
  }

  #join(subscription: Subscription): void {
    const slot = this.slot(subscription.read);
    slot.add(subscription);
    this.open(slot, subscription);
  }
}
