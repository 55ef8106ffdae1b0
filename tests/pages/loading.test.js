import assert from "node:assert/strict";
import { test } from "node:test";
import { z } from "zod";
import { createPages } from "../../mod.ts";
import { FRESH, json, realApi } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { until } from "../support/until.js";
import { follow, ids, pagedApi, row, tens } from "./support.js";

const paths = (api) => api.requests.map(({ path }) => path);
const linked = (rows, link) => json(rows, link ? { link } : {});

test("loadMore adds one page at a time, however often it is called, until there is none", async (t) => {
  const api = await pagedApi(t, { count: 5 });
  const { pages, states, quiet, lists } = follow(t, api.client());
  assert.deepEqual([states[0].status, states[0].items, states[0].hasMore], ["loading", [], false]);
  await quiet();
  assert.deepEqual([pages.state.status, pages.state.hasMore], ["success", true]);

  const { loadMore } = pages.state;
  const calls = [loadMore(), loadMore(), pages.loadMore()];
  assert.deepEqual([pages.state.loadingMore, pages.state.fetching], [true, true]);
  await Promise.all(calls);
  assert.deepEqual([pages.state.pages.map(ids), pages.state.loadingMore], [
    [[10, 20], [30, 40]],
    false,
  ]);
  await loadMore();
  await loadMore();
  assert.equal(pages.state.hasMore, false);
  assert.equal(pages.state.data, pages.state.items);
  assert.deepEqual(lists(), ["", "10,20", "10,20,30,40", "10,20,30,40,50"]);
  assert.deepEqual(paths(api), ["/rows", "/rows?offset=2", "/rows?offset=4"]);
});

test("a null input is idle, and nothing is asked before somebody subscribes", async (t) => {
  const api = await pagedApi(t);
  const client = api.client();
  const { pages } = follow(t, client, null);
  await pages.loadMore();
  assert.deepEqual([pages.state.status, pages.state.items], ["idle", []]);
  assert.equal(createPages(client, "/rows").state.status, "loading");
  await client.request("/other");
  assert.deepEqual(paths(api), ["/other"]);
});

test("refetch and loadMore work without a subscriber", async (t) => {
  const api = await pagedApi(t);
  const pages = createPages(api.client(), "/rows");
  assert.deepEqual(ids(await pages.refetch()), [10, 20]);
  await pages.loadMore();
  assert.deepEqual(ids(pages.state.items), tens(4));
});

test("maxPages ends the list", async (t) => {
  const api = await pagedApi(t);
  const { pages, load } = follow(t, api.client(), "/rows", { maxPages: 2 });
  await load(3);
  await pages.loadMore();
  assert.deepEqual([ids(pages.state.items), pages.state.hasMore], [tens(4), false]);
  assert.equal(api.requests.length, 2);
});

test("next, items, key, schema and select read a body of any shape", async (t) => {
  const bodies = {
    "/list": { results: [{ name: "a" }, { name: "b" }], page: "1" },
    "/list?page=2": { results: [{ name: "b" }, { name: "c" }], page: "2" },
  };
  const api = await realApi(
    t,
    (_, n) => json(bodies[api.requests[n - 1].path], { "x-pages": "2" }),
  );
  const { pages, load } = follow(t, api.client(), "/list", {
    schema: z.object({ results: z.array(z.object({ name: z.string() })), page: z.coerce.number() }),
    next: ({ page }, { headers }) => page < headers.get("x-pages") ? `?page=${page + 1}` : null,
    items: ({ results }) => results,
    key: ({ name }) => name,
    select: (items) => items.map(({ name }) => name).join(""),
  });
  await load(3);
  assert.deepEqual([pages.state.data, pages.state.hasMore], ["abc", false]);
  assert.deepEqual(pages.state.pages.map(({ page }) => page), [1, 2]);
});

