import type { ResponseCache } from "../cache/cache.ts";
import type { Journal } from "../cache/journal.ts";
import type { Overlay } from "../cache/overlay.ts";
import { readsOnce } from "../cache/reader.ts";
import { type Entry, isOk } from "../http/entry.ts";
import { isUnreadable } from "../http/json.ts";
import type { Read } from "../http/read.ts";
import { pathOf } from "../http/url.ts";
import { editBody, type Update, withBody } from "./edit.ts";
import type { PendingUpdates } from "./writer.ts";

/** One optimistic update of one read. */
interface Edit {
  read: Read;
  subject: string;
  update: Update;
  /** The journal's position once its write had succeeded. A response from then on includes it. */
  confirmedAt: number;
  isApplied: boolean;
}

/** The last result of applying edits to a body. */
interface Memo {
  edits: Edit[];
  base: Entry;
  result: Entry;
}

/** How many updates of finished writes may wait for a read that nobody makes. */
const MAX_CONFIRMED = 2000;

/** Under more updates than this, a read's refetches are a millisecond apart for each of them. */
const MAX_UNSPACED_EDITS = 32;

/** The optimistic updates of one client. They lie on top of confirmed entries, in order. */
export class OptimisticUpdates implements Overlay {
  revision = 1;
  loading?: Promise<unknown>;
  readonly #memory: ResponseCache["memory"];
  readonly #journal: Journal;
  readonly #bySubject = new Map<string, Set<Edit>>();
  /** Oldest first. */
  readonly #confirmed = new Set<Edit>();
  /** By the confirmed body, which a 304 keeps. */
  #memos = new WeakMap<Uint8Array, Memo>();
  /** Set during a batch: the edits whose reads are redrawn at its end. */
  #batched?: Edit[];

  constructor(memory: ResponseCache["memory"], journal: Journal) {
    this.#memory = memory;
    this.#journal = journal;
  }

  /** Shows `updates` at once, and on reads that begin later. `unused` lists those that found no read. */
  add(updates: { read: Read; update: Update }[]): PendingUpdates & { unused(): Read[] } {
    const edits = updates.map(({ read, update }): Edit => (
      { read, subject: subjectOf(read), update, confirmedAt: Infinity, isApplied: false }
    ));
    for (const edit of edits) {
      this.#bySubject.set(edit.subject, (this.#bySubject.get(edit.subject) ?? new Set()).add(edit));
    }
    this.#redraw(edits);
    const isPending = (edit: Edit) =>
      edit.confirmedAt === Infinity && !!this.#bySubject.get(edit.subject)?.has(edit);
    return {
      paths: edits.map(({ read }) => pathOf(read.url)),
      confirm: (position = this.#journal.tick()) =>
        this.#confirm(edits.filter(isPending), position),
      isConfirmed: () => edits.some(({ confirmedAt }) => confirmedAt < Infinity),
      withdraw: () => this.#remove(edits.filter(isPending)),
      unused: () =>
        edits.filter(({ read, isApplied }) => !isApplied && !this.#isKnown(read))
          .map(({ read }) => read),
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
    const all = this.#bySubject.size ? this.#bySubject.get(subjectOf(read)) : undefined;
    const position = all && this.#isMisplaced(read, base) ? 0 : base.position;
    const edits = [...all ?? []].filter(({ confirmedAt }) => confirmedAt > position);
    if (!edits.length || !isOk(base) || base.stream || isUnreadable(base)) return base;
    const memo = this.#memos.get(base.body);
    const isExtended = memo?.edits.every((edit, index) => edit === edits[index]);
    const added = memo && isExtended ? edits.slice(memo.edits.length) : edits;
    if (memo?.base === base && !added.length) return memo.result;
    const start = memo && isExtended ? memo.result : base;
    const body = added.length ? editBody(start, added.map(({ update }) => update)) : start.body;
    const result = withBody(base, body);
    for (const edit of added) edit.isApplied = true;
    this.#memos.set(base.body, { edits, base, result });
    return result;
  }

  spacing(read: Read): number {
    const count = this.#bySubject.size && (this.#bySubject.get(subjectOf(read))?.size ?? 0);
    // A refetch for each write of a long queue would make draining it quadratic.
    return count > MAX_UNSPACED_EDITS ? count : 0;
  }

  answered(read: Read, position: number): void {
    const edits = this.#confirmed.size ? this.#bySubject.get(subjectOf(read)) : undefined;
    if (!edits) return;
    // Reads that differ only in their modes share the edits, and each has its own refetch.
    const reached = this.#observed(read)
      .filter(({ subscriptions }) => [...subscriptions].some(({ reader }) => !readsOnce(reader)))
      .map(({ answeredAt, held }) => Math.max(answeredAt, held?.position ?? 0))
      .reduce((least, position) => Math.min(least, position), position);
    this.#remove([...edits].filter(({ confirmedAt }) => confirmedAt <= reached));
  }

  clear(): void {
    this.#bySubject.clear();
    this.#confirmed.clear();
    this.#memos = new WeakMap();
    this.revision++;
  }

  #confirm(edits: Edit[], position: number): void {
    for (const edit of edits) {
      edit.confirmedAt = position;
      this.#confirmed.add(edit);
    }
    this.revision++;
    // A receipt dates the write back, so a read that includes it may have landed already.
    if (position < this.#journal.now) this.#redraw(edits);
    for (const oldest of this.#confirmed) {
      if (this.#confirmed.size <= MAX_CONFIRMED) break;
      this.#remove([oldest]);
    }
  }

  #remove(edits: Edit[]): void {
    for (const edit of edits) {
      const others = this.#bySubject.get(edit.subject);
      if (others?.delete(edit) && !others.size) this.#bySubject.delete(edit.subject);
      this.#confirmed.delete(edit);
    }
    this.#redraw(edits);
  }

  #redraw(edits: Edit[]): void {
    if (edits.length) this.revision++;
    if (this.#batched) return void this.#batched.push(...edits);
    for (const slot of new Set(edits.flatMap(({ read }) => this.#observed(read)))) slot.redraw();
  }

  /** Once the clock is set back, another tab's entry can seem newer than a write that it lacks. */
  #isMisplaced({ url }: Read, { requestedAt, position }: Entry): boolean {
    const journal = this.#journal;
    return journal.hasClockSlipped && requestedAt === -Infinity &&
      journal.touched([pathOf(url)], position);
  }

  #observed(read: Read) {
    const subject = subjectOf(read);
    return [...this.#memory.observed([pathOf(read.url)])]
      .filter((slot) => subjectOf(slot.read) === subject);
  }

  #isKnown(read: Read): boolean {
    return this.#memory.slots.has(read.key) || this.#observed(read).length > 0;
  }
}

/** Names the resource that a read asks for. Modes such as `credentials` are left out. */
function subjectOf({ url, keyed = [], payload }: Read): string {
  return JSON.stringify([url, keyed, payload]);
}
