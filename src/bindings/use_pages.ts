import { LIST_KIND } from "../pages/list_view.ts";
import type { AnyPagesOptions } from "../pages/request.ts";
import type { Framework } from "./framework.ts";
import { useStates } from "./use_states.ts";

export function usePages(
  framework: Framework,
  input: RequestInfo | URL | null,
  options?: AnyPagesOptions,
): object {
  return useStates(framework, "read pages", LIST_KIND, [[input, options]])[0]!;
}