test("transform reads pages that are not JSON, and rows without a key all stay", async (t) => {
  const api = await realApi(
    t,
    (_, n) => new Response("a\nb", { headers: n === 1 ? { link: "</2>; rel=next" } : {} }),
  );
  const transform = async (response) => (await response.text()).split("\n");
  const { pages, load } = follow(t, api.client(), "/1", { transform });
  await load(2);
  assert.deepEqual(pages.state.items, ["a", "b", "a", "b"]);
});

test("a POST that is a read pages by its body", async (t) => {
  const api = await realApi(t, async (request) => {
    const { after } = await request.json();
    return json({ rows: [row(after + 1)], end: after + 1 < 3 ? after + 1 : null });
  });
  const { pages, load } = follow(t, api.client(), "/search", {
    read: true,
    method: "POST",
    headers: { "x-team": "7" },
    body: JSON.stringify({ after: 0 }),
    items: ({ rows }) => rows,
    next: ({ end }) => end && { body: JSON.stringify({ after: end }) },
  });
  await load(9);
  assert.deepEqual([ids(pages.state.items), pages.state.error], [[1, 2, 3], undefined]);
  assert.deepEqual(
    api.requests.map(({ method, path, headers }) => `${method} ${path} ${headers.get("x-team")}`),
    Array(3).fill("POST /search 7"),
  );
});

test("later pages have the headers of a Request that is the input", async (t) => {
  const api = await pagedApi(t);
  const input = new Request(`${api.url}/rows`, { headers: { "x-team": "7" } });
  await follow(t, api.client(), input).load(2);
  assert.deepEqual(api.requests.map(({ headers }) => headers.get("x-team")), ["7", "7"]);
});

test("the Link header is read as RFC 8288 says", async (t) => {
  const cases = [
    ['</a>; rel="prev", </b?x=1,2;3>; rel="next"', "/b?x=1,2;3"],
    ['</a>; title="x, </c>; rel=next"; rel=prev,</b>;REL = "Last NEXT"', "/b"],
    ['</a>; rel=next; anchor="/other", <b>; rel=next; rel=prev', "/dir/b"],
    ['</a>; rel="nextish", </b>; title="\\"; rel=next"', undefined],
    ["rel=next", undefined],
  ];
  for (const [link, expected] of cases) {
    const api = await realApi(t, (_, n) => linked([row(n)], n === 1 && link));
    await follow(t, api.client(), "/dir/list").load(2);
    assert.equal(paths(api)[1], expected, link);
  }
});

test("a link to another origin is not followed, and the error says so", async (t) => {
  const other = await realApi(t, () => json([row(2)]));
  const api = await realApi(t, () => linked([row(1)], `<${other.url}/rows>; rel=next`));
  for (const options of [{}, { next: () => other.url.replace("http:", "") }]) {
    const { pages, load } = follow(t, api.client(), "/rows", options);
    await load(2);
    await pages.loadMore();
    assert.match(pages.state.error.message, /another origin/);
    assert.deepEqual([ids(pages.state.items), pages.state.hasMore], [[1], false]);
  }
  assert.deepEqual(other.requests, []);
});

test("a loop of links ends with an error, and keeps its rows", async (t) => {
  for (const length of [1, 3]) {
    const api = await realApi(t, (request) => {
      const page = Number(new URL(request.url).pathname.slice(1));
      return linked([row(page)], `</${(page + 1) % length}#again>; rel=next`);
    });
    const client = api.client();
    const { pages, load } = follow(t, client, "/0");
    await load(Infinity);
    for (const { error, items, hasMore } of [pages.state, createPages(client, "/0").state]) {
      assert.match(error.message, /loop/);
      assert.deepEqual([items.length, hasMore], [length, false]);
    }
    assert.equal(api.requests.length, length);
  }
});

