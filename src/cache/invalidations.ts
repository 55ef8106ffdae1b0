import type { InvalidationSource } from "./events.ts";
import { type Journal, type Mark, UNKNOWN_WRITE } from "./journal.ts";
import type { Monitor } from "./monitor.ts";

/** Names one write, which a client hears of twice: by its answer, and by the stream's event. */
export interface Receipt {
  id: string;
  by: InvalidationSource;
}

/** Where an invalidation goes, once it is in the journal. */
export interface InvalidationTargets {
  /** Tells the other tabs. */
  announce(marks: Mark[], receipt?: Receipt): void;
  /** Tells storage, and resolves once it knows unless it may wait. */
  save(marks: Mark[], mayWait: boolean): Promise<void> | void;
  /** Has observed entries read again. */
  refresh(tags: string[], isUrgent: boolean): void;
}

const MAX_RECEIPTS = 200;

/** The one way into the journal, for invalidations of any source. */
export class Invalidations {
  readonly #journal: Journal;
  readonly #monitor: Monitor;
  readonly #targets: InvalidationTargets;
  /** Writes that have been heard of once, oldest first. */
  readonly #receipts = new Map<string, { by: InvalidationSource; position: number }>();

  constructor(journal: Journal, monitor: Monitor, targets: InvalidationTargets) {
    this.#journal = journal;
    this.#monitor = monitor;
    this.#targets = targets;
  }

  /** Whether a write has been answered whose event is yet to come, and will be marked in the past. */
  get awaitsEvent(): boolean {
    return [...this.#receipts.values()].some(({ by }) => by !== "stream");
  }

  /** Marks `tags` here, in other tabs and in storage. Resolves once storage knows. */
  invalidate(tags: string[], source: InvalidationSource, receipt?: Receipt): Promise<void> | void {
    const position = this.positionOf(receipt);
    return this.mark(tags.map((tag) => [tag, position]), source, receipt);
  }

  /** The same, for invalidations whose positions are known. */
  mark(marks: Mark[], source: InvalidationSource, receipt?: Receipt): Promise<void> | void {
    this.#targets.announce(marks, receipt);
    // The stream's marks can wait, since the cursor waits with them: a replay would repeat them.
    const saved = this.#targets.save(marks, source === "stream");
    this.#apply(marks, source);
    return saved;
  }

  /**
   * Where a change that is heard of now belongs. A write is heard of twice, and reads that began
   * after the first time already include it:
   *   commit ──── event ──── a read begins ──── the write's answer
   */
  positionOf(receipt?: Receipt, position: number = this.#journal.tick()): number {
    if (!receipt) return position;
    const first = this.#receipts.get(receipt.id);
    this.#receipts.delete(receipt.id);
    if (first && first.by !== receipt.by) return first.position;
    this.#receipts.set(receipt.id, { by: receipt.by, position });
    const [oldest = ""] = this.#receipts.keys();
    if (this.#receipts.size > MAX_RECEIPTS) this.#receipts.delete(oldest);
    return position;
  }

  /** Takes in what another tab has just heard. */
  hear(marks: Mark[], receipt?: Receipt): void {
    // The marks must be later than every request of this tab, whatever the other tab's clock says.
    const latest = marks.reduce((most, [, at]) => Math.max(most, at), this.#journal.now + 1);
    const position = this.positionOf(receipt, latest);
    const placed = marks.map(([tag]): Mark => [tag, position]);
    this.#apply(placed, "tab");
    this.#saveIfMisplaced(placed);
  }

  /** Takes in what another tab had heard before. */
  hearHistory(marks: Mark[]): void {
    const unseen = this.#journal.unseenMarks(marks);
    this.#apply(unseen);
    this.#saveIfMisplaced(unseen);
  }

  /** Takes in the invalidations that other clients have stored. */
  merge(marks: Mark[]): void {
    this.#apply(this.#journal.unseenMarks(marks));
  }

  /**
   * Once the clock is set back, stored entries can seem later than these marks. Storing a mark moves
   * it past those entries, and the tab that made the mark may fail to store it.
   */
  #saveIfMisplaced(marks: Mark[]): void {
    if (this.#journal.hasClockSlipped && marks.length) this.#targets.save(marks, true);
  }

  #apply(marks: Mark[], source?: InvalidationSource): void {
    for (const [tag, position] of marks) this.#journal.mark(tag, position);
    const tags = marks.map(([tag]) => tag).filter((tag) => tag !== UNKNOWN_WRITE);
    if (source && tags.length) this.#monitor.emit?.({ type: "invalidate", tags, source });
    this.#targets.refresh(tags, source === "write");
  }
}
