import type { Bytes } from "../wire/bytes.ts";
import type { PendingUpdates } from "../writes/writer.ts";
import { decodeArgs } from "./args.ts";
import { errorOf } from "./failure.ts";
import { ListPublisher } from "./list_publisher.ts";
import { compareOrder, type WriteRecord } from "./record.ts";
import type { WriteStatus, WriteView } from "./types.ts";

/** Shows writes' optimistic updates on the client's reads. */
export interface UpdateDisplay {
  /** Gives nothing for a write without updates. Never throws. */
  show(write: WriteView): PendingUpdates | undefined;
  /** Shows all that `task` adds and withdraws in one step. */
  batch(task: () => void): void;
}

/** A write as this tab knows it. A refusal or a retry replaces the item. */
export interface Item {
  readonly record: WriteRecord;
  view: WriteView;
  updates?: PendingUpdates;
  /** Whether a listing of storage has held it, so that every write before it is known too. */
  isListed?: boolean;
}

/** The queue as this tab shows it: the writes in order, each with its optimistic updates. */
export class WriteList {
  readonly feed: ListPublisher<WriteView> = new ListPublisher(() =>
    this.items.map(({ view }) => view)
  );
  /** The highest position that this tab has seen. */
  lastPosition = 0;
  readonly #display: UpdateDisplay;
  readonly #byId = new Map<string, Item>();
  /** The writes that are not refused, in the order of sending. */
  #waiting: Item[] = [];

  constructor(display: UpdateDisplay) {
    this.#display = display;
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
    this.#display.batch(task);
  }

  /** Rebuilds every optimistic update, as after a change of definitions. */
  rebuildUpdates(): void {
    this.batch(() => this.#rebuildUpdatesFrom(0));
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
    if (change.state === "sending") item.updates?.markSent();
    this.feed.changed(this.size);
  }

  /** Takes a write off the list. The caller confirms or withdraws its updates. */
  remove(id: string): void {
    if (this.#take(id)) this.feed.changed(this.size);
  }

  clear(): void {
    if (!this.size) return;
    const waiting = this.#waiting;
    this.#waiting = [];
    this.#byId.clear();
    this.batch(() => waiting.forEach(({ updates }) => updates?.withdraw()));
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
      old?.updates?.withdraw();
      if (refusal) return;
      const index = this.#waiting.findLastIndex((other) => compareOrder(other.record, record) < 0);
      this.#waiting.splice(index + 1, 0, item);
      this.#rebuildUpdatesFrom(index + 1);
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

  /** Updates apply in the order in which they were added, so an insertion rebuilds the later ones. */
  #rebuildUpdatesFrom(index: number): void {
    for (const item of this.#waiting.slice(index)) {
      // Confirmed updates cannot be withdrawn, so rebuilding them would apply them twice.
      if (item.updates?.isConfirmed()) continue;
      item.updates?.withdraw();
      item.updates = this.#display.show(item.view);
      if (item.view.state === "sending" || item.view.error) item.updates?.markSent();
    }
  }
}