test("a page that fails to load leaves the list working, and loadMore tries it again", async (t) => {
  const api = await pagedApi(t);
  const client = api.client({ retry: 0 });
  const { pages, quiet, reach } = follow(t, client);
  await quiet();
  for (const status of [500, 404]) {
    api.intercept = ({ url }) => url.includes("offset") ? json({}, {}, status) : undefined;
    await pages.loadMore();
    const { error, hasMore, loadingMore, items } = pages.state;
    assert.deepEqual([error.status, hasMore, loadingMore, items.length], [status, true, false, 2]);
  }
  api.rows.shift();
  client.invalidate(["rows"]);
  await reach([20, 30]);
  api.intercept = undefined;
  await pages.loadMore();
  assert.deepEqual([ids(pages.state.items), pages.state.error], [[20, 30, 40, 50], undefined]);
});

test("a body that is no list, a bad link and a bad option each give an error that says why", async (t) => {
  const api = await realApi(t, () => json({ results: [] }));
  const items = ({ results }) => results;
  const cases = [
    [{}, /array.*items/],
    [{ items, next: () => 2 }, /next must return.*received 2/],
    [{ items, next: () => ({ page: 2 }) }, /next must return/],
    [{ items, next: () => "http://" }, /http:\/\//],
    [{ items: () => assert.fail("mine") }, /mine/],
  ];
  for (const [options, message] of cases) {
    const { pages, quiet } = follow(t, api.client(), "/rows", options);
    await quiet();
    assert.equal(pages.state.status, "error");
    assert.match(pages.state.error.message, message);
  }
  assert.throws(() => createPages(api.client(), "/rows", { maxPages: 0 }), /maxPages/);
  assert.throws(() => createPages(api.client(), "/rows", { items: "results" }), /items/);
});

test("the pages that memory holds are there at once", async (t) => {
  const api = await pagedApi(t);
  const client = api.client();
  const first = follow(t, client);
  await first.load(2);
  first.stop();
  const { status, items, hasMore } = createPages(client, "/rows").state;
  assert.deepEqual([status, ids(items), hasMore], ["success", tens(4), true]);
  assert.deepEqual(ids(createPages(client, "/rows", { maxPages: 1 }).state.items), tens(2));
});

test("after a reload the stored pages show before any answer, and revalidate together", async (t) => {
  const api = await pagedApi(t, { count: 20, by: "cursor" });
  const storage = memoryStorage();
  const before = api.client({ storage });
  await follow(t, before).load(5);
  await before.close();

  api.requests.length = 0;
  api.rows[9] = row(100, "edited");
  const gate = api.gate();
  const { pages, reach, lists, quiet } = follow(t, api.client({ storage }));
  await reach(tens(10));
  assert.equal(pages.state.stale, true);
  await until(() => gate.held === 5);
  assert.deepEqual(lists(), ["", tens(10).join()]);
  gate.open();
  await quiet();
  assert.deepEqual([pages.state.items, pages.state.stale], [api.rows.slice(0, 10), false]);
  assert.equal(api.requests.length, 5);
});

test("a long stored list shows its start before storage has given the rest", async (t) => {
  const api = await pagedApi(t, { count: 60, size: 1 });
  const storage = memoryStorage();
  const before = api.client({ storage });
  await follow(t, before).load(60);
  await before.close();
  const { states, reach } = follow(t, api.client({ storage }));
  await reach(tens(60));
  assert.deepEqual([...new Set(states.map(({ items }) => items.length))], [0, 50, 60]);
});

test("a stored page that fails the schema is a miss", async (t) => {
  let title = 1;
  const api = await realApi(t, (request) => {
    const isFirst = request.url.endsWith("/1");
    return json([row(isFirst ? 1 : 2, isFirst ? "a" : title)], {
      ...FRESH,
      ...isFirst && { link: "</2>; rel=next" },
    });
  });
  const client = api.client();
  const before = follow(t, client, "/1");
  await before.load(2);
  before.stop();
  title = "b";
  const schema = z.array(z.object({ id: z.number(), title: z.string() }));
  const { pages, states, load } = follow(t, client, "/1", { schema });
  await load(2);
  assert.deepEqual(pages.state.items, [row(1, "a"), row(2, "b")]);
  assert.ok(states.every(({ error }) => !error));
});

test("clear takes every page away, and the list starts again", async (t) => {
  const api = await pagedApi(t);
  const client = api.client();
  const { load, reach, lists } = follow(t, client);
  await load(2);
  api.rows = [row(1)];
  await client.clear();
  await reach([1]);
  assert.deepEqual(lists().slice(-3), [tens(4).join(), "", "1"]);
});

test("once the last subscriber has left, no page is followed", async (t) => {
  const api = await pagedApi(t);
  const client = api.client();
  const { load, stop } = follow(t, client);
  await load(3);
  stop();
  await client.request("/first");
  await client.invalidate(["rows"]);
  await client.request("/second");
  assert.deepEqual(paths(api).slice(3), ["/first", "/second"]);
});

test("a new input starts a new list, and keepPrevious shows the last one meanwhile", async (t) => {
  for (const keepPrevious of [false, true]) {
    const api = await pagedApi(t);
    const { pages, load, reach } = follow(t, api.client(), "/rows", { keepPrevious });
    await load(2);
    const gate = api.gate();
    pages.update("/rows?after=30");
    pages.update("/rows?after=40");
    const { status, items, stale, hasMore, fetching } = pages.state;
    assert.deepEqual(
      [status, ids(items), stale, hasMore, fetching],
      keepPrevious ? ["success", tens(4), true, false, true] : ["loading", [], false, false, true],
    );
    gate.open();
    await reach([50, 60]);
    pages.update(null);
    assert.deepEqual([pages.state.status, pages.state.items], ["idle", []]);
  }
});

test("the same input with new inline functions changes nothing", async (t) => {
  const api = await pagedApi(t);
  const options = () => ({ items: (page) => [...page], select: (items) => ids(items) });
  const { pages, states, load } = follow(t, api.client(), "/rows", options());
  await load(2);
  const before = [states.length, api.requests.length];
  pages.update("/rows", options());
  await pages.refetch();
  assert.equal(pages.state.data, states[before[0] - 1].data);
  assert.deepEqual(states.slice(before[0]).map(({ fetching }) => fetching), [true, false]);
  assert.equal(api.requests.length, before[1] + 2);
});

test("a signal ends the wait for the first page, and a closed client is an error", async (t) => {
  const api = await pagedApi(t);
  const client = api.client();
  const open = follow(t, client, "/rows?after=0");
  await open.quiet();
  const gate = api.gate();
  const abort = new AbortController();
  const { pages } = follow(t, client, "/rows", { signal: abort.signal });
  abort.abort(new Error("Enough"));
  assert.deepEqual([pages.state.status, pages.state.error.message], ["error", "Enough"]);
  await assert.rejects(pages.refetch(), /Enough/);
  gate.open();
  await client.close();
  await until(() => open.states.at(-1).status === "error");
  await assert.rejects(open.pages.refetch());
});

test("under a prefix, next may give a path with it or without it, and a Link is taken as it is", async (t) => {
  const api = await realApi(t, (request) => {
    const { searchParams } = new URL(request.url);
    return searchParams.has("page")
      ? json([row(20)])
      : linked([row(10)], '</rows?page=2>; rel="next"');
  });
  const origin = new URL((await api.client().request("/origin")).url).origin;
  const cases = [
    ["/rows?page=2", "/api/rows?page=2"],
    [{ url: "/rows/more?page=2" }, "/api/rows/more?page=2"],
    ["/api/rows?page=2", "/api/rows?page=2"],
    ["/apiary?page=2", "/api/apiary?page=2"],
    ["?page=2", "/api/rows?page=2"],
    [`${origin}/rows?page=2`, "/rows?page=2"],
    [undefined, "/rows?page=2"],
  ];
  for (const prefix of ["/api", `${origin}/api/`]) {
    for (const [address, expected] of cases) {
      const next = address && (([{ id }]) => id === 10 && address);
      const { pages, load } = follow(t, api.client({ prefix }), "/rows", { next });
      await load(2);
      assert.deepEqual([ids(pages.state.items), paths(api).at(-1)], [[10, 20], expected]);
    }
  }
});
