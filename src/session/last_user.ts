import { isBrowser } from "../runtime/browser.ts";
import { ROOT } from "../storage/address.ts";
import type { Bucket } from "../storage/bucket.ts";
import { pack, unpack } from "../storage/record.ts";
import { type Naming, toNaming } from "./user.ts";

/** Where the last user of a client name is remembered. Neither method throws or rejects. */
interface LastUser<Result> {
  read(): Result;
  write(naming: Naming): unknown;
}

const ADDRESS = `${ROOT}user`;

/** A page knows its user at once this way, and a service worker that deletes caches cannot reach it. */
export function lastUserOfPage(name: string): LastUser<Naming | undefined> | undefined {
  const storage = isBrowser() ? attempt(() => globalThis.localStorage) : undefined;
  if (!storage) return;
  const key = `${name}/user`;
  return {
    read: () => attempt(() => toNaming(JSON.parse(storage.getItem(key)!))),
    write(naming) {
      try {
        storage.setItem(key, JSON.stringify(naming));
      } catch {
        // Storage is full, and no user is better than the former one.
        attempt(() => storage.removeItem(key));
      }
    },
  };
}

/** For a worker, and a runtime that is no browser. */
export function lastUserIn(bucket: Bucket): LastUser<Promise<Naming | undefined>> {
  return {
    read: () =>
      bucket.read(async (cache) =>
        toNaming((await unpack<Naming>(await cache.match(ADDRESS)))?.fields)
      ),
    write: (naming) => bucket.use((cache) => cache.put(ADDRESS, pack(naming))),
  };
}

/** A sandboxed page may not even look at `localStorage`. */
function attempt<T>(task: () => T): T | undefined {
  try {
    return task();
  } catch {
    return undefined;
  }
}
