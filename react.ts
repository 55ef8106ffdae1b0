/**
 * Hooks for React 18 and 19: reads that suspend once and then stay current, writes, and live queries.
 *
 * ```ts
 * import { useFetch } from "@freshet/freshet/react";
 *
 * export function useOpenCount(): number {
 *   return useFetch("/api/issues?status=open", { select: (issues: unknown[]) => issues.length });
 * }
 * ```
 *
 * @module
 */

"use client";

export {
  ClientProvider,
  createRepositoryContext,
  HydrationBoundary,
  useClient,
  useConnection,
  useFetch,
  useFetchAll,
  useMutation,
  useOutbox,
  usePages,
  useQueries,
  useQuery,
} from "./src/bindings/react.ts";
export type { Hooks } from "./src/bindings/hook_types.ts";
export type { RepositoryContext } from "./src/bindings/repository_context.ts";
export type {
  PagesResult,
  QueryResult,
  ReadItem,
  UseFetch,
  UseFetchAll,
  UseQueries,
} from "./src/bindings/read_types.ts";
export type { Mutation, MutationResult } from "./src/bindings/use_mutation.ts";
export type {
  MutationActions,
  MutationCallbacks,
  MutationFunction,
  MutationOptions,
  MutationState,
} from "./src/query/mutation_store.ts";
export type { WriteActions, WriteState } from "./src/query/write_store.ts";
export type { FetchOptions, QueryOptions } from "./src/query/options.ts";
export type { PagesOptions } from "./src/pages/request.ts";
