import type { ResponseCache } from "../cache/cache.ts";
import type { Journal } from "../cache/journal.ts";
import type { Overlay } from "../cache/overlay.ts";
import { readsOnce } from "../cache/reader.ts";
import type { Slot } from "../cache/slot.ts";
import { type Entry, isGone, isOk } from "../http/entry.ts";
import { isUnreadable } from "../http/json.ts";
import type { Read } from "../http/read.ts";
import { pathOf } from "../http/url.ts";
import { type Edit, editBody, withBody } from "./edit.ts";
import { EditIndex, subjectOf } from "./edit_index.ts";
import { HoldBack, type Layers } from "./hold_back.ts";
import type { PendingUpdates } from "./writer.ts";

/** The last result of applying edits to a body. */
interface Memo {
  edits: Edit[];
  base: Entry;
  result: Entry;
}

/** How many updates of finished writes may wait for a read that nobody makes. */
const MAX_CONFIRMED = 2000;
/** Fewer of those that `match`, since any stored read may fit them, and would have to apply them all. */
const MAX_CONFIRMED_MATCHES = 100;

/** Under more updates than this, a read's refetches are a millisecond apart for each of them. */
const MAX_UNSPACED_EDITS = 32;

/** The optimistic updates of one client. They lie on top of confirmed entries, in order. */
export class OptimisticUpdates implements Overlay {
  revision = 1;
  loading?: Promise<unknown>;
  readonly #memory: ResponseCache["memory"];
  readonly #journal: Journal;
  #index = new EditIndex();
  #count = 0;
  /** The edits of finished writes, oldest first: those of one read, and those that match. */
  readonly #confirmed = new Set<Edit>();
  readonly #confirmedMatches = new Set<Edit>();
  /** One for each slot that shows edits. */
  readonly #holdBacks = new WeakMap<Slot, HoldBack>();
  /** The position of each slot's last answer. Even one with no value ends the edits from before it. */
  readonly #answeredAt = new WeakMap<Slot, number>();
  /** By the confirmed body, which a 304 keeps. */
  #memos = new WeakMap<Uint8Array, Memo>();
  /** Set during a batch: the edits whose reads are redrawn at its end. */
  #batched?: Edit[];

  constructor(memory: ResponseCache["memory"], journal: Journal) {
    this.#memory = memory;
    this.#journal = journal;
  }

