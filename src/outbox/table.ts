import type { StoredWrite, WriteRecord } from "./record.ts";

/** What a table says of itself. */
export interface QueueHead {
  /** Names the table's contents. A table that is cleared or lost gets another generation. */
  generation: string;
  /** The last position that was given to a write. */
  position: number;
  /** When the generation began, by the clock. */
  begunAt?: number;
}

/** What a listing says of a write. */
export interface WriteKey {
  id: string;
  revision: number;
  source?: string;
}

/**
 * The stored writes of one queue, during one visit to storage. Once `signal` has aborted its methods
 * throw, so that a task whose time is over acts on nothing that it has read.
 */
export interface WriteTable {
  readonly signal: AbortSignal;
  /** As this visit last saw it. */
  readonly head: QueueHead | undefined;
  /** Reads the head, and starts a generation with `fresh` if there is none. Call it first. */
  begin(fresh?: () => QueueHead): Promise<void>;
  /** Takes the place of `begin`, in a table whose every step reads the head and checks it. */
  resume?(generation: string): void;
  /** Whether the table has been neither cleared nor lost since `generation` began. */
  continues(generation: string): Promise<boolean>;
  /** Oldest first. */
  list(): Promise<WriteKey[]>;
  read(id: string): Promise<StoredWrite | "missing" | "unreadable">;
  /**
   * Stores a new or retried write at the end of the queue, and behind the position `after`. Gives
   * nothing if another tab has retried or discarded the write meanwhile.
   */
  append(write: StoredWrite, after: number): Promise<Appended | undefined>;
  /** Stores a write that has its position already. */
  put(write: StoredWrite): Promise<void>;
  /** Changes a record, unless `change` gives nothing. Gives the record as it then is. */
  update(id: string, change: RecordChange): Promise<WriteRecord | undefined>;
  remove(id: string): Promise<void>;
}

export type RecordChange = (record: WriteRecord) => Partial<WriteRecord> | undefined;

export interface Appended {
  record: WriteRecord;
  /** The last position that had been given out before this one. */
  previous: number;
}

/** Where a queue is stored. */
export interface Place {
  /** The lock that each visit takes, if the place has no transactions and other tabs can reach it. */
  readonly lock?: string;
  /** Resolves with `false` only if the place certainly holds no queue. */
  mayExist(): Promise<boolean>;
  visit(signal: AbortSignal): Promise<WriteTable>;
  close(): void;
}

/** The counter holds if the clock is set back, and the clock if tabs with no lock set the counter back. */
export function nextPosition({ position }: QueueHead, after: number): number {
  return Math.max(position + 1, after + 1, Math.floor(Date.now()));
}
