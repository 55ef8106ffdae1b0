import { deleteQueue, type QueueStorage, type QueueUser } from "../outbox/deletion.ts";
import { isBrowser } from "../runtime/browser.ts";
import type { Core } from "./core.ts";

/** IndexedDB in a browser, whose service workers delete caches, unless the application chose a storage. */
export function queueStorageOf(core: Core): QueueStorage {
  const mayUseDatabase = isBrowser() && core.options.storage === undefined;
  const indexedDB = mayUseDatabase ? core.attached("indexedDB", findIndexedDB) : undefined;
  return { caches: core.storage, indexedDB };
}

function findIndexedDB(): IDBFactory | undefined {
  try {
    return globalThis.indexedDB;
  } catch {
    // A sandboxed frame may not even look.
    return undefined;
  }
}

/** Deletes the present user's stored writes, also where this page has made no outbox. */
export function deleteOutbox(core: Core): Promise<void> {
  const { name, session } = core;
  const deleteFor = (user: QueueUser) => deleteQueue(queueStorageOf(core), name, user);
  const deletion = session.ready?.then(deleteFor) ?? deleteFor(session.user);
  core.attachments.set("outbox deletion", deletion);
  return deletion;
}

/** The last deletion. A write that was stored before its end would be deleted too. */
export function deletionOf(core: Core): Promise<void> | undefined {
  return core.attachments.get("outbox deletion") as Promise<void> | undefined;
}
