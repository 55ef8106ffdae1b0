// The rivals of bench/change.js, for Deno and for a page. Each follows the list, and calls `show`
// with the title of its middle row. Both parse the whole list and keep only that title: a thousand
// parsed lists would measure the garbage collector. This also spares TanStack its structural sharing.
import { QueryClient, QueryObserver } from "@tanstack/query-core";
import { createClient, deltas } from "../mod.ts";

const titleIn = (rows) => rows[rows.length / 2].title;

export const RIVALS = {
  async freshet(baseUrl, channel, show) {
    // In a process with a thousand clients, one may wait long for its turn.
    const client = createClient({
      baseUrl,
      deltas,
      storage: false,
      name: crypto.randomUUID(),
      timeout: 1_800_000,
    });
    await client.connect(`/events?to=${channel}`);
    let stop;
    await new Promise((resolve) => {
      stop = client.fetch("/freshet").observe(async (response) => {
        resolve(show(titleIn(await response.json())));
      }, reportError);
    });
    return () => {
      stop();
      return client.close();
    };
  },

  async tanstack(baseUrl, channel, show) {
    const client = new QueryClient();
    const events = new EventSource(`${baseUrl}/events?to=${channel}`);
    events.addEventListener("invalidate", ({ data }) => {
      for (const tag of JSON.parse(data)) client.invalidateQueries({ queryKey: [tag] });
    });
    await new Promise((resolve) => events.onopen = resolve);
    // Opens the connection that a first read would have left open.
    await (await fetch(`${baseUrl}/usage`)).json();
    const stop = new QueryObserver(client, {
      queryKey: ["issues"],
      queryFn: async ({ signal }) =>
        titleIn(await (await fetch(`${baseUrl}/tanstack`, { signal })).json()),
      initialData: "",
      staleTime: Infinity,
      // Its default in a browser. Elsewhere it is 0, and a burst of a thousand may lose a connection.
      retry: 3,
    }).subscribe(({ data, error }) => error ? reportError(error) : show(data));
    return () => {
      stop();
      events.close();
      client.clear();
    };
  },
};
