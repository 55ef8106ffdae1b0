import { CacheTable } from "./cache_table.ts";
import { Database } from "./database.ts";
import { DatabaseTable } from "./database_table.ts";
import { queueName, type QueueStorage, type QueueUser } from "./deletion.ts";
import type { QueueCaches } from "./memory_cache.ts";
import type { Place } from "./table.ts";

/** How browsers say that a page may not use the Cache API, or that its files are damaged. */
const UNUSABLE_CACHE_ERRORS = ["SecurityError", "UnknownError"];

/** Where one user's queue is, and the older places whose writes it takes over, newest first. */
export function placesOf(
  { caches, indexedDB }: QueueStorage,
  client: string,
  user: QueueUser,
  isShared: boolean,
): Place[] {
  const unnamed = queueName(client);
  // What was written before users were named belongs to a user, and so not to `null`.
  const names = [queueName(client, user), ...typeof user === "string" ? [unnamed] : []];
  if (!indexedDB) return names.map((name) => inCache(caches, name, isShared));
  const formerPlaces = user === null ? [] : [inCache(caches, unnamed, isShared)];
  return [...names.map((name) => inDatabase(indexedDB, name)), ...formerPlaces];
}

function inDatabase(factory: IDBFactory, name: string): Place {
  const database = new Database(factory, name);
  return {
    mayExist: () => Promise.resolve(true),
    visit: (signal) => Promise.resolve(new DatabaseTable(database, signal)),
    close: () => database.close(),
  };
}

function inCache(caches: QueueCaches | undefined, name: string, isShared: boolean): Place {
  return {
    lock: isShared ? `${name} store` : undefined,
    async mayExist() {
      try {
        return !!caches && (await caches.has?.(name) ?? true);
      } catch (error) {
        if (UNUSABLE_CACHE_ERRORS.includes((error as Error)?.name)) return false;
        throw error;
      }
    },
    // Opened anew each time: an old handle would go on working on a cache that was deleted.
    visit: async (signal) => new CacheTable(await caches!.open(name), signal),
    close() {},
  };
}
