import type { RequestContext } from "../http/request_context.ts";
import { assertOption } from "../runtime/options.ts";
import { watcherOfFunction } from "./function_watcher.ts";
import type { DefinitionOptions, QueryDefinition } from "./options.ts";
import { keyText, type QueryKey } from "./query_key.ts";
import { renderedResultOf } from "./rendered_result.ts";
import { FUNCTION_READ, type FunctionRead } from "./request.ts";

const ACTION = "define a query";

/**
 * A read that is a function, for a typed client or for data made of several requests. Each request
 * through its context is cached and kept current, and `run` runs again when one of them changes.
 *
 * ```ts
 * import { defineQuery } from "@freshet/freshet";
 *
 * export const author = (issueId: number) =>
 *   defineQuery(["author", issueId], async ({ json }) => {
 *     const issue = await json<{ authorId: number }>(`/api/issues/${issueId}`);
 *     return await json<{ name: string }>(`/api/users/${issue.authorId}`);
 *   });
 * ```
 */
export function defineQuery<Data>(
  key: QueryKey,
  run: (context: RequestContext) => Data | PromiseLike<Data>,
  options: DefinitionOptions = {},
): QueryDefinition<Data> {
  const text = keyText(key);
  assertOption(ACTION, typeof run === "function", "run must be a function", run);
  const name = `query ${text}`;
  const functionRead: FunctionRead = {
    options,
    describe(views, init, transform) {
      const action = `read the ${name}`;
      assertOption(action, !transform, "its function takes the place of transform", transform);
      const { method, body } = init;
      assertOption(action, !method && !body, "each request has its own method and body", method);
      const family = String(typeof key === "string" ? key : key[0]);
      const { staleTime = 0, retry = 0 } = init;
      const identity = { method: "run", url: name, key: name, variant: "", requestDirectives: {} };
      const query = { name, family, run, init };
      return {
        target: { ...identity, staleTime, retry },
        watcherOver: watcherOfFunction(views, query),
        renderedResult: () => renderedResultOf(views, query),
      };
    },
  };
  // Frozen, so that Vue's `ref` leaves it as it is.
  return Object.freeze({ key, run, [FUNCTION_READ]: functionRead });
}
