import type { Read } from "../http/read.ts";
import type { PageContent } from "./content.ts";
import { findOverlap } from "./overlap.ts";
import type { PagesRequest } from "./request.ts";

/** The pages that a walk may use. */
export interface PageSupply {
  /** Called once for each page, in order. Unset while the page is being read, which ends the walk. */
  contentOf(read: Read): PageContent | undefined;
  /** Whether the list has this page already, so that keeping it costs no new request. */
  has(read: Read): boolean;
  /** The pages to which an overlap may lead. */
  joinable(): PageContent[];
}

/** The pages of a list, in their order. */
export interface Walk {
  reads: Read[];
  /** In pages. One that overlaps the next counts by the share of its rows that it adds. */
  length: number;
  /** Where the last page leads, if that is a new place. */
  next?: Read;
  hasOverlap: boolean;
}

/** Lengths are sums of fractions, which differ by rounding. */
const EPSILON = 1e-6;

/**
 * Follows the links from the first page, until the list is `length` long.
 *
 * By cursor, a new row changes the link of its page, and following the new links would read all
 * later pages one by one. But the old cursors are still good. So where a new link would lead away
 * from the pages that the list has, the walk goes on with a page that overlaps this one:
 *
 *   before    [a b c] [d e f] [g h i]
 *   x is new  [x a b] → [c d e]
 *                         [d e f] [g h i]
 */
export function walk(request: PagesRequest, length: number, supply: PageSupply): Walk {
  const keys = new Set<string>();
  const result: Walk = { reads: [], length: 0, next: request.target, hasOverlap: false };
  let firstKeys: Map<unknown, PageContent> | undefined;

  function byFirstKey(key: unknown): PageContent | undefined {
    firstKeys ??= new Map(supply.joinable().map((page) => [page.baseKeys[0], page]));
    const page = firstKeys.get(key);
    return page && !keys.has(page.read.key) ? page : undefined;
  }

  // The list keeps a page that it has while it is at all too short, but reads a new one only if
  // half a page is missing. So it neither grows with new rows nor shrinks with deleted ones.
  function hasRoomFor(read: Read): boolean {
    const missing = length - result.length;
    return keys.size < request.maxPages &&
      (missing >= 0.5 || missing >= EPSILON && supply.has(read));
  }

  while (result.next && hasRoomFor(result.next)) {
    keys.add(result.next.key);
    result.reads.push(result.next);
    const page = supply.contentOf(result.next);
    const link = page?.next && !keys.has(page.next.key) ? page.next : undefined;
    const isLast = length - result.length < 1 + EPSILON;
    const overlap = page && link && !isLast && !supply.has(link)
      ? findOverlap(request, page, byFirstKey)
      : undefined;
    result.next = overlap?.following.read ?? link;
    result.length += overlap?.share ?? 1;
    result.hasOverlap ||= !!overlap;
  }
  return result;
}
