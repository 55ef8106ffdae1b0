import { STORAGE_WRITE_TIMEOUT_MS } from "../cache/persistent_store.ts";
import { within } from "../runtime/timers.ts";
import type { Core } from "./core.ts";
import { deleteOutbox } from "./outbox_storage.ts";

export async function clear(core: Core): Promise<void> {
  // A tab that only hears of the clearing must not delete the outbox, since by then that may hold
  // the next user's writes.
  const clearing = Promise.all([deleteOutbox(core), core.clear()]);
  try {
    if (await within(STORAGE_WRITE_TIMEOUT_MS, clearing)) return;
    throw new DOMException("storage does not answer", "TimeoutError");
  } catch (cause) {
    core.monitor.failed(cause);
    // A page that may not use storage, as in some private windows, has nothing there.
    if ((cause as Error)?.name === "SecurityError") return;
    throw new Error(`Cannot clear what is stored: ${(cause as Error)?.message}`, { cause });
  }
}
