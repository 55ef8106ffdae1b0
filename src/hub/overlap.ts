import { matches } from "../wire/pattern.ts";

/** Whether some tag fits both patterns. */
export function overlaps(a: string, b: string): boolean {
  if (!b.includes("*")) return matches(a, b);
  if (!a.includes("*")) return matches(b, a);
  // The stars of each can take in all that lies between the other's, so only the ends can clash.
  return (a.startsWith(startOf(b)) || b.startsWith(startOf(a))) &&
    (a.endsWith(endOf(b)) || b.endsWith(endOf(a)));
}

/** Whatever its named tags, a response also answers to its path, so no interest rules these out. */
export function couldBePath(tag: string): boolean {
  return tag.startsWith("/") || tag.startsWith("*");
}

/** What comes before a pattern's first star. */
export function startOf(pattern: string): string {
  return pattern.slice(0, pattern.indexOf("*"));
}

function endOf(pattern: string): string {
  return pattern.slice(pattern.lastIndexOf("*") + 1);
}
