import { type Entry, headWithout, sizeOf } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { serialized } from "../runtime/timers.ts";
import { addressOf, ROOT, urlAt } from "./address.ts";
import type { Bucket, ReadableCache } from "./bucket.ts";
import { pack, unpack } from "./record.ts";

/** An entry as it is stored. */
export interface StoredEntry extends Entry {
  /** Names the journal that its position refers to. */
  lineage?: number;
  /** The client's `version` when it was stored. */
  version?: string | number;
}

/** The line of JSON in an entry's record. Format 1 calls the position `seen`. */
type Fields = Omit<StoredEntry, "body" | "position"> & { seen: number };

/** The stored journal, as entries need it. */
export interface JournalHandle {
  readonly lineage?: number;
  /** An upper estimate of the bytes stored. */
  readonly bytes: number;
  /** Adds to that estimate, and writes the record. */
  grow(bytes: number): Promise<void>;
}

export interface EntryStoreOptions {
  maxBytes: number;
  version?: string | number;
  /** The reads that are in use. Those of a lower rank are evicted first, and none of `Infinity`. */
  ranks(): { read: Read; rank: number }[];
  onEvict(url: string): void;
  onError(error: unknown): void;
}

/** An entry that waits to be written, or without one a removal. */
interface Change {
  read: Read;
  entry?: Entry;
}

/** Past this many unwritten entries storage is not keeping up, and further ones are let go. */
const MAX_QUEUED = 5000;
/** The share of the limit that an eviction leaves in use. */
const SWEEP_TO_SHARE = 0.8;

/** Entries in the Cache API, within a limit. Nothing here rejects. */
export class EntryStore {
  readonly #bucket: Bucket;
  readonly #journal: JournalHandle;
  readonly #options: EntryStoreOptions;
  readonly #queue = new Map<string, Change>();

  constructor(bucket: Bucket, journal: JournalHandle, options: EntryStoreOptions) {
    this.#bucket = bucket;
    this.#journal = journal;
    this.#options = options;
  }

  /** The change to `read` that has yet to be written, if there is one. */
  queued(read: Read): Change | undefined {
    return this.#queue.get(read.key);
  }

  async get(cache: ReadableCache, read: Read): Promise<StoredEntry | undefined> {
    const record = await unpack<Fields>(await cache.match(await addressOf(read)));
    if (!record || record.fields.version !== this.#options.version) return;
    const { seen, ...fields } = record.fields;
    const entry = { ...fields, position: seen, body: record.body };
    return isWellFormed(entry) ? entry : undefined;
  }

  /** Queues the entry for `read`, or without one its removal. */
  set(read: Read, entry: Entry | undefined): void {
    // The values that an entry with `unkeyed` varies on would have to be stored in the clear.
    const isKept = !entry?.unkeyed && this.#queue.size < MAX_QUEUED;
    this.#queue.set(read.key, { read, entry: isKept ? entry : undefined });
  }

  dropQueue(): void {
    this.#queue.clear();
  }

  /** Writes all that is queued. */
  readonly flush: () => Promise<void> = serialized(async () => {
    const batch = [...this.#queue.values()];
    if (!batch.length) return;
    // The journal goes first, since an entry's position must never be ahead of the stored journal.
    await this.#journal.grow(
      batch.reduce((sum, { entry }) => sum + (entry ? sizeOf(entry) : 0), 0),
    );
    const isFull = await this.#bucket.use((cache) => this.#write(cache, batch));
    for (const change of batch) if (this.#isLatest(change)) this.#queue.delete(change.read.key);
    if (isFull || this.#journal.bytes > this.#options.maxBytes) {
      const left = await this.#bucket.use((cache) => this.#sweep(cache, isFull));
      await this.#journal.grow(left === undefined ? 0 : left - this.#journal.bytes);
    }
  });

  #isLatest(change: Change): boolean {
    return this.queued(change.read) === change;
  }

  /** Resolves with whether storage refused an entry, as it does when the quota is used up. */
  async #write(cache: Cache, batch: Change[]): Promise<boolean> {
    let isFull = false;
    for (const change of batch) {
      const address = await addressOf(change.read);
      if (!this.#isLatest(change)) continue;
      try {
        await (change.entry ? this.#put(cache, address, change.entry) : cache.delete(address));
      } catch (error) {
        this.#options.onError(error);
        isFull = true;
        // Better nothing than the value that this one replaces.
        await cache.delete(address);
      }
    }
    return isFull;
  }

  #put(cache: Cache, address: string, entry: Entry): Promise<void> {
    const { body, json: _, position, ...rest } = entry;
    const fields: Fields = {
      ...rest,
      seen: position,
      head: headWithout(entry, ["set-cookie", "set-cookie2"]),
      lineage: this.#journal.lineage,
      version: this.#options.version,
    };
    // The size rides on the key, so that a sweep reads no bodies.
    const request = new Request(address, { headers: { size: `${sizeOf(entry)}` } });
    return cache.put(request, pack(fields, body));
  }

  /**
   * Removes the least recently used entries, and resolves with the bytes that are left. This is
   * the one place that lists the cache, which is slow.
   */
  async #sweep(cache: Cache, isFull?: boolean): Promise<number> {
    const ranks = new Map([[ROOT, Infinity]]);
    for (const { read, rank } of this.#options.ranks()) ranks.set(await addressOf(read), rank);
    // Keys come in the order of writing, and an entry is written again when it is restored.
    const items = (await cache.keys())
      .map(({ url, headers }) => ({
        address: url,
        size: Number(headers.get("size")) || 0,
        rank: ranks.get(url) ?? 0,
      }))
      .sort((a, b) => a.rank - b.rank);
    let bytes = items.reduce((sum, { size }) => sum + size, 0);
    const target = Math.min(this.#options.maxBytes, isFull ? bytes : Infinity) * SWEEP_TO_SHARE;
    for (const { address, size, rank } of items) {
      if (bytes <= target || rank === Infinity) break;
      await cache.delete(address);
      bytes -= size;
      this.#options.onEvict(urlAt(address));
    }
    return bytes;
  }
}

/** A checksum shows that a record is whole, but not that it is what this client would write. */
function isWellFormed(entry: StoredEntry): boolean {
  const { head, tags, vary, unkeyed, position, receivedAt, bornAt, staleAt, grace, stream } = entry;
  const isText = (value: unknown) => typeof value === "string";
  try {
    new Response(null, { status: head.status, headers: head.headers });
    return !stream &&
      [position, receivedAt, bornAt, staleAt, grace, head.status].every(Number.isFinite) &&
      [head.url, head.statusText, vary, unkeyed, ...head.headers.flat()].every(isText) &&
      tags.every(isText);
  } catch {
    return false;
  }
}
