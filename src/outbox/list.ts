import type { Bytes } from "../wire/bytes.ts";
import type { PendingUpdates } from "../writes/writer.ts";
import { decodeArgs } from "./args.ts";
import { errorOf } from "./failure.ts";
import { Feed } from "./feed.ts";
import { compareOrder, type WriteRecord } from "./record.ts";
import type { WriteStatus, WriteView } from "./types.ts";

/** Shows writes' optimistic updates. */
export interface Guesser {
  /** Gives nothing for a write that has none. Never throws. */
  guess(write: WriteView): PendingUpdates | undefined;
  /** Shows all that `task` adds and withdraws in one step. */
  batch(task: () => void): void;
}

/** A write as this tab knows it. A refusal or a retry makes a new one. */
export interface Item {
  readonly record: WriteRecord;
  view: WriteView;
  guess?: PendingUpdates;
  /** Whether a listing of storage has held it, so that every write before it is known too. */
  isListed?: boolean;
}

/** The queue as this tab shows it: the writes in order, each with its optimistic updates. */
export class WriteList {
  readonly feed: Feed<WriteView> = new Feed(() => this.items.map(({ view }) => view));
  /** The highest position that this tab has seen. */
  lastPosition = 0;
  readonly #guesser: Guesser;
  readonly #byId = new Map<string, Item>();
  /** Those that are not refused, in the order of sending. */
  #waiting: Item[] = [];

  constructor(guesser: Guesser) {
    this.#guesser = guesser;
  }

  get size(): number {
    return this.#byId.size;
  }

  /** The write whose turn it is. */
  get first(): Item | undefined {
    return this.#waiting[0];
  }

  get items(): Item[] {
    return [...this.#byId.values()].sort((left, right) => compareOrder(left.record, right.record));
  }

  get(id: string): Item | undefined {
    return this.#byId.get(id);
  }

  /** Observers see the updates as they are before `task` and after it, and never in between. */
  batch(task: () => void): void {
    this.#guesser.batch(task);
  }

  /** Makes every guess anew, as after a change of definitions. */
  guessAgain(): void {
    this.batch(() => this.#guessFrom(0));
  }

  /** Shows a write, in place of any other revision of it. */
  put(record: WriteRecord, attachments: Bytes[]): Item {
    return this.#put(record, decodeArgs(record.args, attachments));
  }

  /** Shows a new revision of a write that is here already. */
  revise(item: Item, record: WriteRecord): Item {
    return this.#put(record, item.view.args);
  }

  setStatus(item: Item, change: Partial<WriteStatus>): void {
    const keys = Object.keys(change) as (keyof WriteStatus)[];
    const isWaiting = this.get(item.record.id) === item && !item.record.refusal;
    if (!isWaiting || keys.every((key) => item.view[key] === change[key])) return;
    item.view = { ...item.view, ...change };
    this.feed.changed(this.size);
  }

  /** Takes a write off the list. What becomes of its guess is for the caller to say. */
  remove(id: string): void {
    if (this.#take(id)) this.feed.changed(this.size);
  }

  clear(): void {
    if (!this.size) return;
    const waiting = this.#waiting;
    this.#waiting = [];
    this.#byId.clear();
    this.batch(() => waiting.forEach(({ guess }) => guess?.withdraw()));
    this.feed.changed(0);
  }

  #put(record: WriteRecord, args: unknown): Item {
    const { id, name, refusal } = record;
    const state = refusal ? "refused" : "waiting";
    const error = refusal && errorOf(record, refusal);
    const item: Item = { record, view: { id, name, args, state, error, paused: false } };
    const old = this.#take(id);
    this.#byId.set(id, item);
    this.lastPosition = Math.max(this.lastPosition, record.position);
    this.batch(() => {
      old?.guess?.withdraw();
      if (refusal) return;
      const index = this.#waiting.findLastIndex((other) => compareOrder(other.record, record) < 0);
      this.#waiting.splice(index + 1, 0, item);
      this.#guessFrom(index + 1);
    });
    this.feed.changed(this.size);
    return item;
  }

  #take(id: string): Item | undefined {
    const item = this.#byId.get(id);
    if (!item) return undefined;
    this.#byId.delete(id);
    if (!item.record.refusal) this.#waiting.splice(this.#waiting.indexOf(item), 1);
    return item;
  }

  /** Guesses apply in the order of their making, so those behind a newcomer are made again. */
  #guessFrom(index: number): void {
    for (const item of this.#waiting.slice(index)) {
      // It has succeeded and is about to leave. Its guess cannot be withdrawn, so would apply twice.
      if (item.guess?.isConfirmed()) continue;
      item.guess?.withdraw();
      item.guess = this.#guesser.guess(item.view);
    }
  }
}
