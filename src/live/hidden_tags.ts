import type { ResponseCache } from "../cache/cache.ts";
import { isOk } from "../http/entry.ts";
import { isCrossOrigin, isUnder } from "../http/url.ts";

/**
 * Returns a function that warns, once, if responses have come from `origin` and none has a tag.
 * CORS hides a header without any error, and invalidations then match nothing.
 */
export function hiddenTagsCheck(cache: Pick<ResponseCache, "memory">, origin: string): () => void {
  let isDone = !isCrossOrigin(`${origin}/`);
  return () => {
    if (isDone) return;
    const entries = [...cache.memory.slots.values()]
      .flatMap((slot) => slot.latest ?? slot.held ?? [])
      .filter((entry) =>
        isOk(entry) && entry.requestedAt > -Infinity && isUnder(origin, entry.head.url)
      );
    isDone = entries.length > 0;
    if (!isDone || entries.some(({ tags }) => tags.length)) return;
    console.warn(
      `No response from ${origin} has tags: name Cache-Tags in its Access-Control-Expose-Headers`,
    );
  };
}
