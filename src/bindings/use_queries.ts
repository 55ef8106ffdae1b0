import { QUERY_KIND } from "../query/query_view.ts";
import type { ViewInput, ViewOptions } from "../query/request.ts";
import type { Framework } from "./framework.ts";
import { useStates } from "./use_states.ts";
import { type ListedRead, splitReads } from "./use_views.ts";

export function useQuery(
  framework: Framework,
  input: ViewInput | null,
  options?: ViewOptions,
): object {
  return useStates(framework, "useQuery", QUERY_KIND, [[input, options]])[0]!;
}

export function useQueries(framework: Framework, reads: readonly ListedRead[]): object[] {
  return useStates(framework, "useQueries", QUERY_KIND, splitReads("useQueries", reads));
}