  /** Shows `updates` at once, and on reads that begin later. `unused` lists those that found no read. */
  add(updates: Pick<Edit, "read" | "tags" | "update">[]): PendingUpdates & { unused(): Read[] } {
    const edits = updates.map((update): Edit => (
      { ...update, number: this.#count++, sentAt: Infinity, confirmedAt: Infinity }
    ));
    for (const edit of edits) this.#index.add(edit);
    this.#redraw(edits);
    const pending = () =>
      edits.filter((edit) => edit.confirmedAt === Infinity && this.#index.has(edit));
    const unsent = () => edits.filter(({ sentAt }) => sentAt === Infinity);
    const pause = (waiting = unsent()): Promise<unknown> | undefined => {
      const pauses = this.#observed(waiting).flatMap((slot) =>
        this.#holdBacks.get(slot)?.pause ?? []
      );
      // Meanwhile the refetch of another read may have become overdue.
      return pauses.length ? Promise.all(pauses).then(() => pause(waiting)) : undefined;
    };
    return {
      tags: edits.flatMap(({ tags }) => tags),
      pause,
      markSent: () => unsent().forEach((edit) => edit.sentAt = this.#journal.tick()),
      confirm: (position = this.#journal.tick()) => this.#confirm(pending(), position),
      isConfirmed: () => edits.some(({ confirmedAt }) => confirmedAt < Infinity),
      withdraw: () => {
        for (const edit of pending()) edit.isWithdrawn = true;
        this.#remove(pending());
      },
      unused: () =>
        edits.flatMap(({ read, isApplied }) =>
          !read || isApplied || this.#isKnown(read) ? [] : read
        ),
    };
  }

  /** Shows all that `task` adds and withdraws in one step. */
  batch(task: () => void): void {
    if (this.#batched) return task();
    const edits: Edit[] = [];
    this.#batched = edits;
    try {
      task();
    } finally {
      this.#batched = undefined;
      this.#redraw(edits);
    }
  }

  apply(read: Read, base: Entry): Entry {
    const slot = this.#memory.slots.get(read.key);
    const edits = this.#editsOn(read, base, slot);
    const isValue = isOk(base) && !(edits.length && isUnreadable(base));
    // Behind most errors, observers keep the value that they have.
    if (!isValue && !isGone(base) && !base.stream) return base;
    if (!edits.length || !isValue || base.stream) {
      if (slot) this.#dropHoldBack(slot);
      return base;
    }
    const latest = { entry: base, edits };
    const chosen = slot ? this.#holdBackOf(slot).choose(latest, base === slot.latest) : latest;
    return this.#flatten(chosen, read.url);
  }

  spacing(read: Read): number {
    const slot = this.#memory.slots.get(read.key);
    const holdBack = slot && this.#holdBacks.get(slot);
    const count = holdBack?.isHolding ? 0 : holdBack?.shown?.edits.length ?? 0;
    // A refetch for each write of a long queue would make draining it quadratic.
    return count > MAX_UNSPACED_EDITS ? count : 0;
  }

  isHoldingBack(read: Read): boolean {
    const slot = this.#memory.slots.get(read.key);
    return !!slot && !!this.#holdBacks.get(slot)?.isHolding;
  }

  answered(read: Read, position: number): void {
    const slot = this.#memory.slots.get(read.key);
    if (!slot) return;
    this.#answeredAt.set(slot, position);
    if (!isObserved(slot)) this.#dropHoldBack(slot);
    if (this.#confirmed.size) {
      // Reads that differ only in their modes share the edits, and each has its own refetch.
      const reached = Math.min(
        position,
        ...this.#observedOf(read).filter(isObserved).map(positionOf),
      );
      this.#remove(this.#index.of(read).filter(({ confirmedAt }) => confirmedAt <= reached));
    }
    // An edit may stay for other reads, but this read loses it.
    const shown = this.#holdBacks.get(slot)?.shown?.edits;
    if (shown?.some(({ confirmedAt }) => confirmedAt <= position)) this.#redrawSlot(slot);
  }

  clear(): void {
    for (const slot of this.#memory.slots.values()) this.#dropHoldBack(slot);
    this.#index = new EditIndex();
    this.#confirmed.clear();
    this.#confirmedMatches.clear();
    this.#memos = new WeakMap();
    this.revision++;
  }

  /** The edits of `read` whose writes `base` is not known to include. */
  #editsOn(read: Read, base: Entry, slot?: Slot): Edit[] {
    const edits = this.#index.fitting(read, slot?.tags ?? base.tags);
    if (!edits.length) return edits;
    const position = this.#isMisplaced(read, base, slot) ? 0 : base.position;
    const answeredAt = slot && this.#answeredAt.get(slot) || 0;
    return edits.filter(({ confirmedAt }) => confirmedAt > Math.max(position, answeredAt));
  }

  #flatten({ entry: base, edits }: Layers, url: string): Entry {
    if (!edits.length) return base;
    const memo = this.#memos.get(base.body);
    const isExtended = memo?.edits.every((edit, index) => edit === edits[index]);
    const added = memo && isExtended ? edits.slice(memo.edits.length) : edits;
    if (memo?.base === base && isExtended && !added.length) return memo.result;
    const start = memo && isExtended ? memo.result : base;
    const updates = added.map(({ update }) => update);
    const result = withBody(base, added.length ? editBody(start, updates, url) : start.body);
    for (const edit of added) edit.isApplied = true;
    this.#memos.set(base.body, { edits, base, result });
    return result;
  }

  #holdBackOf(slot: Slot): HoldBack {
    const holdBack = this.#holdBacks.get(slot) ??
      new HoldBack(slot.read.url, () => this.#redrawSlot(slot));
    this.#holdBacks.set(slot, holdBack);
    return holdBack;
  }

  #dropHoldBack(slot: Slot): void {
    this.#holdBacks.get(slot)?.release();
    this.#holdBacks.delete(slot);
  }

  #confirm(edits: Edit[], position: number): void {
    for (const edit of edits) {
      edit.confirmedAt = position;
      (edit.read ? this.#confirmed : this.#confirmedMatches).add(edit);
    }
    this.revision++;
    // A receipt dates the write back, so a read that includes it may have landed already.
    if (position < this.#journal.now) this.#redraw(edits);
    for (const oldest of this.#confirmed) {
      if (this.#confirmed.size <= MAX_CONFIRMED) break;
      this.#remove([oldest]);
    }
    for (const oldest of this.#confirmedMatches) {
      const { size } = this.#confirmedMatches;
      const isOnShow = () =>
        this.#observed([oldest]).some((slot) => positionOf(slot) < oldest.confirmedAt);
      if (size <= MAX_CONFIRMED_MATCHES || size <= MAX_CONFIRMED && isOnShow()) break;
      this.#remove([oldest]);
    }
  }

  #remove(edits: Edit[]): void {
    for (const edit of edits) {
      this.#index.delete(edit);
      this.#confirmed.delete(edit);
      this.#confirmedMatches.delete(edit);
    }
    this.#redraw(edits);
  }

  #redraw(edits: Edit[]): void {
    if (edits.length) this.revision++;
    if (this.#batched) return void this.#batched.push(...edits);
    for (const slot of this.#observed(edits)) slot.redraw();
  }

  #redrawSlot(slot: Slot): void {
    this.revision++;
    slot.redraw();
  }

  /** Once the clock is set back, another tab's entry can seem newer than a write that it lacks. */
  #isMisplaced({ url }: Read, { requestedAt, position }: Entry, slot?: Slot): boolean {
    const journal = this.#journal;
    return journal.hasClockSlipped && requestedAt === -Infinity &&
      journal.touched(slot?.tags ?? [pathOf(url)], position);
  }

  /** The slots with readers that any of `edits` changes. */
  #observed(edits: Edit[]): Slot[] {
    const slots = edits.flatMap(({ read, tags }) =>
      read ? this.#observedOf(read) : [...this.#memory.observed(tags)]
    );
    return [...new Set(slots)];
  }

  #observedOf(read: Read): Slot[] {
    const subject = subjectOf(read);
    return [...this.#memory.observed([pathOf(read.url)])]
      .filter((slot) => subjectOf(slot.read) === subject);
  }

  #isKnown(read: Read): boolean {
    return this.#memory.slots.has(read.key) || this.#observedOf(read).length > 0;
  }
}

function isObserved({ subscriptions }: Slot): boolean {
  return [...subscriptions].some(({ reader }) => !readsOnce(reader));
}

/** The journal's position up to which the server has answered for `slot`. */
function positionOf({ answeredAt, held }: Slot): number {
  return Math.max(answeredAt, held?.position ?? 0);
}
