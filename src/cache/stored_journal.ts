import { webLocks } from "../runtime/browser.ts";
import { serialized } from "../runtime/timers.ts";
import { ROOT } from "../storage/address.ts";
import type { Bucket, ReadableCache } from "../storage/bucket.ts";
import type { JournalHandle } from "../storage/entry_store.ts";
import { pack, unpack } from "../storage/record.ts";
import type { Cursor, Journal, JournalRecord, Mark } from "./journal.ts";

interface StoredRecord extends JournalRecord {
  lineage?: number;
  bytes: number;
}

/** Keeps a client's journal and the stored one, which other clients also write, in step. */
export class StoredJournal implements JournalHandle {
  /**
   * Names the stored journal, and is stored with each entry. One begun afresh gets a new name, so
   * it vouches for no entry of one that was lost. Unset until the stored one has been looked for.
   */
  lineage?: number;
  bytes = 0;
  readonly #bucket: Bucket;
  #journal: Journal;
  #onMarks: (marks: Mark[]) => void;
  /** What this client has changed and not yet written. */
  readonly #newMarks = new Map<string, number>();
  #newCursors: JournalRecord["cursors"] = {};
  #newBytes = 0;
  #isDirty = false;
  #hasLoaded = false;
  #pulling?: Promise<void>;

  /** `onMarks` gets the invalidations that other clients have stored. */
  constructor(bucket: Bucket, journal: Journal, onMarks: (marks: Mark[]) => void) {
    this.#bucket = bucket;
    this.#journal = journal;
    this.#onMarks = onMarks;
  }

  /** Takes in what other clients have added. */
  pull(): Promise<void> {
    // Taken now, so that a missing journal does not invalidate a read that starts meanwhile.
    const position = this.#hasLoaded ? undefined : this.#journal.tick();
    this.#pulling ??= this.#bucket.read((cache) => this.#merge(cache)).then(() => {
      this.#beginIfMissing(position);
      this.#pulling = undefined;
    });
    return this.#pulling;
  }

  noteMarks(marks: Mark[]): void {
    for (const [tag, position] of marks) this.#newMarks.set(tag, position);
    this.#isDirty = true;
  }

  noteCursor(endpoint: string, cursor: Cursor | undefined): void {
    this.#newCursors[endpoint] = cursor;
    this.#isDirty = true;
  }

  grow(bytes: number): Promise<void> {
    this.#newBytes += bytes;
    this.#isDirty = true;
    return this.flush();
  }

  /** Storage is being deleted. The cursors still hold, and are written with the next change. */
  reset(): void {
    this.#newMarks.clear();
    this.#newCursors = { ...this.#journal.cursors };
    this.bytes = 0;
    this.#newBytes = 0;
    this.#isDirty = false;
  }

  /** Goes on with a copy of the client's journal, which is about to become another user's. */
  detach(): void {
    const journal = this.#journal.copy();
    this.#journal = journal;
    this.#onMarks = (marks) => marks.forEach(([tag, position]) => journal.mark(tag, position));
  }

  readonly flush: () => Promise<void> = serialized(async () => {
    if (!this.#isDirty) return;
    const write = () => this.#bucket.use((cache) => this.#write(cache));
    // A page that may not take locks gets a rejection.
    const isWritten = await (webLocks()?.request(this.#bucket.name, write).catch(write) ?? write());
    if (isWritten) return;
    this.#newMarks.clear();
    // Entries stored from here on are ahead of that journal, should it survive.
    this.lineage = this.#journal.tick();
    // An outdated journal would vouch for invalidated entries. A missing one vouches for none.
    await this.#bucket.use((cache) => cache.delete(ROOT));
  });

  async #write(cache: Cache): Promise<true> {
    await this.#merge(cache);
    this.#beginIfMissing();
    this.bytes = Math.max(this.bytes + this.#newBytes, 0);
    this.#newMarks.clear();
    this.#newCursors = {};
    this.#newBytes = 0;
    this.#isDirty = false;
    const { lineage, bytes } = this;
    await cache.put(ROOT, pack({ ...this.#journal.toJSON(), lineage, bytes }));
    return true;
  }

  async #merge(cache: ReadableCache): Promise<void> {
    const { deletion } = this.#bucket;
    const record = (await unpack<StoredRecord>(await cache.match(ROOT)))?.fields;
    if (!record || !isWellFormed(record) || deletion !== this.#bucket.deletion) return;
    const journal = this.#journal;
    // Stored entries may then be ahead of our marks: the clock went back, or has not yet moved.
    const isBehind = !this.#hasLoaded || record.now > journal.now || journal.hasClockSlipped;
    this.#hasLoaded = true;
    this.lineage = record.lineage;
    this.bytes = record.bytes;
    journal.advance(record.now);
    journal.cursors = { ...record.cursors, ...this.#newCursors };
    const stored = new Map(record.marks);
    for (const [tag, position] of isBehind ? this.#newMarks : []) {
      // A tab that has stored this mark has already placed it after its own entries.
      const isPlaced = !journal.hasClockSlipped && (stored.get(tag) ?? 0) >= position;
      if (position <= record.now && !isPlaced) record.marks.push([tag, journal.tick()]);
    }
    this.#onMarks(record.marks);
  }

  /** With no journal to go by, nothing that is already stored can be trusted. */
  #beginIfMissing(position?: number): void {
    if (this.#hasLoaded) return;
    this.#hasLoaded = true;
    this.lineage = position ?? this.#journal.tick();
    this.#onMarks([["*", this.lineage]]);
  }
}

function isWellFormed({ now, bytes, marks }: StoredRecord): boolean {
  return Number.isSafeInteger(now) && bytes >= 0 && Array.isArray(marks) &&
    marks.every((mark) => typeof mark?.[0] === "string" && mark[1] <= now);
}
