import type { RequestContext } from "../http/request_context.ts";
import type { QueryKey } from "./query_key.ts";
import type { TimingOptions } from "../http/read.ts";
import type { StandardSchema } from "./schema.ts";
import type { RefreshOptions } from "./triggers.ts";

/** The options of a GET that a view reads: those of `fetch`, and these. All may be written inline. */
export interface FetchOptions<Data = unknown, Selected = Data>
  extends Omit<RequestInit, "method" | "body">, RefreshOptions, TimingOptions {
  /** Makes the data of a 2xx response. Default: its JSON. */
  transform?: (response: Response) => Data | Promise<Data>;
  /** Checks the data and gives its type. A stored value that fails it is read again. */
  schema?: StandardSchema<Data>;
  /**
   * Names what `transform` and `schema` make, for those that are made anew on each render and
   * depend on a variable. Equal keys share a result, and a new key runs them again.
   */
  transformKey?: string | number;
  /** Picks what the view needs. It changes only when that does. */
  select?: (data: Data) => Selected;
  /** While a new input loads, the last one's data stays. Default: false. */
  keepPrevious?: boolean;
}

/** The options of any read of a view, by GET, POST or QUERY. */
export type QueryOptions<Data = unknown, Selected = Data> =
  & Omit<FetchOptions<Data, Selected>, "transform">
  & (
    | { transform?: (response: Response) => Data | Promise<Data>; schema?: undefined }
    | { transform?: (response: Response) => unknown; schema: StandardSchema<Data> }
  )
  & (
    | { read?: boolean; method?: "GET"; body?: undefined }
    | { read: true; method: string; body?: BodyInit | null; json?: unknown }
  );

/** A read that is a function, from `defineQuery`. */
export interface QueryDefinition<Data = unknown> {
  /** Queries with equal keys share one run and its result. */
  readonly key: QueryKey;
  /** Makes the data. */
  readonly run: (context: RequestContext) => Data | PromiseLike<Data>;
}

/** The options of `defineQuery`. Those of `fetch` apply to each request that its function makes. */
export type DefinitionOptions =
  & Omit<FetchOptions, "transform" | "schema" | "transformKey" | "select" | "signal">
  & {
    /** Takes the function's POST and QUERY requests for reads. Otherwise they are an error. */
    read?: boolean;
  };

/** What a view may add to the options of a `QueryDefinition`. */
export type DefinedQueryOptions<Data = unknown, Selected = Data> =
  & Omit<FetchOptions<Data, Selected>, "transform" | "schema" | "transformKey" | keyof RequestInit>
  & Pick<RequestInit, "signal">;
