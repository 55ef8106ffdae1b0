import { createPages } from "../../mod.ts";
import { tagged } from "../../server.ts";
import { realApi } from "../support/api.js";
import { deferred, until } from "../support/until.js";

export const row = (id, title = "") => ({ id, title });
export const ids = (rows) => rows.map(({ id }) => id);

/** The ids 10, 20, 30 and so on, which leave room for others between them. */
export const tens = (count) => Array.from({ length: count }, (_, index) => (index + 1) * 10);

/** One page of `rows`, which are in the order of their ids. `?after=` and `?offset=` both work. */
export function pageOf(request, rows, { by, size }) {
  const { searchParams } = new URL(request.url);
  const rest = rows.filter(({ id }) => id > Number(searchParams.get("after")));
  const offset = Number(searchParams.get("offset"));
  const page = rest.slice(offset, offset + size);
  const after = searchParams.get("after");
  // Such a cursor is good only while its row is there.
  if (by === "expiring cursor" && after && !rows.some(({ id }) => id === Number(after))) {
    return tagged(request, Response.json({}, { status: 410 }), ["rows"]);
  }
  const headers = {};
  if (offset + size < rest.length) {
    const { id } = page.at(-1);
    const query = {
      "offset": `offset=${offset + size}`,
      // It changes with the row, and yet the server goes by the offset.
      "offset in a cursor": `offset=${offset + size}&row=${id}`,
    }[by] ?? `after=${id}`;
    headers.link = `<?${query}>; rel="next"`;
  }
  return tagged(request, Response.json(page, { headers }), ["rows"]);
}

/**
 * A real server of `api.rows` in pages. `api.intercept(request)` may delay an answer that has been
 * made, or give another. `api.gate(pattern)` holds back those whose URL matches, until `open()`.
 */
export async function pagedApi(t, { count = 6, by = "offset", size = 2 } = {}) {
  const api = await realApi(t, async (request) => {
    const response = await pageOf(request, api.rows, { by, size });
    return await api.intercept?.(request) ?? response;
  });
  api.rows = tens(count).map((id) => row(id));
  api.gate = (pattern = /./) => {
    const { promise, resolve } = deferred();
    const gate = { held: 0, open: resolve };
    api.intercept = (request) => {
      if (!pattern.test(request.url)) return;
      gate.held++;
      return promise;
    };
    return gate;
  };
  return api;
}

/** Subscribes to new pages until the test ends, and keeps each state. */
export function follow(t, client, input = "/rows", options = {}) {
  const pages = createPages(client, input, options);
  const states = [];
  const stop = pages.subscribe((state) => states.push(state));
  t.after(stop);
  const quiet = () => until(() => pages.state.status !== "loading" && !pages.state.fetching);
  return {
    pages,
    states,
    stop,
    quiet,
    /** The ids of each list that was shown. */
    lists: () =>
      states.filter(({ items }, index) => items !== states[index - 1]?.items)
        .map(({ items }) => ids(items).join()),
    reach: (expected) => until(() => ids(pages.state.items).join() === expected.join()),
    async load(count) {
      await quiet();
      while (pages.state.pages.length < count && pages.state.hasMore) await pages.loadMore();
      await quiet();
    },
  };
}
