import { deleteQueue, type QueueStorage, type QueueUser } from "../outbox/deletion.ts";
import { isBrowser } from "../runtime/browser.ts";
import type { Core } from "./core.ts";

/** IndexedDB in a browser, whose service workers delete caches, unless the application chose a storage. */
export function queueStorageOf({ storage: caches, options }: Core): QueueStorage {
  try {
    const mayUseDatabase = isBrowser() && options.storage === undefined;
    return { caches, indexedDB: mayUseDatabase ? globalThis.indexedDB : undefined };
  } catch {
    // A sandboxed frame may not even look.
    return { caches, indexedDB: undefined };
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
