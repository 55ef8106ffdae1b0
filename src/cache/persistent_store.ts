import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { Alarm, within } from "../runtime/timers.ts";
import type { Session } from "../session/session.ts";
import { type Bucket, STORAGE_READ_TIMEOUT_MS } from "../storage/bucket.ts";
import { EntryStore, type EntryStoreOptions } from "../storage/entry_store.ts";
import type { Cursor, Journal, Mark } from "./journal.ts";
import { StoredJournal } from "./stored_journal.ts";

/** How long `invalidate`, `clear` and `close` wait for storage. */
export const STORAGE_WRITE_TIMEOUT_MS = 5000;
/** How long a change that is not urgent is delayed, so that a burst is written together. */
const WRITE_DELAY_MS = 200;

export interface StoreOptions extends EntryStoreOptions {
  session: Session;
  bucketOf(name: string): Bucket;
  /** Gets the invalidations that other clients have stored. */
  onMarks(marks: Mark[]): void;
}

/** What is stored for one user. */
interface Partition {
  bucket: Bucket;
  storedJournal: StoredJournal;
  entries: EntryStore;
}

/** Whether a change is written at once, or before long with others. */
export type Urgency = "now" | "soon";

/** The tier that outlives the page: entries, and the journal that says which of them are stale. */
export class PersistentStore {
  readonly #journal: Journal;
  readonly #options: StoreOptions;
  readonly #delay = new Alarm();
  #opened?: Partition;
  /** By partition: the last writes for a former user, who may be back before they are done. */
  readonly #leaving = new Map<string, Promise<unknown>>();

  constructor(journal: Journal, options: StoreOptions) {
    this.#journal = journal;
    this.#options = options;
    // Now, so that the bucket knows by the first read whether it is empty.
    options.bucketOf(options.session.partition);
  }

  /** The stored entry for `read`. The journal is brought up to date on the way. */
  async load(read: Read): Promise<Entry | undefined> {
    const { bucket, storedJournal, entries } = this.#partition;
    const queued = entries.queued(read);
    if (queued) return queued.entry;
    const [stored] =
      await this.#read(() =>
        Promise.all([bucket.read((cache) => entries.get(cache, read)), storedJournal.pull()])
      ) ?? [];
    if (!stored) return;
    // An entry of a lost journal, or from beyond this one's end, cannot be checked against it.
    const isKnown = stored.lineage === storedJournal.lineage &&
      stored.position <= this.#journal.now;
    return { ...stored, requestedAt: -Infinity, position: isKnown ? stored.position : 0 };
  }

  /** Takes in what other clients have added to the journal. */
  pull(): Promise<void> {
    const { storedJournal } = this.#partition;
    return this.#read(() => storedJournal.pull());
  }

  /** Stores the entry for `read`, or without one removes what is there. */
  save(read: Read, entry: Entry | undefined, urgency: Urgency): void {
    if (entry && !this.#options.session.storable.has(read.key)) return;
    this.#partition.entries.set(read, entry);
    if (urgency === "now") this.#partition.entries.flush();
    else this.#flushSoon();
  }

  saveMarks(marks: Mark[], urgency: Urgency): Promise<void> | void {
    this.#partition.storedJournal.noteMarks(marks);
    return urgency === "now" ? this.#partition.storedJournal.flush() : this.#flushSoon();
  }

  saveCursor(endpoint: string, cursor: Cursor | undefined): void {
    this.#partition.storedJournal.noteCursor(endpoint, cursor);
    this.#flushSoon();
  }

  async flush(): Promise<void> {
    const { entries, storedJournal } = this.#partition;
    this.#delay.clear();
    await entries.flush();
    await storedJournal.flush();
    for (const writing of this.#leaving.values()) await writing;
  }

  /** Deletes all that is stored for the present user. Rejects if storage fails. */
  clear(): Promise<void> {
    const { bucket, storedJournal, entries } = this.#partition;
    entries.dropQueue();
    storedJournal.reset();
    return bucket.delete();
  }

  /** Call it just before the user changes. Resolves once the former user's marks are written. */
  leave(unwritten: "write entries" | "drop entries"): Promise<unknown> {
    const { bucket: { name }, storedJournal, entries } = this.#partition;
    if (unwritten === "drop entries") entries.dropQueue();
    storedJournal.detach();
    this.#opened = undefined;
    const writing = entries.flush().then(storedJournal.flush);
    this.#leaving.set(name, Promise.all([this.#leaving.get(name), writing]));
    return writing;
  }

  get #partition(): Partition {
    if (this.#opened) return this.#opened;
    const { session, bucketOf, onMarks } = this.#options;
    const bucket = bucketOf(session.partition);
    const storedJournal = new StoredJournal(bucket, this.#journal, onMarks);
    const entries = new EntryStore(bucket, storedJournal, this.#options);
    return this.#opened = { bucket, storedJournal, entries };
  }

  #read<T>(task: () => Promise<T>): Promise<T | void> {
    const { partition, ready } = this.#options.session;
    const reading = this.#leaving.get(partition)?.then(task) ?? task();
    // If the last user turns out to be someone, the reader must start again before it asks the network.
    return within(STORAGE_READ_TIMEOUT_MS, ready?.then(() => reading) ?? reading);
  }

  #flushSoon(): void {
    if (!this.#delay.isSet) this.#delay.set(() => this.flush(), WRITE_DELAY_MS);
  }
}
