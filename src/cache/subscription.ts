import { type Entry, isGone, isOk, isSameResponse } from "../http/entry.ts";
import { isUnreadable } from "../http/json.ts";
import type { Read } from "../http/read.ts";
import type { Delivery, Reader } from "./reader.ts";

/** One reader of one key, and what it has been given. */
export class Subscription {
  /** It changes if the reader turns out to need a key of its own. */
  read: Read;
  readonly reader: Reader;
  /** The journal's position when the reader came. */
  since = 0;
  /** How many tries in a row have failed since it came. */
  failures = 0;
  /** The last response that it was given, … */
  last?: Delivery;
  /** … the last that it could use as its value, and the one before that. */
  value?: Delivery;
  #earlierValue?: Delivery;
  /** A held body that it could not read, and which is therefore a miss. */
  rejected?: Uint8Array;
  /** How many answers in a row it has found unreadable. */
  rejections = 0;
  /** Whether the network has answered it, so that asking again would bring nothing new. */
  isAnswered = false;
  /** The signal of the session in which the reader came. */
  session: AbortSignal;
  /** Who waits for the outcome of a try, and from which try on. */
  refetches: { from: number; resolve(): void }[] = [];
  #isFetching = false;

  constructor(read: Read, reader: Reader, session: AbortSignal) {
    this.read = read;
    this.reader = reader;
    this.session = session;
  }

  /** Whether `entry` is known to be of no use to this reader. */
  cannotRead(entry: Entry): boolean {
    return entry.body === this.rejected || this.reader.needs === "json" && isUnreadable(entry);
  }

  /** Gives the reader a response, unless it has that one already. */
  deliver(delivery: Delivery): void {
    const { last, reader } = this;
    const isNew = !last || !this.#isSame(last, delivery);
    const isConfirmed = delivery.source === "network" ||
      reader.kind === "view" && last?.stale && !delivery.stale;
    this.record(delivery);
    if (isNew) reader.next(delivery);
    else if (isConfirmed) reader.confirmed?.(delivery);
  }

  /** Gives the reader its value with other optimistic updates, if that makes a difference. */
  redraw(delivery: Delivery): void {
    if (this.value && !this.#isSame(this.value, delivery)) this.deliver(delivery);
  }

  /** Notes that the reader has `delivery`. */
  record(delivery: Delivery): void {
    const { base } = delivery;
    this.last = delivery;
    if (isGone(base) || base.stream) this.value = undefined;
    else if (isOk(base) && !this.cannotRead(base)) {
      if (this.reader.kind === "view" && base.body !== this.value?.base.body) {
        if (this.value?.base.body !== this.#earlierValue?.base.body) this.rejections = 0;
        this.#earlierValue = this.value;
      }
      this.value = delivery;
    }
  }

  /** The reader has found that it cannot read its value. */
  reject(): void {
    this.rejected = this.last?.base.body;
    if (this.value === this.last) this.value = this.#earlierValue;
  }

  setFetching(isFetching: boolean): void {
    if (isFetching === this.#isFetching) return;
    this.#isFetching = isFetching;
    this.reader.fetching?.(isFetching);
  }

  /** Ends the waits that the try of this `number` has answered. */
  resolveRefetches(number: number): void {
    for (const { from, resolve } of this.refetches) if (from <= number) resolve();
    this.refetches = this.refetches.filter(({ from }) => from > number);
  }

  /** Forgets all that it was given, which was another user's. */
  reset(): void {
    this.last = undefined;
    this.value = undefined;
    this.#earlierValue = undefined;
  }

  #isSame(left: Delivery, right: Delivery): boolean {
    // A reader of JSON sees no headers.
    return this.reader.needs === "json"
      ? left.entry.body === right.entry.body
      : isSameResponse(left.entry, right.entry);
  }
}
