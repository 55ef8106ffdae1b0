// The hooks that React and Preact share. Each takes its `Framework` first.
export { useClient } from "./provider.ts";
export { createRepositoryContext } from "./repository_context.ts";
export { useConnection } from "./use_connection.ts";
export { useFetch } from "./use_fetch.ts";
export { useFetchAll } from "./use_fetch_all.ts";
export { useMutation } from "./use_mutation.ts";
export { useOutbox } from "./use_outbox.ts";
export { usePages } from "./use_pages.ts";
export { useQueries, useQuery } from "./use_queries.ts";
