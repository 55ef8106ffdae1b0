import type { Views } from "../client/views.ts";
import type { Read } from "../http/read.ts";
import { isRequest, resolve } from "../http/url.ts";
import { assertOption } from "../runtime/options.ts";
import type { QueryOptions } from "../query/options.ts";
import {
  toViewRequest,
  type ViewInput,
  type ViewOptions,
  type ViewRequest,
} from "../query/request.ts";

/** Where the next page is: a URL, which may be relative to this page's, or a new body to send. */
export type NextPage = string | URL | { url?: string | URL; body?: BodyInit };

/**
 * The options of a query without `select`. The condition keeps the branches of their union.
 * @ignore
 */
export type ReadOptions<Page> = QueryOptions<Page> extends infer Options
  ? Options extends unknown ? Omit<Options, "select"> : never
  : never;

/**
 * The options of a query, which apply to each page, and these. `items` picks a page's rows, unless
 * the page is an array of them.
 */
export type PagesOptions<Item = unknown, Page = Item[], Selected = Item[]> =
  & (
    | ReadOptions<Page> & { items: (page: Page) => readonly Item[] }
    | ReadOptions<Page & Item[]> & { items?: undefined }
  )
  & {
    /** Finds the next page, or nothing after the last. Default: the `Link` with `rel="next"`. */
    next?: (page: Page, response: Response) => NextPage | null | undefined | false;
    /** Tells rows apart, so that one on two pages shows once. Default: its `id`. */
    key?: (item: Item) => unknown;
    /** The list ends after this many pages. Default: no limit. */
    maxPages?: number;
    /** Pass `false` if a cursor reads a snapshot, and so goes on giving old rows. Default: `true`. */
    stableCursors?: boolean;
    /** Makes `data` of the rows. It changes only when the result does. */
    select?: (items: Item[]) => Selected;
  };

/** The options of pages, whatever the types of their data. */
export interface AnyPagesOptions extends ViewOptions {
  next?: (page: never, response: Response) => unknown;
  items?: (page: never) => unknown;
  key?: (item: never) => unknown;
  maxPages?: number;
  stableCursors?: boolean;
}

/** A checked input with its options. */
export interface PagesRequest extends ViewRequest {
  next?: AnyPagesOptions["next"];
  items?: AnyPagesOptions["items"];
  keyOf?: AnyPagesOptions["key"];
  maxPages: number;
  /** Whether pages that were read by earlier links may stay in the list. */
  mayOverlap: boolean;
  /** Whether a page's link is found in its headers. */
  hasLinkHeaders: boolean;
  /** Where a link leads from the page at `from`. */
  follow(address: string | URL, from: string): URL;
  /** The read of a later page: the first one's, with another URL and perhaps another body. */
  describe(url: URL, body: BodyInit | null | undefined): Read;
}

const ACTION = "read pages";

export function toPagesRequest(
  views: Views,
  input: ViewInput,
  pagesOptions: AnyPagesOptions = {},
): PagesRequest {
  const { next, items, key, maxPages = Infinity, stableCursors = true, ...options } = pagesOptions;
  for (const [name, value] of Object.entries({ next, items, key })) {
    const isFit = value === undefined || typeof value === "function";
    assertOption(ACTION, isFit, `${name} must be a function`, value);
  }
  const isWhole = maxPages >= 1 && Math.floor(maxPages) === maxPages;
  assertOption(ACTION, isWhole, "maxPages must be a whole number from 1", maxPages);
  const isBoolean = typeof stableCursors === "boolean";
  assertOption(ACTION, isBoolean, "stableCursors must be true or false", stableCursors);

  const request = toViewRequest(ACTION, views, input, options);
  assertOption(
    ACTION,
    !request.watcherOver,
    "a list needs a URL, not defineQuery",
    request.target.url,
  );
  return {
    ...request,
    key: JSON.stringify([request.key, request.transformKey]),
    next,
    items,
    keyOf: key,
    maxPages,
    // An overlap takes a page more, and a body that is not text cannot be put in a stored shape.
    mayOverlap: stableCursors && maxPages === Infinity && typeof (options.body ?? "") === "string",
    hasLinkHeaders: !next || next.length > 1,
    follow(address, from) {
      const link = resolve(address, from);
      const root = resolve(views.withPrefix("/"), from).href;
      // `next` may give the server's path, which has the prefix, or the application's, which has not.
      const lacksPrefix = next && from.startsWith(root) && !link.href.startsWith(root);
      return lacksPrefix ? resolve(views.withPrefix(address), from) : link;
    },
    describe(url, body) {
      const target = isRequest(input as RequestInfo) ? new Request(url, input as Request) : url;
      return toViewRequest(ACTION, views, target, body ? { ...options, body } : options).target;
    },
  };
}
