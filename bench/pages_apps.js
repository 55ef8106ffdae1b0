// The two lists of bench/pages.js. Each is `(show) => Promise<{ loadMore, invalidate }>`.
import { InfiniteQueryObserver, QueryClient } from "@tanstack/query-core";
import { createClient, createPages } from "../mod.ts";

function freshet(show) {
  const client = createClient();
  const pages = createPages(client, "/rows", {
    items: (page) => page.rows,
    next: (page) => page.next && `/rows?after=${page.next}`,
  });
  pages.subscribe(({ items, fetching }) => show(items, fetching));
  return { loadMore: pages.loadMore, invalidate: () => client.invalidate(["rows"]) };
}

// `useInfiniteQuery` is this observer, subscribed to by a component.
function tanstack(show) {
  const client = new QueryClient();
  const observer = new InfiniteQueryObserver(client, {
    queryKey: ["rows"],
    queryFn: async ({ pageParam }) => (await fetch(`/rows?after=${pageParam}`)).json(),
    initialPageParam: 0,
    getNextPageParam: (page) => page.next,
  });
  observer.subscribe(({ data, isFetching }) =>
    show(data?.pages.flatMap((page) => page.rows) ?? [], isFetching)
  );
  return {
    loadMore: () => observer.fetchNextPage(),
    invalidate: () => client.invalidateQueries({ queryKey: ["rows"] }),
  };
}

let list;
let shown = { rows: [], isFetching: true };
let onShow = () => {};

/** Resolves once the list is at rest, with rows that pass `check`. */
function atRest(check) {
  return new Promise((resolve) => {
    onShow = () => !shown.isFetching && check(shown.rows) && resolve();
    onShow();
  });
}

globalThis.load = async (name, count) => {
  list = { freshet, tanstack }[name]((rows, isFetching) => {
    shown = { rows, isFetching };
    onShow();
  });
  await atRest((rows) => rows.length > 0);
  for (let page = 1; page < count; page++) await list.loadMore();
};

/** Milliseconds from an invalidation until `title` shows and every page has been confirmed. */
globalThis.refresh = async (title) => {
  const started = performance.now();
  list.invalidate();
  await atRest((rows) => rows.some((row) => row.title === title));
  return performance.now() - started;
};
