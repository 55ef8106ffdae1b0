/**
 * Composables for Vue 3.5: reads that stay current, paged lists, writes and the offline queue.
 *
 * ```ts
 * import type { Ref } from "vue";
 * import { useQuery } from "@freshet/freshet/vue";
 *
 * export function useTitle(id: Ref<number>): Readonly<Ref<string | undefined>> {
 *   const select = (issue: { title: string }) => issue.title;
 *   return useQuery(() => `/api/issues/${id.value}`, { select }).data;
 * }
 * ```
 *
 * @module
 */

export {
  clientPlugin,
  useClient,
  useConnection,
  useMutation,
  useOutbox,
  usePages,
  useQuery,
} from "./src/bindings/vue.ts";
export type { MutationRefs, MutationResultRefs, PagesRefs, QueryRefs } from "./src/bindings/vue.ts";
export type {
  MutationActions,
  MutationCallbacks,
  MutationFunction,
  MutationOptions,
  MutationState,
} from "./src/query/mutation_store.ts";
export type { WriteActions } from "./src/query/write_store.ts";
export type { QueryOptions } from "./src/query/options.ts";
export type { PagesOptions } from "./src/pages/request.ts";
