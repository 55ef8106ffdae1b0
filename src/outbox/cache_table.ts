import { ignore } from "../runtime/callbacks.ts";
import { pack, unpack } from "../storage/record.ts";
import type { QueueCache } from "./memory_cache.ts";
import {
  packWrite,
  revisionOf,
  type StoredWrite,
  unpackWrite,
  type WriteRecord,
} from "./record.ts";
import {
  type Appended,
  nextPosition,
  type QueueHead,
  type RecordChange,
  type WriteKey,
  type WriteTable,
} from "./table.ts";

const ROOT = "https://freshet.invalid/";
const HEAD = `${ROOT}head`;
const GENERATIONS = `${ROOT}generations/`;
const WRITES = `${ROOT}writes/`;

function addressOf(id: string): string {
  return WRITES + encodeURIComponent(id);
}

/** A queue in the Cache API. That has no transactions, so the visit holds a lock where it can. */
export class CacheTable implements WriteTable {
  readonly signal: AbortSignal;
  head: QueueHead | undefined;
  readonly #cache: QueueCache;

  constructor(cache: QueueCache, signal: AbortSignal) {
    this.#cache = cache;
    this.signal = signal;
  }

  async begin(fresh?: () => QueueHead): Promise<void> {
    const response = await this.#step((cache) => cache.match(HEAD));
    const head = (await unpack<QueueHead>(response).catch(ignore))?.fields;
    this.signal.throwIfAborted();
    if (typeof head?.generation === "string" && Number.isFinite(head.position)) this.head = head;
    else if (fresh) {
      const head = fresh();
      await this.#step((cache) => cache.put(new Request(GENERATIONS + head.generation), pack({})));
      await this.#saveHead(head);
    }
  }

  /** Two tabs with no lock may each begin a generation, so each generation leaves a record. */
  async continues(generation: string): Promise<boolean> {
    if (generation === this.head?.generation) return true;
    const response = await this.#step((cache) => cache.match(GENERATIONS + generation));
    await response?.arrayBuffer();
    return response !== undefined;
  }

  async list(): Promise<WriteKey[]> {
    return (await this.#step((cache) => cache.keys()))
      .filter(({ url }) => url.startsWith(WRITES))
      .map(({ url, headers }) => ({
        id: url.slice(WRITES.length),
        revision: Number(headers.get("revision")) || 0,
        source: headers.get("source") ?? undefined,
      }))
      .sort((left, right) => left.revision - right.revision);
  }

  read(id: string): Promise<StoredWrite | "missing" | "unreadable"> {
    return this.#step(async (cache) => {
      const response = await cache.match(addressOf(id));
      if (!response) return "missing";
      return await unpackWrite(response, id) ?? "unreadable";
    });
  }

  async append(write: StoredWrite, after: number): Promise<Appended> {
    const head = this.head!;
    const record = { ...write.record, position: nextPosition(head, after) };
    await this.#saveHead({ ...head, position: record.position });
    try {
      await this.put({ ...write, record });
    } catch (error) {
      // The caller of `send` is told that there is no such write.
      const isTakenBack = this.signal.aborted && !write.record.position;
      if (isTakenBack) await this.#cache.delete(addressOf(record.id)).catch(ignore);
      throw error;
    }
    return { record, previous: head.position };
  }

  put(write: StoredWrite): Promise<void> {
    const { id, source } = write.record;
    const headers = { revision: `${revisionOf(write.record)}`, ...source && { source } };
    const key = new Request(addressOf(id), { headers });
    return this.#step((cache) => cache.put(key, packWrite(write)));
  }

  async update(id: string, change: RecordChange): Promise<WriteRecord | undefined> {
    const write = await this.read(id);
    if (typeof write === "string") return undefined;
    const changes = change(write.record);
    const record = { ...write.record, ...changes };
    if (changes) await this.put({ ...write, record });
    return record;
  }

  async remove(id: string): Promise<void> {
    await this.#step((cache) => cache.delete(addressOf(id)));
  }

  async #saveHead(head: QueueHead): Promise<void> {
    await this.#step((cache) => cache.put(new Request(HEAD), pack(head)));
    this.head = head;
  }

  async #step<T>(operation: (cache: QueueCache) => Promise<T>): Promise<T> {
    this.signal.throwIfAborted();
    const result = await operation(this.#cache);
    this.signal.throwIfAborted();
    return result;
  }
}
