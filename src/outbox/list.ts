import type { Bytes } from "../wire/bytes.ts";
import type { PendingUpdates } from "../writes/writer.ts";
import { decodeArgs } from "./args.ts";
import { errorOf } from "./failure.ts";
import { compareOrder, laneOf, type WriteRecord } from "./record.ts";
import type { NamedWrite, WriteStatus, WriteView } from "./types.ts";

/** Shows a queue to the application: its list, and its writes' optimistic updates. */
export interface Display {
  /** Gives nothing for a write without updates. Never throws. Updates read `write.args` as they run. */
  show(write: NamedWrite): PendingUpdates | undefined;
  /** Shows all that `task` adds and withdraws in one step. */
  batch(task: () => void): void;
  /** Notes one change, after which the list has `size` writes. */
  changed(size: number): void;
}

/** A write as this tab knows it. A refusal or a retry replaces the item. */
export interface Item {
  readonly record: WriteRecord;
  view: WriteView;
  updates?: PendingUpdates;
  /** Whether every write before it is known, as after a listing of storage that held it. */
  isListed?: boolean;
  /** Whether this tab has seen it tried, so that a read may hold it already. */
  isSent?: boolean;
}

/** A write whose updates show while it is being stored. */
interface Preview {
  view: NamedWrite;
  updates?: PendingUpdates;
  isSent?: false;
}

const HIDDEN: Display = { show: () => undefined, batch: (task) => task(), changed() {} };

/** The queue as this tab shows it: the writes in order, each with its optimistic updates. */
export class WriteList {
  /** The highest position that this tab has seen. */
  lastPosition = 0;
  #display: Display;
  readonly #onFirstChanged: (lane: string) => void;
  readonly #byId = new Map<string, Item>();
  /** The writes that are not refused, in the order of sending: all of them, and those of each lane. */
  #waiting: Item[] = [];
  readonly #lanes = new Map<string, Item[]>();
  readonly #previews = new Map<string, Preview>();

  constructor(display: Display, onFirstChanged: (lane: string) => void) {
    this.#display = display;
    this.#onFirstChanged = onFirstChanged;
  }

  get size(): number {
    return this.#byId.size;
  }

  get items(): Item[] {
    return [...this.#byId.values()].sort((left, right) => compareOrder(left.record, right.record));
  }

  get(id: string): Item | undefined {
    return this.#byId.get(id);
  }

  /** The write whose turn it is in `lane`. */
  first(lane: string): Item | undefined {
    return this.#lanes.get(lane)?.[0];
  }

  /** Observers see the updates as they are before `task` and after it, and never in between. */
  batch(task: () => void): void {
    this.#display.batch(task);
  }

  /** Rebuilds every optimistic update, as after a change of definitions. */
  rebuildUpdates(): void {
    this.batch(() => this.#rebuildUpdatesFrom(0));
  }

  /** Shows a write's updates until it is stored. The result withdraws them if it never is. */
  preview(view: NamedWrite): () => void {
    const preview: Preview = { view };
    this.#previews.set(view.id, preview);
    this.batch(() => preview.updates = this.#display.show(view));
    return () => void (this.#previews.delete(view.id) && preview.updates?.withdraw());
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
    if (change.state === "sending" || change.error) {
      item.isSent = true;
      item.updates?.markSent();
    }
    this.#display.changed(this.size);
  }

  /** Takes a write off the list. The caller confirms or withdraws its updates. */
  remove(id: string): void {
    const item = this.get(id);
    if (!item) return;
    this.#changeLane(item, () => this.#take(item));
    this.#display.changed(this.size);
  }

  clear(): void {
    if (!this.size) return;
    const waiting = this.#waiting;
    this.#waiting = [];
    this.#lanes.clear();
    this.#byId.clear();
    this.batch(() => waiting.forEach(({ updates }) => updates?.withdraw()));
    this.#display.changed(0);
  }

  /** Takes every update off the screen for good, because its user has left. */
  hide(): void {
    const display = this.#display;
    this.#display = HIDDEN;
    display.batch(() => this.#rebuildUpdatesFrom(0));
  }

  #put(record: WriteRecord, args: unknown): Item {
    const { id, name, refusal } = record;
    const state = refusal ? "refused" : "waiting";
    const error = refusal && errorOf(record, refusal);
    const item: Item = { record, view: { id, name, args, state, error, paused: false } };
    this.lastPosition = Math.max(this.lastPosition, record.position);
    this.batch(() => this.#changeLane(item, () => this.#insert(item)));
    this.#display.changed(this.size);
    return item;
  }

  #insert(item: Item): void {
    const { record } = item;
    const old = this.get(record.id);
    if (old) this.#take(old);
    old?.updates?.withdraw();
    this.#byId.set(record.id, item);
    const preview = this.#previews.get(record.id);
    const isOldestPreview = preview && preview === this.#previews.values().next().value;
    this.#previews.delete(record.id);
    if (record.refusal) return preview?.updates?.withdraw();

    const lane = this.#lanes.get(laneOf(record)) ?? [];
    this.#lanes.set(laneOf(record), lane);
    insertInOrder(lane, item);
    const index = insertInOrder(this.#waiting, item);
    item.updates = preview?.updates;
    // As a rule the preview is in its place already, and only needs the arguments as they were stored.
    if (isOldestPreview && item === this.#waiting.at(-1)) preview.view.args = item.view.args;
    else this.#rebuildUpdatesFrom(index);
  }

  #take(item: Item): void {
    const { record } = item;
    this.#byId.delete(record.id);
    if (record.refusal) return;
    const lane = this.#lanes.get(laneOf(record))!;
    for (const items of [this.#waiting, lane]) items.splice(items.indexOf(item), 1);
    if (!lane.length) this.#lanes.delete(laneOf(record));
  }

  #changeLane({ record }: Item, change: () => void): void {
    const lane = laneOf(record);
    const first = this.first(lane);
    change();
    if (this.first(lane) !== first) this.#onFirstChanged(lane);
  }

  /** Updates apply in the order in which they were added, so an insertion rebuilds the later ones. */
  #rebuildUpdatesFrom(index: number): void {
    for (const item of [...this.#waiting.slice(index), ...this.#previews.values()]) {
      // Confirmed updates cannot be withdrawn, so rebuilding them would apply them twice.
      if (item.updates?.isConfirmed()) continue;
      item.updates?.withdraw();
      item.updates = this.#display.show(item.view);
      if (item.isSent) item.updates?.markSent();
    }
  }
}

/** Gives the index at which `item` now stands. */
function insertInOrder(items: Item[], item: Item): number {
  const index = items.findLastIndex(({ record }) => compareOrder(record, item.record) < 0) + 1;
  items.splice(index, 0, item);
  return index;
}
