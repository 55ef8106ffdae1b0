import { STORAGE_WRITE_TIMEOUT_MS } from "../cache/persistent_store.ts";
import { within } from "../runtime/timers.ts";
import type { Core } from "./core.ts";
import { resolveTags } from "./tags.ts";

export async function invalidate(core: Core, tags: string[]): Promise<void> {
  const resolved = resolveTags(core, "invalidate", tags);
  const saved = core.invalidations.invalidate(resolved, "local");
  if (saved) await within(STORAGE_WRITE_TIMEOUT_MS, saved);
}
