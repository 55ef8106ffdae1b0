import { isBranch } from "../query/reuse.ts";
import { type PageContent, rowsOf } from "./content.ts";
import { isSameList } from "./items.ts";
import type { PagesRequest } from "./request.ts";

/** A page whose first rows are the last rows of another. */
export interface Overlap {
  following: PageContent;
  /** The share of the other page's rows that come before the overlap. */
  share: number;
}

/** The last cut of each page, so that an unchanged page keeps its identity. */
const cuts = /* @__PURE__ */ new WeakMap<PageContent, { before: unknown; cut?: PageContent }>();

/** Finds the page that begins latest within `page`. `byFirstKey` gives the pages to choose from. */
export function findOverlap(
  request: PagesRequest,
  page: PageContent,
  byFirstKey: (key: unknown) => PageContent | undefined,
): Overlap | undefined {
  const keys = page.baseKeys;
  if (keys.includes(undefined)) return;
  for (let index = keys.length - 1; index > 0; index--) {
    const following = byFirstKey(keys[index]);
    const shared = keys.slice(index);
    if (!following || !isSameList(shared, following.baseKeys.slice(0, shared.length))) continue;
    if (cutBefore(request, page, following)) return { following, share: index / keys.length };
  }
}

/** `page` without the rows that `following` has too. Unset if they cannot be taken out of its data. */
export function cutBefore(
  request: PagesRequest,
  page: PageContent,
  following: PageContent,
): PageContent | undefined {
  const known = cuts.get(page);
  if (known?.before === following.baseKeys) return known.cut;
  const cut = withoutRows(request, page, new Set(following.baseKeys));
  cuts.set(page, { before: following.baseKeys, cut });
  return cut;
}

/** Only `items` knows where a page's rows are, so each array that could hold them is tried. */
function withoutRows(
  request: PagesRequest,
  page: PageContent,
  dropped: Set<unknown>,
): PageContent | undefined {
  // The overlap is at the page's end. A row before it was moved there by an optimistic update.
  const lastOwn = page.keys.findLastIndex((key) =>
    !dropped.has(key) && page.baseKeys.includes(key)
  );
  const isKept = page.keys.map((key, index) =>
    index < lastOwn || key === undefined || !dropped.has(key)
  );
  const keptKeys = page.keys.filter((_, index) => isKept[index]);
  try {
    for (const data of withOneArrayFiltered(page.data, isKept)) {
      const rows = rowsOf(request, page.read, data);
      if (isSameList(rows.keys, keptKeys)) return { ...page, data, ...rows };
    }
  } catch { /* `items` cannot read the copy, or the data is no tree. */ }
}

function* withOneArrayFiltered(data: unknown, isKept: boolean[]): Generator<unknown> {
  if (Array.isArray(data)) {
    if (data.length === isKept.length) yield data.filter((_, index) => isKept[index]);
  } else if (isBranch(data)) {
    for (const [name, value] of Object.entries(data)) {
      for (const copy of withOneArrayFiltered(value, isKept)) yield { ...data, [name]: copy };
    }
  }
}
