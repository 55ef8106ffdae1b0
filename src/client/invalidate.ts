import { STORAGE_WRITE_TIMEOUT_MS } from "../cache/persistent_store.ts";
import { within } from "../runtime/timers.ts";
import { checkTags } from "../wire/tags.ts";
import type { Core } from "./core.ts";

export async function invalidate(core: Core, tags: string[]): Promise<void> {
  checkTags("invalidate", tags);
  const saved = core.invalidations.invalidate(tags, "local");
  if (saved) await within(STORAGE_WRITE_TIMEOUT_MS, saved);
}
