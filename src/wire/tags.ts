import { quote } from "../runtime/quote.ts";

/** The most tags that one response may name and still be stored. */
export const MAX_TAGS = 1000;

/** Throws unless `tags` is an array of non-empty strings. `action` completes "Cannot …". */
export function checkTags(action: string, tags: readonly string[]): void {
  const index = Array.isArray(tags) ? tags.findIndex((tag) => !tag || typeof tag !== "string") : 0;
  if (index < 0) return;
  const received = Array.isArray(tags)
    ? `${quote(tags[index], JSON.stringify)} at index ${index}`
    : quote(tags, JSON.stringify);
  throw new TypeError(
    `Cannot ${action}: expected an array of non-empty strings, received ${received}`,
  );
}

/** Percent-encodes what a header cannot hold, or would read as a separator or an escape. */
export function encodeTag(tag: string): string {
  return tag.replace(/[^!-~]+|[%,]/g, encodeURIComponent);
}

/**
 * A tag from a header, both as written and decoded. An invalidation may match either, since a
 * hand-written header may mean its percent signs literally.
 */
export function spellings(tag: string): string[] {
  try {
    // Headers arrive as Latin-1, so raw UTF-8 bytes are escaped first to be decoded with the rest.
    const decoded = decodeURIComponent(
      tag.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`),
    );
    if (decoded !== tag) return [tag, decoded];
  } catch { /* Not UTF-8: there is no decoded form. */ }
  return [tag];
}

/** The strings of a `Cache-Groups` or `Cache-Group-Invalidation` list (RFC 9875, RFC 9651). */
export function parseGroups(value: string | null): string[] {
  // Each match is one whole member, so that a quoted parameter is never taken for a group.
  return [...(value ?? "").matchAll(/(?:"((?:[^"\\]|\\.)*)")?(?:[^,"]|"(?:[^"\\]|\\.)*"?)*,?\s*/g)]
    .flatMap(([, group]) => group ? spellings(group.replace(/\\(.)/g, "$1")) : []);
}

/** Every tag that a response names. */
export function parseTags(headers: Headers): string[] {
  const list = (name: string, separator: string | RegExp) =>
    headers.get(name)?.split(separator).map((tag) =>
      tag.replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, "")
    ) ?? [];
  const named = [
    ...list("cache-tags", ","),
    ...list("cache-tag", ","),
    // Repeated header lines are joined by a comma and a space.
    ...list("surrogate-key", /,?[ \t]/),
  ];
  return [...named.filter(Boolean).flatMap(spellings), ...parseGroups(headers.get("cache-groups"))];
}
