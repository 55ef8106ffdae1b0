import { ignore } from "../runtime/callbacks.ts";
import type { Database, Stores } from "./database.ts";
import { resultOf } from "./deletion.ts";
import { abortError } from "./failure.ts";
import { isReadable, revisionOf, type StoredWrite, type WriteRecord } from "./record.ts";
import {
  type Appended,
  nextPosition,
  type QueueHead,
  type RecordChange,
  type WriteKey,
  type WriteTable,
} from "./table.ts";

const HEAD_KEY = "head";

/** A queue in IndexedDB. Each method is one transaction, so tabs need no lock. */
export class DatabaseTable implements WriteTable {
  readonly signal: AbortSignal;
  head: QueueHead | undefined;
  readonly #database: Database;
  /** The generation that this visit may act on. */
  #generation: string | undefined;

  constructor(database: Database, signal: AbortSignal) {
    this.#database = database;
    this.signal = signal;
  }

  async begin(fresh?: () => QueueHead): Promise<void> {
    this.head = await this.#database.transact("readonly", this.signal, headOf);
    if (!this.head && fresh) {
      this.head = await this.#database.transact("readwrite", this.signal, async (stores) => {
        const head = await headOf(stores) ?? fresh();
        stores.head.put(head, HEAD_KEY);
        return head;
      });
    }
    this.#generation = this.head?.generation;
  }

  resume(generation: string): void {
    this.#generation = generation;
    this.head = { generation, position: 0 };
  }

  continues(generation: string): Promise<boolean> {
    return Promise.resolve(generation === this.head?.generation);
  }

  async list(): Promise<WriteKey[]> {
    const records = await this.#transact("readonly", ({ records }) => resultOf(records.getAll()));
    return records
      .map((record) => ({ id: record.id, revision: revisionOf(record), source: record.source }))
      .sort((left, right) => left.revision - right.revision);
  }

  async read(id: string): Promise<StoredWrite | "missing" | "unreadable"> {
    const [record, bytes] = await this.#transact(
      "readonly",
      ({ records, bytes }) => Promise.all([resultOf(records.get(id)), resultOf(bytes.get(id))]),
    );
    if (!record) return "missing";
    const write = { record, ...bytes };
    return isReadable(write) ? write : "unreadable";
  }

  async append(write: StoredWrite, after: number): Promise<Appended | undefined> {
    const { id, position: retriedFrom } = write.record;
    const appended = await this.#database.transact("readwrite", this.signal, async (stores) => {
      const head = await this.#checkedHead(stores);
      if (retriedFrom && (await recordOf(stores, id))?.position !== retriedFrom) return undefined;
      const record = { ...write.record, position: nextPosition(head, after) };
      stores.head.put({ ...head, position: record.position }, HEAD_KEY);
      putIn(stores, { ...write, record });
      return { record, previous: head.position };
    });
    if (this.signal.aborted && !retriedFrom) {
      // The commit could not be stopped, but the caller of `send` is told that there is no such write.
      const { signal } = new AbortController();
      const takeBack = (stores: Stores) => deleteIn(stores, id);
      await this.#database.transact("readwrite", signal, takeBack).catch(ignore);
    }
    this.signal.throwIfAborted();
    return appended;
  }

  put(write: StoredWrite): Promise<void> {
    return this.#transact("readwrite", async (stores) => {
      const stored = await recordOf(stores, write.record.id);
      if (!stored || revisionOf(stored) < revisionOf(write.record)) putIn(stores, write);
    });
  }

  update(id: string, change: RecordChange): Promise<WriteRecord | undefined> {
    return this.#transact("readwrite", async (stores) => {
      const stored = await recordOf(stores, id);
      const changes = stored && change(stored);
      if (!changes) return stored;
      const record = { ...stored, ...changes };
      stores.records.put(record, id);
      return record;
    });
  }

  remove(id: string): Promise<void> {
    return this.#transact("readwrite", (stores) => deleteIn(stores, id));
  }

  /** Runs `task` beside the check of the generation, whose failure rolls it back. */
  async #transact<T>(mode: IDBTransactionMode, task: (stores: Stores) => Promise<T>): Promise<T> {
    const [, result] = await this.#database.transact(
      mode,
      this.signal,
      (stores) => Promise.all([this.#checkedHead(stores), task(stores)]),
    );
    this.signal.throwIfAborted();
    return result;
  }

  /** Throws if the queue has been cleared or lost. */
  async #checkedHead(stores: Stores): Promise<QueueHead> {
    const head = this.head = await headOf(stores);
    if (head?.generation !== this.#generation) throw abortError("The outbox was cleared");
    return head!;
  }
}

function headOf({ head }: Stores): Promise<QueueHead | undefined> {
  return resultOf(head.get(HEAD_KEY));
}

function recordOf({ records }: Stores, id: string): Promise<WriteRecord | undefined> {
  return resultOf(records.get(id));
}

/** The bytes have a store of their own, so that neither a listing nor a change copies them. */
function putIn(stores: Stores, { record, attachments, body }: StoredWrite): void {
  stores.records.put(record, record.id);
  stores.bytes.put({ attachments, body }, record.id);
}

function deleteIn({ records, bytes }: Stores, id: string): Promise<void> {
  records.delete(id);
  return resultOf(bytes.delete(id));
}
