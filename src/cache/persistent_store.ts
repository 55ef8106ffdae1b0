import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { Alarm, within } from "../runtime/timers.ts";
import type { Session } from "../session/session.ts";
import type { Bucket } from "../storage/bucket.ts";
import { EntryStore, type EntryStoreOptions } from "../storage/entry_store.ts";
import type { Cursor, Journal, Mark } from "./journal.ts";
import { StoredJournal, type StoredJournalOptions } from "./stored_journal.ts";

/** How long a read waits for storage that does not answer. */
const STORAGE_READ_TIMEOUT_MS = 3000;
/** How long `invalidate`, `clear` and `close` wait for storage. */
export const STORAGE_WRITE_TIMEOUT_MS = 5000;
/** How long a change that is not urgent is delayed, so that a burst is written together. */
const WRITE_DELAY_MS = 200;

export type StoreOptions = EntryStoreOptions & StoredJournalOptions;

/** Whether a change is written at once, or before long with others. */
export type Urgency = "now" | "soon";

/** The tier that outlives the page: entries, and the journal that says which of them are stale. */
export class PersistentStore {
  readonly #bucket: Bucket;
  readonly #journal: Journal;
  readonly #storedJournal: StoredJournal;
  readonly #entries: EntryStore;
  readonly #delay = new Alarm();
  readonly #session: Session;

  constructor(bucket: Bucket, journal: Journal, options: StoreOptions) {
    this.#bucket = bucket;
    this.#journal = journal;
    this.#session = options.session;
    this.#storedJournal = new StoredJournal(bucket, journal, options);
    this.#entries = new EntryStore(bucket, this.#storedJournal, options);
  }

  /** The stored entry for `read`. The journal is brought up to date on the way. */
  async load(read: Read): Promise<Entry | undefined> {
    const queued = this.#entries.queued(read);
    if (queued) return queued.entry;
    const loading = Promise.all([
      this.#bucket.read((cache) => this.#entries.get(cache, read)),
      this.#storedJournal.pull(),
    ]);
    const [stored] = await within(STORAGE_READ_TIMEOUT_MS, loading) ?? [];
    if (!stored) return;
    // An entry of a lost journal, or from beyond this one's end, cannot be checked against it.
    const isKnown = stored.lineage === this.#storedJournal.lineage &&
      stored.position <= this.#journal.now;
    return { ...stored, requestedAt: -Infinity, position: isKnown ? stored.position : 0 };
  }

  /** Takes in what other clients have added to the journal. */
  pull(): Promise<void> {
    return within(STORAGE_READ_TIMEOUT_MS, this.#storedJournal.pull());
  }

  /** Stores the entry for `read`, or without one removes what is there. */
  save(read: Read, entry: Entry | undefined, urgency: Urgency): void {
    if (entry && !this.#session.mayStore(read.key)) return;
    this.#entries.set(read, entry);
    if (urgency === "now") this.#entries.flush();
    else this.#flushSoon();
  }

  saveMarks(marks: Mark[], urgency: Urgency): Promise<void> | void {
    this.#storedJournal.noteMarks(marks);
    return urgency === "now" ? this.#storedJournal.flush() : this.#flushSoon();
  }

  saveCursor(endpoint: string, cursor: Cursor | undefined): void {
    this.#storedJournal.noteCursor(endpoint, cursor);
    this.#flushSoon();
  }

  async flush(): Promise<void> {
    this.#delay.clear();
    await this.#entries.flush();
    await this.#storedJournal.flush();
  }

  /** Deletes all that is stored. Rejects if storage fails. */
  clear(): Promise<void> {
    this.#entries.dropQueue();
    this.#storedJournal.reset();
    return this.#bucket.delete();
  }

  #flushSoon(): void {
    if (!this.#delay.isSet) this.#delay.set(() => this.flush(), WRITE_DELAY_MS);
  }
}
