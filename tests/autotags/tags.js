import { matches } from "../../src/wire/pattern.ts";

/** Whether an invalidation of `sent` makes a response with `tags` stale. */
export function hits(sent, tags) {
  return sent.some((name) =>
    name.includes("*") ? tags.some((tag) => matches(name, tag)) : tags.includes(name)
  );
}

/** Numbers in [0, 1) that depend on `seed` alone. */
export function seeded(seed) {
  return () => {
    seed = (seed + 0x9e3779b9) | 0;
    let mixed = Math.imul(seed ^ seed >>> 16, 0x85ebca6b);
    mixed = Math.imul(mixed ^ mixed >>> 13, 0xc2b2ae35);
    return ((mixed ^ mixed >>> 16) >>> 0) / 2 ** 32;
  };
}

export const tagsIn = (response) => response.headers.get("cache-tags")?.split(",") ?? [];
export const get = (path, init) => new Request(`http://localhost${path}`, init);
