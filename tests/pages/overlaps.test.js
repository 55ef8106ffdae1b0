// Rows that come or go on one page move every later cursor. The pages behind it are still good.
import assert from "node:assert/strict";
import { test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { createPages } from "../../mod.ts";
import { tagged } from "../../server.ts";
import { clockedApi, json, realApi } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { deferred, until } from "../support/until.js";
import { follow, ids, pagedApi, pageOf, row, tens } from "./support.js";

const CHANGES = {
  "a new first row": (rows) => [row(rows[0].id - 1), ...rows],
  "a new row in the middle": (rows) => rows.toSpliced(42, 0, row(rows[42].id - 1)),
  "a deleted first row": (rows) => rows.slice(1),
  "a deleted row in the middle": (rows) => rows.toSpliced(42, 1),
};

async function loaded(t, count, { options, storage = false, ...shape } = {}) {
  const api = await pagedApi(t, { by: "cursor", size: 5, count: 200, ...shape });
  const client = api.client({ retry: 0, storage });
  const list = follow(t, client, "/rows", options);
  await list.load(count);
  api.requests.length = 0;
  list.states.splice(0, list.states.length - 1);
  return { api, client, ...list };
}

/** Waits until the list is at rest, and is the start of `rows`. */
function current(pages, rows) {
  return until(() => {
    const { items, fetching, error } = pages.state;
    return !fetching && !error && isDeepStrictEqual(items, rows.slice(0, items.length));
  });
}

for (const [name, change] of Object.entries(CHANGES)) {
  test(`${name} among 20 pages takes at most two round trips`, async (t) => {
    const { api, client, pages, lists } = await loaded(t, 20);
    api.rows = change(api.rows);
    const [first, second] = [api.gate(), deferred()];
    client.invalidate(["rows"]);
    await until(() => first.held === 20);
    // Whatever is asked after the second round trip never gets an answer.
    api.intercept = () => api.requests.length > 21 ? second.promise : undefined;
    first.open();
    await current(pages, api.rows);
    assert.equal(lists().length, 2);
    assert.equal(pages.state.items.at(-1).id, 1000);
    assert.deepEqual(pages.state.pages.flat(), pages.state.items);
  });
}

test("a thousand new and deleted rows leave the list about as long as it was", async (t) => {
  let rows = tens(2000).map((id) => row(id + 10_000));
  const api = clockedApi(t, (request) => pageOf(request, rows, { by: "cursor", size: 4 }));
  const client = api.client();
  const pages = createPages(client, "/rows");
  t.after(pages.subscribe(() => {}));
  const settle = async () => {
    do await api.pass(200); while (pages.state.fetching);
  };
  await settle();
  while (pages.state.pages.length < 4) await Promise.all([pages.loadMore(), settle()]);

  for (let step = 0; step < 1000; step++) {
    // Long runs of each kind of change, and then all kinds in turn.
    const kind = step < 600 ? Math.floor(step / 200) : step % 3;
    if (kind === 0) rows = [row(rows[0].id - 1), ...rows];
    else rows = rows.toSpliced(kind === 1 ? 0 : step * 7 % 13, 1);
    client.invalidate(["rows"]);
    await settle();
    const { items, pages: { length } } = pages.state;
    assert.deepEqual(items, rows.slice(0, items.length));
    assert.ok(length <= 9 && items.length >= 14 && items.length < 20, `${length}, ${items.length}`);
  }
});

test("loadMore adds exactly one page to a list whose pages overlap", async (t) => {
  for (const change of Object.values(CHANGES)) {
    const { api, client, pages } = await loaded(t, 12);
    api.rows = change(api.rows);
    await client.invalidate(["rows"]);
    await current(pages, api.rows);
    const { length } = pages.state.items;
    await pages.loadMore();
    assert.deepEqual(pages.state.items, api.rows.slice(0, length + 5));
  }
});

test("where the old cursors have expired, the list follows its links", async (t) => {
  for (const status of [400, 410, 500]) {
    const { api, client, pages } = await loaded(t, 4);
    api.rows = CHANGES["a new first row"](api.rows);
    api.intercept = ({ url }) => /after=\d*[05]0$/.test(url) ? json({}, {}, status) : undefined;
    await client.invalidate(["rows"]);
    await current(pages, api.rows);
    assert.deepEqual(pages.state.items, api.rows.slice(0, 20));
  }
});

/** A cursor names the version that the first page was read from, and reads that version for good. */
async function snapshotApi(t) {
  const versions = [tens(40).map((id) => row(id))];
  const api = await realApi(t, (request) => {
    const { searchParams } = new URL(request.url);
    const version = searchParams.get("version") ?? versions.length - 1;
    const start = Number(searchParams.get("start"));
    const headers = { link: `<?version=${version}&start=${start + 5}>; rel="next"` };
    return tagged(request, json(versions[version].slice(start, start + 5), headers), ["rows"]);
  });
  return Object.assign(api, { versions });
}

test("a cursor that changes while its page ends on the same row is taken for a snapshot's", async (t) => {
  const api = await snapshotApi(t);
  const client = api.client();
  const { pages, load } = follow(t, client);
  await load(5);
  const edit = (rows, title) => rows.with(17, row(rows[17].id, title));
  for (const next of [(rows) => edit(rows, "a"), (rows) => [row(1), ...edit(rows, "b")]]) {
    api.versions.push(next(api.versions.at(-1)));
    await client.invalidate(["rows"]);
    await current(pages, api.versions.at(-1));
    assert.equal(pages.state.items.length, 25);
  }
});

test("with stableCursors: false, even the first change is read by the new links alone", async (t) => {
  const api = await snapshotApi(t);
  const client = api.client();
  const { pages, load } = follow(t, client, "/rows", { stableCursors: false });
  await load(5);
  api.versions.push([row(1), ...api.versions[0].with(17, row(180, "edited"))]);
  await client.invalidate(["rows"]);
  await current(pages, api.versions[1]);
  assert.equal(pages.state.items.length, 25);
  assert.throws(() => createPages(client, "/rows", { stableCursors: "no" }), /stableCursors/);
});

test("a list with maxPages never has more", async (t) => {
  const { api, client, pages, states } = await loaded(t, 4, { options: { maxPages: 4 } });
  api.rows = CHANGES["a new first row"](api.rows);
  await client.invalidate(["rows"]);
  await current(pages, api.rows);
  assert.deepEqual(pages.state.items, api.rows.slice(0, 20));
  assert.ok(states.every(({ pages }) => pages.length === 4));
});

test("the data of the pages repeats no row, wherever the rows are in it", async (t) => {
  let rows = tens(100).map((id) => row(id));
  const api = await realApi(t, async (request) => {
    const nodes = await (await pageOf(new Request(request.url), rows, { size: 3 })).json();
    const edges = nodes.map((node) => ({ node }));
    const body = { columns: ["a", "b", "c"], search: { edges, end: nodes.at(-1).id } };
    return tagged(request, json(body), ["rows"]);
  });
  const client = api.client();
  const items = ({ search }) => search.edges.map(({ node }) => node);
  const next = ({ search }) => `?after=${search.end}`;
  const { pages, load } = follow(t, client, "/rows", { items, next });
  await load(10);
  api.requests.length = 0;
  rows = [row(1), ...rows];
  await client.invalidate(["rows"]);
  await current(pages, rows);
  assert.ok(api.requests.length <= 11);
  assert.deepEqual(pages.state.pages.flatMap(items), pages.state.items);
  assert.ok(pages.state.pages.every(({ columns }) => columns.join() === "a,b,c"));
});

test("an optimistic update shows once on a row that two pages have", async (t) => {
  const { api, client, pages } = await loaded(t, 6);
  api.rows = CHANGES["a new first row"](api.rows);
  await client.invalidate(["rows"]);
  await current(pages, api.rows);
  const gate = api.gate(/60$/);
  const update = (rows) => rows.filter(({ id }) => id !== 60);
  const write = client.mutate("/rows/60", {
    method: "DELETE",
    optimistic: [{ request: "/rows?after=50", update }],
  });
  await until(() => pages.state.items.length === 30);
  assert.deepEqual(pages.state.items, update(api.rows).slice(0, 30));
  gate.open();
  await write;
});

test("a list that is read by POST is whole after a reload, though no body is stored", async (t) => {
  let rows = tens(40).map((id) => row(id));
  const api = await realApi(t, async (request) => {
    const { after } = await request.json();
    const page = rows.filter(({ id }) => id > after).slice(0, 3);
    return tagged(request, json(page), ["rows"]);
  });
  const bodyOf = (after) => JSON.stringify({ secret: "search text", after, size: 3 });
  const next = (page) => ({ body: bodyOf(page.at(-1).id) });
  const options = { method: "POST", read: true, body: bodyOf(0), next };
  const storage = memoryStorage();
  const client = api.client({ storage });
  const { pages, load } = follow(t, client, "/rows", options);
  await load(5);
  rows = [row(1), ...rows];
  await client.invalidate(["rows"]);
  await current(pages, rows);
  const { items } = pages.state;
  assert.equal(items.length, 16);
  await client.close();

  const cache = await storage.open("freshet:default");
  for (const key of await cache.keys()) {
    assert.doesNotMatch(await (await cache.match(key)).text(), /search text/);
  }
  const offline = api.client({
    storage,
    retry: false,
    fetch: () => Promise.reject(new TypeError()),
  });
  await follow(t, offline, "/rows", options).reach(ids(items));
});

test("a list whose pages overlap is whole when it is opened again, and after a reload", async (t) => {
  const storage = memoryStorage();
  const { api, client, pages, stop } = await loaded(t, 12, { storage });
  for (const change of Object.values(CHANGES).slice(0, 2)) api.rows = change(api.rows);
  await client.invalidate(["rows"]);
  await current(pages, api.rows);
  const { items } = pages.state;
  assert.equal(items.length, 62);
  stop();
  await Promise.resolve();
  assert.deepEqual(createPages(client, "/rows").state.items, items);
  await client.close();

  const gate = api.gate();
  const reloaded = follow(t, api.client({ storage }));
  await reloaded.reach(ids(items));
  gate.open();
  await reloaded.quiet();
  assert.deepEqual(reloaded.lists(), ["", ids(items).join()]);
});
