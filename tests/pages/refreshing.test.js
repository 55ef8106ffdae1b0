import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { json } from "../support/api.js";
import { deferred, until } from "../support/until.js";
import { follow, ids, pagedApi, row, tens } from "./support.js";

async function loaded(t, count, shape, options) {
  const api = await pagedApi(t, shape);
  const client = api.client({ retry: 0 });
  const list = follow(t, client, "/rows", options);
  await list.load(count);
  api.requests.length = 0;
  list.states.splice(0, list.states.length - 1);
  return { api, client, ...list };
}

for (const by of ["cursor", "offset"]) {
  test(`by ${by}, an edit among 20 pages takes one round trip, and changes one row`, async (t) => {
    const { api, client, pages, quiet } = await loaded(t, 20, { count: 50, by });
    const before = pages.state.items;
    api.rows[39] = row(400, "edited");
    const gate = api.gate();
    client.invalidate(["rows"]);
    await until(() => gate.held === 20);
    gate.open();
    await quiet();
    assert.deepEqual(pages.state.items, api.rows.slice(0, 40));
    assert.deepEqual(ids(pages.state.items.filter((item) => !before.includes(item))), [400]);
    assert.equal(api.requests.length, 20);
  });
}

test("an edit shows without waiting for the other pages", async (t) => {
  const { api, client, pages } = await loaded(t, 3);
  api.rows[0] = row(10, "edited");
  const gate = api.gate(/offset/);
  client.invalidate(["rows"]);
  await until(() => pages.state.items[0].title === "edited");
  assert.equal(pages.state.fetching, true);
  gate.open();
});

test("rows that shift between pages do so in one step, and stay the same objects", async (t) => {
  const { api, client, pages, lists, quiet } = await loaded(t, 3, { count: 8 });
  const before = pages.state.items;
  api.rows.shift();
  const gate = api.gate(/rows$/);
  client.invalidate(["rows"]);
  await until(() => client.peek("/rows?offset=2")[0].id === 40);
  await until(() => client.peek("/rows?offset=4")[0].id === 60);
  gate.open();
  await quiet();
  assert.deepEqual(lists(), ["10,20,30,40,50,60", "20,30,40,50,60,70"]);
  assert.deepEqual(ids(pages.state.items.filter((item) => !before.includes(item))), [70]);
});

test("without stable cursors, the walk goes on in sequence only from the page whose link changed", async (t) => {
  const shape = { count: 12, by: "cursor" };
  const { api, client, lists, reach, quiet } = await loaded(t, 4, shape, { stableCursors: false });
  api.rows.splice(3, 0, row(35));
  client.invalidate(["rows"]);
  await reach([10, 20, 30, 35, 40, 50, 60, 70]);
  await quiet();
  assert.equal(lists().length, 2);
  // Whether the two old pages are asked for depends on how soon the list leaves them.
  const asked = api.requests.map(({ path }) => path).filter((path) => !/=(40|60)/.test(path));
  assert.deepEqual(asked.sort(), ["/rows", "/rows?after=20", "/rows?after=35", "/rows?after=50"]);

  const before = client.stats.requests;
  await client.invalidate(["rows"]);
  await until(() => client.stats.requests >= before + 4);
  await quiet();
  assert.equal(client.stats.requests, before + 4, "pages that left the list are still followed");
});

test("a list that gets shorter drops its last pages, even if they now answer 404", async (t) => {
  const { api, client, pages, lists, reach, quiet } = await loaded(t, 3);
  api.rows.length = 3;
  api.intercept = ({ url }) => url.endsWith("=4") ? json({}, {}, 404) : undefined;
  client.invalidate(["rows"]);
  await reach(tens(3));
  await quiet();
  assert.deepEqual([lists().length, pages.state.error, pages.state.hasMore], [2, undefined, false]);
});

test("a failed refresh keeps the whole list beside its error, until refetch mends it", async (t) => {
  const { api, pages, lists } = await loaded(t, 3, { count: 8 });
  api.rows.shift();
  api.intercept = ({ url }) => url.endsWith("=2") ? json({}, {}, 500) : undefined;
  await assert.rejects(pages.refetch(), { status: 500 });
  assert.deepEqual([pages.state.error.status, lists()], [500, [tens(6).join()]]);
  api.intercept = undefined;
  assert.deepEqual(ids(await pages.refetch()), tens(7).slice(1));
  assert.deepEqual([pages.state.error, lists().length], [undefined, 2]);
});

