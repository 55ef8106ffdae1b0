// `clear()` deletes a queue even on a page that has no outbox, so this file imports none of its code.

import type { QueueCaches } from "./memory_cache.ts";

/** What a client may keep its queue in. */
export interface QueueStorage {
  caches: QueueCaches | undefined;
  indexedDB: IDBFactory | undefined;
}

/** A user's id, `null` for nobody, or `undefined` for a client that has never named a user. */
export type QueueUser = string | null | undefined;

/** Names the cache or the database of one user's queue. `client` is the client's full name. */
export function queueName(client: string, user?: QueueUser): string {
  return user === undefined ? `outbox:${client}` : `outbox of ${JSON.stringify(user)}:${client}`;
}

/** Deletes the writes of `user`, and those from before users were named if `user` would take them over. */
export async function deleteQueue(
  { caches, indexedDB }: QueueStorage,
  client: string,
  user: QueueUser,
): Promise<void> {
  // The user's own queue goes last, or another tab could fill it again from the older places.
  const names = [...typeof user === "string" ? [queueName(client)] : [], queueName(client, user)];
  const deletions: Promise<unknown>[] = names.map(async (name) => await caches?.delete(name));
  for (const name of names) {
    if (indexedDB) deletions.push(Promise.allSettled(deletions).then(() => empty(indexedDB, name)));
  }
  await Promise.allSettled(deletions);
  await Promise.all(deletions);
}

/** Not `deleteDatabase`, which waits for every tab to close its connection, even a frozen tab. */
async function empty(factory: IDBFactory, name: string): Promise<void> {
  const request = factory.open(name);
  let isAbsent = false;
  request.onupgradeneeded = () => {
    isAbsent = true;
    request.transaction!.abort();
  };
  const database = await resultOf(request).catch((error) => {
    if (!isAbsent) throw error;
  });
  if (!database) return;
  const stores = [...database.objectStoreNames];
  const transaction = database.transaction(stores, "readwrite");
  for (const store of stores) transaction.objectStore(store).clear();
  await committed(transaction).finally(() => database.close());
}

export function resultOf<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = (event) => {
      // Firefox would also report it as an uncaught error.
      event.preventDefault();
      reject(request.error);
    };
  });
}

export function committed(transaction: IDBTransaction): Promise<void> {
  return new Promise((resolve, reject) => {
    transaction.oncomplete = () => resolve();
    transaction.onabort = () =>
      reject(transaction.error ?? new DOMException("The transaction was aborted", "AbortError"));
  });
}
