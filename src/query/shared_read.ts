import type { Delivery } from "../cache/reader.ts";
import type { Read } from "../http/read.ts";
import { Alarm } from "../runtime/timers.ts";
import { FollowedRead, type Watcher } from "./followed_read.ts";
import { isInInputEvent } from "./input_watch.ts";

/** How long a view keeps its data after its own client's DELETE, so that a router can leave it. */
const OWN_DELETE_GRACE_MS = 5000;
/** A view that mounts this soon after an answer is part of the same load. */
const SAME_LOAD_MS = 1000;

/** One read, followed once for all the views of it. */
export class SharedRead extends FollowedRead {
  /** Counts the responses. A confirmation replaces `delivery` and leaves this alone. */
  version = 0;
  /** The client was cleared, so none of this may be shown. Views move to a new `SharedRead`. */
  isCleared = false;
  /** Mounted views. They hear of every change. */
  readonly listeners: Set<() => void> = new Set();
  /** Suspended renders. They hear once, when there may be something to show. */
  readonly waiters: Set<() => void> = new Set();

  readonly #onCleared?: () => void;
  readonly #ownDelete = new Alarm();
  /** Until then a mount does not revalidate. */
  #sameLoadUntil = 0;
  #isNotifying = false;
  #wakesWaiters = false;

  constructor(watcher: Watcher, read: Read, onCleared?: () => void) {
    super(watcher, read);
    this.#onCleared = onCleared;
  }

  override stop(cancel?: boolean): void {
    this.#ownDelete.clear();
    super.stop(cancel);
  }

  /** Revalidates for a view that has just got the value, unless it was loaded for that view. */
  revalidateForMount(): void {
    const now = Date.now();
    if (now > this.#sameLoadUntil && (this.delivery || this.failure)) this.revalidate("stale");
    if (this.listeners.size) {
      this.#sameLoadUntil = Math.min(this.#sameLoadUntil, now + SAME_LOAD_MS);
    }
  }

  /** Makes the next mount revalidate. */
  endLoad(): void {
    this.#sameLoadUntil = 0;
  }

  /** Tells the views in a microtask, since a change may come about while another is rendering. */
  notify(wakesWaiters = true): void {
    this.#wakesWaiters ||= wakesWaiters;
    if (this.#isNotifying) return;
    this.#isNotifying = true;
    queueMicrotask(() => {
      const waiters = this.#wakesWaiters ? [...this.waiters] : [];
      if (this.#wakesWaiters) this.waiters.clear();
      this.#isNotifying = false;
      this.#wakesWaiters = false;
      for (const listener of [...waiters, ...this.listeners]) listener();
    });
  }

  protected onStart(current: Delivery | undefined): void {
    if (current?.entry !== this.delivery?.entry) this.version++;
    this.delivery = current;
    this.endLoad();
  }

  protected onDelivery(delivery: Delivery, kind: "new" | "confirmed"): void {
    const show = () => {
      if (kind === "new") this.version++;
      this.#show(delivery);
    };
    const isOwnDelete = kind === "new" && delivery.isOwnDelete;
    if (isOwnDelete && this.delivery && this.listeners.size) {
      if (!this.#ownDelete.isSet) this.#ownDelete.set(show, OWN_DELETE_GRACE_MS);
      return;
    }
    if (kind === "new") this.#ownDelete.clear();
    if (!this.#ownDelete.isSet) show();
  }

  protected onChange(change: "fetching" | "failed" | "cleared"): void {
    if (change === "cleared") {
      this.isCleared = true;
      this.#onCleared?.();
    }
    this.notify(change !== "fetching");
  }

  #show(delivery: Delivery): void {
    const needsRevalidation = this.accept(delivery);
    if (delivery.source !== "optimistic") this.failure = undefined;
    if (delivery.source === "network") {
      this.#sameLoadUntil = this.listeners.size ? Date.now() + SAME_LOAD_MS : Infinity;
    }
    // Storage has answered after the views mounted, when there was nothing to revalidate.
    if (needsRevalidation && this.listeners.size) this.revalidateForMount();
    this.notify();
    // React resets a controlled input, and so its caret, unless it hears of the new value in the event.
    const isTyped = delivery.source === "optimistic" && isInInputEvent();
    if (isTyped) { for (const listener of [...this.listeners]) listener(); }
  }
}
