import { isSameResponse } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { type PageContent, type PageResponse, readPage } from "./content.ts";
import type { PagesRequest } from "./request.ts";
import type { Shape } from "./shape.ts";
import { walk } from "./walk.ts";

/**
 * The pages that follow from the first, for as long as `lookup` has them and they decode at once.
 * `decoded` are pages that need not be decoded again.
 */
export function heldPages(
  request: PagesRequest,
  lookup: (read: Read) => PageResponse | undefined,
  decoded: readonly PageContent[] = [],
  shape?: Shape,
): PageContent[] {
  const contents = new Map(decoded.map((content) => [content.read.key, content]));
  const current = new Map<string, PageContent | undefined>();
  const keysInShape = new Set(shape?.reads.map(({ key }) => key));

  function decode(read: Read): PageContent | undefined {
    const response = lookup(read);
    if (!response) return;
    const old = contents.get(read.key);
    // The result of a transform could not be waited for, so it is not started.
    if (request.transform && !(old && isSameResponse(old.entry, response.entry))) return;
    const outcome = readPage(request, read, response, old);
    return "content" in outcome ? outcome.content : undefined;
  }

  function contentOf(read: Read): PageContent | undefined {
    if (!current.has(read.key)) current.set(read.key, decode(read));
    return current.get(read.key);
  }

  const { reads } = walk(request, shape?.length ?? Infinity, {
    contentOf,
    has: ({ key }) => keysInShape.has(key),
    joinable: () => shape?.hasOverlap ? shape.reads.flatMap((read) => contentOf(read) ?? []) : [],
  });
  return reads.flatMap((read) => contentOf(read) ?? []);
}
