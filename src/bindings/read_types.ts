import type { ReadInit } from "../http/read.ts";
import type {
  DefinedQueryOptions,
  FetchOptions,
  QueryDefinition,
  QueryOptions,
} from "../query/options.ts";
import type { PagesState } from "../pages/state.ts";
import type { StandardSchema } from "../query/schema.ts";
import type { QueryState } from "../query/state.ts";
import type { RefreshOptions } from "../query/triggers.ts";

/** What `useQuery` returns. The component renders only when a field that it has read changes. */
export type QueryResult<T> = QueryState<T> & {
  /** Asks the network however fresh the data, and settles when the answer has come. */
  refetch(): Promise<T>;
};

/** What `usePages` returns. The component renders only when a field that it has read changes. */
export type PagesResult<Item = unknown, Page = Item[], Selected = Item[]> =
  & PagesState<Item, Page, Selected>
  & {
    /** Asks the network for every loaded page, and settles when the list is current. */
    refetch(): Promise<Selected>;
  };

/** One of several reads: an input, or options with its `url` or `query`. `null` skips it. */
export type ReadItem<Data = unknown, Selected = Data> =
  | string
  | URL
  | null
  | QueryDefinition<Data>
  | QueryOptions<Data, Selected> & { url: string | URL | null }
  | DefinedQueryOptions<Data, Selected> & { query: QueryDefinition<Data> | null };

/**
 * The type of the data that a `ReadItem` gives.
 * @internal
 */
export type DataOf<Item> = Item extends { select(data: never): infer Selected } ? Selected
  : Item extends QueryDefinition<infer Data> ? Data
  : Item extends { query: QueryDefinition<infer Data> | null } ? Data
  : Item extends { schema: StandardSchema<infer Output> } ? Output
  : Item extends { transform(response: Response): infer Made } ? Awaited<Made>
  : Item extends null ? never
  : unknown;

/**
 * `undefined` if a `ReadItem` may be skipped.
 * @internal
 */
export type Skipped<Item> = Item extends null ? undefined
  : Item extends { url: infer Input } | { query: infer Input }
    ? (null extends Input ? undefined : never)
  : never;

/**
 * A `ReadItem` of any data.
 * @internal
 */
// deno-lint-ignore no-explicit-any
export type AnyReadItem = ReadItem<any, unknown>;

/**
 * The least that a `ReadItem` has.
 * @internal
 */
export type Addressed = string | URL | null | QueryDefinition | { url: string | URL | null } | {
  query: QueryDefinition | null;
};

/**
 * Tells the compiler that each `select` takes the output of the `schema` or `query` beside it.
 * @internal
 */
export type SchemaHints<Data> = {
  [Index in keyof Data]:
    | string
    | URL
    | null
    | QueryDefinition<Data[Index]>
    | DefinedQueryOptions<Data[Index], unknown> & { query: QueryDefinition<Data[Index]> | null }
    | ReadInit & RefreshOptions & {
      url: string | URL | null;
      transformKey?: string | number;
      keepPrevious?: boolean;
      schema?: StandardSchema<Data[Index]>;
      transform?: (response: Response) => unknown;
      select?: (data: Data[Index]) => unknown;
    };
};

/**
 * The data at `url`, kept current while the component is mounted. It suspends until there is some,
 * and throws to the nearest error boundary if there can be none. The data is shared: do not change it.
 */
export interface UseFetch {
  /** The data of a query from `defineQuery`, kept current. It suspends until there is some, or throws. */
  <Data, Selected = Data>(
    query: QueryDefinition<Data>,
    options?: DefinedQueryOptions<Data, Selected>,
  ): Selected;
  /** The data of a GET, kept current. It suspends until there is some, or throws. */
  <Data = unknown, Selected = Data>(
    url: string | URL,
    options?: FetchOptions<Data, Selected>,
  ): Selected;
  /** The data of any read, kept current. It suspends until there is some, or throws. */
  <Data = unknown, Selected = Data>(
    input: RequestInfo | URL,
    options?: QueryOptions<Data, Selected>,
  ): Selected;
  /** The data of a query, kept current, or `undefined` for `null`. It may suspend or throw. */
  <Data, Selected = Data>(
    query: QueryDefinition<Data> | null,
    options?: DefinedQueryOptions<Data, Selected>,
  ): Selected | undefined;
  /** The data of a read, kept current, or `undefined` for a `null` input. It may suspend or throw. */
  <Data = unknown, Selected = Data>(
    input: RequestInfo | URL | null,
    options?: QueryOptions<Data, Selected>,
  ): Selected | undefined;
}

/** As `useFetch` for several reads, which all start at once. */
export interface UseFetchAll {
  /** The types follow each read's `select`, `schema` or `transform`. */
  <Data extends readonly unknown[], const Items extends readonly Addressed[]>(
    reads: Items | SchemaHints<Data>,
  ): { -readonly [Index in keyof Items]: DataOf<Items[Index]> | Skipped<Items[Index]> };
  /** The caller lists the types, with `undefined` in that of a read that may be skipped. */
  <Data extends unknown[]>(reads: { [Index in keyof Data]: AnyReadItem }): Data;
}

/** As `useQuery` for several reads, whose number may change between renders. */
export interface UseQueries {
  /** The types follow each read's `select`, `schema` or `transform`. */
  <Data extends readonly unknown[], const Items extends readonly Addressed[]>(
    reads: Items | SchemaHints<Data>,
  ): { -readonly [Index in keyof Items]: QueryResult<DataOf<Items[Index]>> };
  /** The caller lists the types. */
  <Data extends unknown[]>(
    reads: { [Index in keyof Data]: AnyReadItem },
  ): { [Index in keyof Data]: QueryResult<Data[Index]> };
}
