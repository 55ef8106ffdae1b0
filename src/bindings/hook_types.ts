import type { ConnectionState } from "../cache/events.ts";
import type { Client } from "../client/client.ts";
import type { Outbox, QueuedWrite, WriteDefinitions } from "../client/outbox_types.ts";
import type { EntityConfig, EntityDefinitions } from "../entities/schema.ts";
import type { ConnectionOptions } from "../live/connection.ts";
import type { PagesOptions } from "../pages/request.ts";
import type { MutationFunction, MutationOptions } from "../query/mutation_store.ts";
import type { DefinedQueryOptions, QueryDefinition, QueryOptions } from "../query/options.ts";
import type { PagesResult, QueryResult } from "./read_types.ts";
import type { RepositoryContext } from "./repository_context.ts";
import type { Mutation, MutationResult } from "./use_mutation.ts";

/** The hooks and components of React and Preact. `Child` and `Element` are the types of their JSX. */
export interface Hooks<Child = unknown, Element = unknown> {
  /** Gives `client`, or else the default client, to the hooks below it. A server must give one. */
  ClientProvider(props: { client?: Client; children?: Child }): Element;
  /** Gives the hooks below it the text from `dehydrate`, both in a server render and in the browser. */
  HydrationBoundary(props: { state: string; children?: Child }): Element;
  /** The client of the nearest `ClientProvider`, or else the default client. */
  useClient(): Client;
  /** The state of a query from `defineQuery`, kept current while mounted. It never suspends or throws. */
  useQuery<Data, Selected = Data>(
    query: QueryDefinition<Data> | null,
    options?: DefinedQueryOptions<Data, Selected>,
  ): QueryResult<Selected>;
  /** The state of a read, kept current while the component is mounted. It never suspends or throws. */
  useQuery<Data = unknown, Selected = Data>(
    input: RequestInfo | URL | null,
    options?: QueryOptions<Data, Selected>,
  ): QueryResult<Selected>;
  /** A list that grows by `loadMore`, kept current while mounted. It never suspends or throws. */
  usePages<Item = unknown, Page = Item[], Selected = Item[]>(
    input: RequestInfo | URL | null,
    options?: PagesOptions<Item, Page, Selected>,
  ): PagesResult<Item, Page, Selected>;
  /** Follows the server's invalidations while mounted, unless `endpoint` is `null`. Returns the state. */
  useConnection(
    endpoint: string | URL | null | undefined,
    options?: ConnectionOptions,
  ): ConnectionState;
  /** A write that `run` makes through its context, with the state of its latest call. */
  useMutation<Data, Variables = void, Reads extends unknown[] = unknown[]>(
    run: MutationFunction<Data, Variables>,
    options?: MutationOptions<Data, Variables, Reads>,
  ): MutationResult<Data, Variables>;
  /** A function that writes, with its pending and error state. */
  useMutation(): Mutation;
  /** The writes that `outbox` holds, oldest first. On the server and while hydrating there are none. */
  useOutbox<Writes extends WriteDefinitions>(
    outbox: Outbox<Writes>,
  ): readonly QueuedWrite<Writes>[];
  /** Makes a provider and hooks for repositories of one schema. Call it once, outside any component. */
  createRepositoryContext<
    Definitions extends EntityDefinitions,
    Config extends EntityConfig<Definitions> = EntityConfig<Definitions>,
  >(): RepositoryContext<Definitions, Config, Child, Element>;
}
