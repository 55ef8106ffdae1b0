import type { Read } from "../http/read.ts";
import { TagIndex } from "./tag_index.ts";

/** What memory needs to know of one key. */
export interface Evictable {
  readonly read: Read;
  readonly tags: string[];
  /** Nobody reads it or waits for it, so it may be evicted. */
  readonly isIdle: boolean;
  /** Memory's use counter when the slot was last used. It is cheaper than reordering a list. */
  used: number;
  clear(): void;
}

/** The share of the limit that an eviction leaves in use. */
const EVICT_TO_SHARE = 0.9;

/** The memory tier: every slot by key, the observed ones by tag, and the bound on their bytes. */
export class Memory<Slot extends Evictable> {
  readonly slots: Map<string, Slot> = new Map();
  readonly #byTag = new TagIndex<Slot>();
  /** Observed, but indexed only once an invalidation comes: many readers are gone by then. */
  readonly #unindexed = new Set<Slot>();
  readonly #limit: number;
  readonly #onEvict: (url: string) => void;
  #bytes = 0;
  #uses = 0;

  constructor(limit: number, onEvict: (url: string) => void) {
    this.#limit = limit;
    this.#onEvict = onEvict;
  }

  touch(slot: Slot): void {
    slot.used = ++this.#uses;
  }

  addObserved(slot: Slot): void {
    this.#unindexed.add(slot);
  }

  /** Call it before the slot's tags change, too. */
  removeObserved(slot: Slot): void {
    if (this.#unindexed.delete(slot)) return;
    for (const tag of slot.tags) this.#byTag.delete(tag, slot);
  }

  /** The observed slots that `patterns` name. */
  observed(patterns: string[]): Set<Slot> {
    for (const slot of this.#unindexed) {
      this.#unindexed.delete(slot);
      for (const tag of slot.tags) this.#byTag.add(tag, slot);
    }
    return this.#byTag.find(patterns);
  }

  /** Notes a change in the bytes held. Past the limit, the least recently used slots go. */
  grow(bytes: number): void {
    this.#bytes += bytes;
    if (bytes <= 0 || this.#bytes <= this.#limit) return;
    const idle = [...this.slots.values()].filter((slot) => slot.isIdle);
    for (const slot of idle.sort((a, b) => a.used - b.used)) {
      if (this.#bytes <= this.#limit * EVICT_TO_SHARE) break;
      this.#evict(slot);
    }
  }

  /** Drops a slot that has become idle, if it is empty or memory is over its limit. */
  release(slot: Slot, isEmpty: boolean): void {
    const { key } = slot.read;
    if (isEmpty && this.slots.get(key) === slot) this.slots.delete(key);
    else if (!isEmpty && this.#bytes > this.#limit) this.#evict(slot);
  }

  #evict(slot: Slot): void {
    slot.clear();
    this.#onEvict(slot.read.url);
  }
}
