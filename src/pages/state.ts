import { RequestError } from "../http/errors.ts";
import type { Result } from "../query/decoding.ts";
import { IDLE, type QueryState, STATE_FIELDS } from "../query/state.ts";
import type { PagesProgress } from "./chain.ts";
import type { PageContent } from "./content.ts";
import { isSameList, ItemList } from "./items.ts";
import { cutBefore } from "./overlap.ts";
import type { PagesRequest } from "./request.ts";

/** The state of a query whose `data` is `items`, or what `select` makes of them, and these. */
export type PagesState<Item = unknown, Page = Item[], Selected = Item[]> = QueryState<Selected> & {
  /** The rows of all loaded pages, without repeats. */
  items: Item[];
  /** The data of each loaded page. */
  pages: Page[];
  /** Whether `loadMore` would add a page. */
  hasMore: boolean;
  /** Whether it is doing so. */
  loadingMore: boolean;
  /** Adds the next page. It never rejects: a failure sets `error`, and the next call tries again. */
  loadMore(): Promise<void>;
};

export type AnyPagesState = PagesState<unknown, unknown, unknown>;

export const PAGES_FIELDS = [...STATE_FIELDS, "items", "pages", "hasMore", "loadingMore"] as const;

type ListFields = Pick<AnyPagesState, "items" | "pages" | "hasMore" | "loadingMore">;

export const NO_PAGES: ListFields = { items: [], pages: [], hasMore: false, loadingMore: false };

export const IDLE_PAGES: AnyPagesState = { ...IDLE, ...NO_PAGES, async loadMore() {} };

/** Makes one list of its pages. What has not changed keeps its identity. */
export class ListBuilder {
  /** These go with the last `result`. */
  fields: ListFields = NO_PAGES;
  readonly #items = new ItemList();
  readonly #loopErrors = new WeakMap<PageContent, Error>();

  result(
    request: PagesRequest,
    { contents: whole = [], failure, loadingMore = false }: Partial<PagesProgress>,
  ): Result {
    const contents = whole.map((page, index) => {
      const following = whole[index + 1];
      const overlaps = following && following.read.key !== page.next?.key;
      return overlaps && cutBefore(request, page, following) || page;
    });
    const items = this.#items.join(contents);
    const last = contents.at(-1);
    if (!last) {
      this.fields = NO_PAGES;
      return failure ? { status: "error", ...failure } : { status: "loading" };
    }
    const isFull = contents.length >= request.maxPages;
    const linkError = isFull ? undefined : last.linkError ?? this.#loopError(contents, last);
    const pages = contents.map(({ data }) => data);
    this.fields = {
      items,
      pages: isSameList(pages, this.fields.pages) ? this.fields.pages : pages,
      hasMore: !!last.next && !isFull && !linkError,
      loadingMore,
    };
    return { status: "success", data: items, ...failure ?? (linkError && { error: linkError }) };
  }

  #loopError(contents: readonly PageContent[], last: PageContent): Error | undefined {
    const { read, next } = last;
    if (!next || !contents.some((content) => content.read.key === next.key)) return undefined;
    const reason = `the pages form a loop, as its next page is ${next.url} again`;
    const error = this.#loopErrors.get(last) ?? new RequestError(read.method, read.url, reason);
    this.#loopErrors.set(last, error);
    return error;
  }
}