test("a 304 with new headers does not let a waiting page through", async (t) => {
  const { api, client, pages, lists, reach } = await loaded(t, 2);
  api.rows.shift();
  const { handler } = api;
  api.handler = async (request, n) => {
    const response = await handler(request);
    response.headers.set("x-serial", n);
    return response;
  };
  const gate = api.gate(/offset/);
  for (let round = 0; round < 2; round++) {
    client.invalidate(["rows"]);
    await until(() => api.count("/rows") > round);
    await client.request("/rows");
  }
  assert.deepEqual(ids(pages.state.items), tens(4));
  gate.open();
  await reach([20, 30, 40, 50]);
  assert.equal(lists().length, 2);
});

test("a page that is added during a refresh waits for it", async (t) => {
  const { api, client, pages, lists } = await loaded(t, 1);
  api.rows.shift();
  const gate = api.gate(/rows$/);
  client.invalidate(["rows"]);
  await until(() => gate.held);
  const more = pages.loadMore();
  await until(() => client.peek("/rows?offset=2"));
  gate.open();
  await more;
  assert.deepEqual(lists(), ["10,20", "20,30,40,50"]);
});

test("a list that is invalidated without a pause still moves on", async (t) => {
  const { api, client, pages } = await loaded(t, 3);
  api.rows.shift();
  api.intercept = () => void client.invalidate(["rows"]);
  client.invalidate(["rows"]);
  await until(() => pages.state.items[0].id === 20);
  api.intercept = undefined;
});

test("an optimistic update of a page shows at once, even while another page fails", async (t) => {
  const { api, client, pages, reach } = await loaded(t, 3);
  const verdict = deferred();
  api.intercept = ({ url, method }) => {
    if (method === "POST") return verdict.promise;
    return url.endsWith("=4") ? json({}, {}, 500) : undefined;
  };
  await pages.refetch().catch(() => {});
  const update = (rows) => [row(25), ...rows];
  const write = client.mutate("/new", { optimistic: [{ request: "/rows?offset=2", update }] });
  await reach([10, 20, 25, 30, 40, 50, 60]);
  verdict.resolve(json({}, {}, 400));
  await write.catch(() => {});
  await reach(tens(6));
});

test("by cursor, a list moves on although new first rows come faster than it can walk", async (t) => {
  const { api, client, pages, states } = await loaded(t, 4, { count: 12, by: "cursor" });
  api.intercept = ({ url }) => {
    if (!url.endsWith("/rows")) return sleep(60);
    api.rows.unshift(row(api.rows[0].id / 2));
    client.invalidate(["rows"]);
  };
  client.invalidate(["rows"]);
  await until(() => pages.state.items[0].id !== 10);
  api.intercept = undefined;
  assert.ok(states.every(({ items }) => items.length >= 8 && items.length < 10));
});

test("the cursor of an optimistic row is never sent", async (t) => {
  const api = await pagedApi(t, { by: "cursor" });
  const client = api.client();
  const { pages, load, reach } = follow(t, client, "/rows", {
    next: (rows) => `?after=${rows.at(-1).id}`,
  });
  await load(1);
  const verdict = deferred();
  api.intercept = ({ method }) => method === "POST" ? verdict.promise : undefined;
  const update = (rows) => [...rows, row("draft")];
  const write = client.mutate("/new", { optimistic: [{ request: "/rows", update }] });
  await reach([10, 20, "draft"]);
  await pages.loadMore();
  assert.deepEqual(ids(pages.state.items), [10, 20, "draft", 30, 40]);
  verdict.resolve(json({}, {}, 400));
  await write.catch(() => {});
});

test("a page that is no longer the user's to see ends the list, and the first one empties it", async (t) => {
  const { api, pages } = await loaded(t, 3);
  api.intercept = ({ url }) => url.endsWith("=2") ? json({}, {}, 403) : undefined;
  await assert.rejects(pages.refetch(), { status: 403 });
  assert.deepEqual([ids(pages.state.items), pages.state.status], [[10, 20], "success"]);
  api.intercept = () => json({}, {}, 401);
  await assert.rejects(pages.refetch(), { status: 401 });
  assert.deepEqual([pages.state.items, pages.state.status], [[], "error"]);
  api.intercept = undefined;
  assert.deepEqual(ids(await pages.refetch()), [10, 20]);
});

test("refreshInterval reads every page again", async (t) => {
  const api = await pagedApi(t);
  const { pages, load } = follow(t, api.client());
  await load(2);
  api.rows[3] = row(40, "edited");
  pages.update("/rows", { refreshInterval: 10 });
  await until(() => pages.state.items[3].title === "edited");
});
