import { ignore } from "../runtime/callbacks.ts";
import { pack, unpack } from "../storage/record.ts";
import type { QueueCache } from "./memory_cache.ts";
import { packWrite, revisionOf, type StoredWrite, unpackWrite } from "./record.ts";
import { uuid } from "./uuid.ts";

const ROOT = "https://freshet.invalid/";
const HEAD = `${ROOT}head`;
const GENERATIONS = `${ROOT}generations/`;
const WRITES = `${ROOT}writes/`;

function addressOf(id: string): string {
  return WRITES + encodeURIComponent(id);
}

interface QueueHead {
  /** Names this cache. One that is deleted and made again gets another name. */
  generation: string;
  /** The last position that was given to a write. */
  position: number;
  /** When the generation began, by the clock. */
  begunAt?: number;
}

/**
 * One visit to the queue's cache. Once `signal` has aborted its methods throw, so that a task
 * whose time is over acts on nothing that it has read.
 */
export class Transaction {
  readonly #cache: QueueCache;
  readonly #signal: AbortSignal;
  #head: QueueHead = { generation: "", position: 0 };

  constructor(cache: QueueCache, signal: AbortSignal) {
    this.#cache = cache;
    this.#signal = signal;
  }

  /** When the cache's generation began. */
  get begunAt(): number {
    return this.#head.begunAt ?? -Infinity;
  }

  assertActive(): void {
    this.#signal.throwIfAborted();
  }

  /**
   * Gives the cache's generation. Call it first. If there is none it starts one, which other tabs
   * will see to be later than `clearedAt`, even within one millisecond.
   */
  async begin(clearedAt: number = -Infinity): Promise<string> {
    const response = await this.#step((cache) => cache.match(HEAD));
    const unpacked = await unpack<Partial<QueueHead>>(response).catch(() => undefined);
    this.assertActive();
    const head = unpacked?.fields;
    if (typeof head?.generation === "string" && Number.isFinite(head.position)) {
      this.#head = head as QueueHead;
    } else {
      const generation = uuid();
      await this.#step((cache) => cache.put(new Request(GENERATIONS + generation), pack({})));
      const begunAt = Math.max(Date.now(), clearedAt + 1);
      await this.#saveHead({ generation, position: 0, begunAt });
    }
    return this.#head.generation;
  }

  /** Whether `generation` began in this very cache. Two tabs with no lock may each begin one. */
  async knows(generation: string): Promise<boolean> {
    if (generation === this.#head.generation) return true;
    const response = await this.#step((cache) => cache.match(GENERATIONS + generation));
    await response?.arrayBuffer();
    return response !== undefined;
  }

  /**
   * A position after `last`, and after that of every write that any tab has stored. The counter
   * holds if the clock is set back, and the clock holds if tabs with no lock set the counter back.
   */
  async nextPosition(last: number): Promise<number> {
    const position = Math.max(this.#head.position + 1, last + 1, Math.floor(Date.now()));
    await this.#saveHead({ ...this.#head, position });
    return position;
  }

  /** The id and revision of each stored write, oldest first. This reads no record. */
  async list(): Promise<{ id: string; revision: number }[]> {
    return (await this.#step((cache) => cache.keys()))
      .filter(({ url }) => url.startsWith(WRITES))
      .map(({ url, headers }) => ({
        id: url.slice(WRITES.length),
        revision: Number(headers.get("revision")) || 0,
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

  /** Stores a new write. If this throws, the caller is told that there is no such write. */
  async add(write: StoredWrite): Promise<void> {
    try {
      await this.put(write);
    } catch (error) {
      if (this.#signal.aborted) await this.#cache.delete(addressOf(write.record.id)).catch(ignore);
      throw error;
    }
  }

  put(write: StoredWrite): Promise<void> {
    const headers = { revision: `${revisionOf(write.record)}` };
    const key = new Request(addressOf(write.record.id), { headers });
    return this.#step((cache) => cache.put(key, packWrite(write)));
  }

  async remove(id: string): Promise<void> {
    await this.#step((cache) => cache.delete(addressOf(id)));
  }

  async #saveHead(head: QueueHead): Promise<void> {
    await this.#step((cache) => cache.put(new Request(HEAD), pack(head)));
    this.#head = head;
  }

  async #step<T>(operation: (cache: QueueCache) => Promise<T>): Promise<T> {
    this.assertActive();
    const result = await operation(this.#cache);
    this.assertActive();
    return result;
  }
}
