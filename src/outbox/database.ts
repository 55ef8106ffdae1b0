import { abortable, onAbort } from "../runtime/abort.ts";
import { ignore } from "../runtime/callbacks.ts";
import { committed, resultOf } from "./deletion.ts";

// docs/outbox.md specifies these stores. A later version must migrate them in `onupgradeneeded`.
const VERSION = 1;
const STORES = ["head", "records", "bytes"] as const;
/** How browsers report a connection that they have closed or lost, as Safari does in the background. */
const CONNECTION_ERRORS = ["InvalidStateError", "UnknownError"];

export type Stores = Record<typeof STORES[number], IDBObjectStore>;

/** A connection to the IndexedDB database of one queue, which is opened again whenever it is lost. */
export class Database {
  readonly #factory: IDBFactory;
  readonly #name: string;
  #connection: Promise<IDBDatabase> | undefined;

  constructor(factory: IDBFactory, name: string) {
    this.#factory = factory;
    this.#name = name;
  }

  /**
   * Runs `task` in one transaction, and resolves once its changes are committed. The task must await nothing
   * but its requests, and call no code of the application: other tabs wait for it.
   */
  async transact<T>(
    mode: IDBTransactionMode,
    signal: AbortSignal,
    task: (stores: Stores) => Promise<T>,
  ): Promise<T> {
    for (let isRepeat = false;; isRepeat = true) {
      signal.throwIfAborted();
      const connection = this.#connection ??= this.#open();
      let database;
      try {
        database = await abortable(signal, connection);
        signal.throwIfAborted();
        return await runIn(database.transaction(STORES, mode), signal, task);
      } catch (error) {
        const isLost = CONNECTION_ERRORS.includes((error as Error)?.name);
        if ((isLost || !database) && this.#connection === connection) this.close();
        if (!isLost || isRepeat) throw error;
      }
    }
  }

  close(): void {
    this.#connection?.then((database) => database.close(), ignore);
    this.#connection = undefined;
  }

  async #open(): Promise<IDBDatabase> {
    const request = this.#factory.open(this.#name, VERSION);
    request.onupgradeneeded = () =>
      STORES.forEach((name) => request.result.createObjectStore(name));
    const database = await resultOf(request).catch((cause) => {
      if (cause?.name !== "VersionError") throw cause;
      throw new Error("Cannot reach the outbox: a newer version has upgraded it, so reload", {
        cause,
      });
    });
    // An open connection would block a later version's upgrade, and the database's deletion.
    database.onversionchange = () => database.close();
    return database;
  }
}

async function runIn<T>(
  transaction: IDBTransaction,
  signal: AbortSignal,
  task: (stores: Stores) => Promise<T>,
): Promise<T> {
  const commit = committed(transaction);
  commit.catch(ignore);
  const rollBack = () => {
    try {
      transaction.abort();
    } catch { /* It has ended already. */ }
  };
  const stopListening = onAbort(signal, rollBack);
  try {
    const stores = STORES.map((name) => [name, transaction.objectStore(name)]);
    const result = await task(Object.fromEntries(stores));
    if (transaction.mode === "readonly") return result;
    // Left to itself, the browser would first wait to see if more requests follow.
    transaction.commit?.();
    await commit;
    return result;
  } catch (error) {
    rollBack();
    throw transaction.error ?? error;
  } finally {
    stopListening();
  }
}
