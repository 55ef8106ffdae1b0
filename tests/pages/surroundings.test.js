// APIs that were not written with this client in mind.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Hono } from "hono";
import { etag } from "hono/etag";
import { json, realApi } from "../support/api.js";
import { until } from "../support/until.js";
import { follow, ids, pagedApi, pageOf, row, tens } from "./support.js";

for (const cacheControl of ["no-cache", "no-store", "max-age=0, must-revalidate"]) {
  test(`under ${cacheControl}, a list that is opened again has all its pages in one step`, async (t) => {
    const api = await pagedApi(t, { count: 20, by: "cursor" });
    const { handler } = api;
    api.handler = async (request) => {
      const response = await handler(request);
      response.headers.set("cache-control", cacheControl);
      return response;
    };
    const client = api.client();
    const before = follow(t, client);
    await before.load(5);
    before.stop();
    await Promise.resolve();

    api.rows[9] = row(100, "edited");
    const gate = api.gate();
    const { pages, lists, quiet } = follow(t, client);
    await until(() => gate.held === 5);
    gate.open();
    await quiet();
    assert.deepEqual(lists(), ["", tens(10).join()]);
    assert.deepEqual(pages.state.items, api.rows.slice(0, 10));
  });
}

test("after clear, a list starts from its first page alone", async (t) => {
  const api = await pagedApi(t, { count: 20, by: "cursor" });
  const client = api.client();
  const before = follow(t, client);
  await before.load(5);
  before.stop();
  await client.clear();
  api.requests.length = 0;
  await follow(t, client).quiet();
  assert.deepEqual(api.requests.map(({ path }) => path), ["/rows"]);
});

for (const maker of ["tagged", "Hono"]) {
  test(`a Link that changes beside the same body is followed, with the ETags of ${maker}`, async (t) => {
    let rows = tens(4).map((id) => row(id));
    const answer = async (request) => {
      const response = await pageOf(request, rows, { by: "offset", size: 2 });
      const offset = new URL(request.url).searchParams.get("offset");
      return offset >= rows.length ? json({}, {}, 404) : response;
    };
    const hono = new Hono().use(etag()).get("/rows", async (c) => {
      const response = await answer(new Request(c.req.url));
      response.headers.delete("etag");
      return response;
    });
    const api = await realApi(t, maker === "Hono" ? hono.fetch : answer);
    const client = api.client();
    const { pages, load } = follow(t, client);
    await load(2);
    const become = async (count, expected) => {
      rows = tens(count).map((id) => row(id));
      await client.invalidate(["/rows", "rows"]);
      await until(() => {
        const { items, hasMore, error, fetching } = pages.state;
        return !fetching && !error && `${ids(items)} ${hasMore}` === expected;
      });
    };
    assert.equal(pages.state.hasMore, false);
    await become(5, "10,20,30,40 true");
    await become(4, "10,20,30,40 false");
    await become(2, "10,20 false");
    await become(3, "10,20 true");
  });
}

test("ids too large for a number drop no row, and give one warning", async (t) => {
  const warnings = [];
  const { warn } = console;
  console.warn = (message) => warnings.push(message);
  t.after(() => console.warn = warn);
  const body = '[{"id":9007199254740992,"n":1},{"id":9007199254740993,"n":2}]';
  const api = await realApi(t, () => new Response(body));
  const { pages, quiet } = follow(t, api.client());
  await quiet();
  await pages.refetch();
  assert.deepEqual(pages.state.items.map(({ n }) => n), [1, 2]);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /\/rows.*9007199254740992.*string/);
});
