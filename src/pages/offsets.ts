import type { PageContent } from "./content.ts";
import type { Shown } from "./followed_page.ts";
import { isSameList } from "./items.ts";

/** A page that was read this recently is taken to agree with the next, which spares fast scrolling. */
const RECENT_MS = 5000;

/**
 * Revalidates the last page if its rows may have shifted. Returns a function to call on each change:
 * if that page turns out to hold other rows, so may all the pages before it, which it reads again.
 */
export function checkForShift(shown: readonly Shown[]): (() => void) | undefined {
  const last = shown.at(-1);
  const requestedAt = last?.page.delivery?.base.requestedAt ?? Infinity;
  if (!last || !mayHaveShifted(shown.map(({ content }) => content), requestedAt)) return;
  const { baseKeys } = last.content;
  const earlier = shown.slice(0, -1);
  last.page.revalidate("stale");
  return () => {
    if (isSameList(last.page.content?.baseKeys ?? [], baseKeys)) return;
    for (const { page } of earlier.splice(0)) page.refetch("stale");
  };
}

/**
 * Whether a change that nobody announced may have left a gap between `pages` and the next page:
 *
 *   loaded             [a b]
 *   a is deleted       [b c] [d e]
 *   the next is added  [a b] [d e]
 *
 * A cursor leaves no gap. A link is taken for an offset if it holds the number of rows or pages.
 */
function mayHaveShifted(pages: PageContent[], requestedAt: number): boolean {
  const next = pages.at(-1)?.next;
  if (!next || performance.now() - requestedAt < RECENT_MS) return false;
  const rowCount = pages.reduce((count, { baseKeys }) => count + baseKeys.length, 0);
  const { pathname, search } = new URL(next.url);
  const words = `${pathname}${search} ${next.payload ?? ""}`.split(/\W/);
  // Either may be counted from 0 or from 1.
  return [rowCount, rowCount + 1, pages.length, pages.length + 1]
    .some((position) => words.includes(String(position)));
}
