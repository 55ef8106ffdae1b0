import assert from "node:assert/strict";
import { test } from "node:test";
import { createPages } from "../../mod.ts";
import { clockedApi, json } from "../support/api.js";
import { ids, pageOf, row, tens } from "./support.js";

/** A subscribed list of `api.rows`, in pages of two. `api.status` fails all but the first. */
async function openList(t, by) {
  const api = clockedApi(
    t,
    (request) =>
      api.status && request.url.includes("?")
        ? json({}, {}, api.status)
        : pageOf(request, api.rows, { by, size: 2 }),
  );
  api.rows = tens(10).map((id) => row(id));
  const pages = createPages(api.client(), "/rows");
  const lists = new Set();
  const stop = pages.subscribe(({ items }) => lists.add(ids(items).join()));
  const { pass } = api;
  await pass(1);
  const loadMore = () => Promise.all([pages.loadMore(), pass(1)]);
  return { api, pages, lists, stop, pass, loadMore };
}

for (const status of [500, 403]) {
  test(`calling loadMore again on each ${status} backs off, and goes on once it is over`, async (t) => {
    const { api, pages, stop, pass } = await openList(t, "cursor");
    api.status = status;
    const leave = pages.subscribe(({ hasMore, loadingMore }) => {
      if (hasMore && !loadingMore && api.requests.length < 50) queueMicrotask(pages.loadMore);
    });
    await pass(10_000);
    const tries = api.requests.filter(({ path }) => path.includes("?")).length;
    assert.ok(tries === 6 || tries === 7, `${tries} tries`);
    assert.deepEqual([ids(pages.state.items), pages.state.error.status], [tens(2), status]);
    api.status = undefined;
    await pass(30_000);
    assert.deepEqual([ids(pages.state.items), pages.state.error], [tens(10), undefined]);
    leave();
    stop();
  });
}

test("a loadMore that waits out a failure ends with its list", async (t) => {
  const { api, pages, stop, loadMore } = await openList(t, "cursor");
  api.status = 500;
  await loadMore();
  await loadMore();
  const waiting = pages.loadMore();
  assert.equal(pages.state.loadingMore, true);
  pages.update(null);
  await api.pass(1000);
  await waiting;
  stop();
});

const CHANGES = [
  ["removal", (rows) => rows.shift(), "20,30,40,50,60,70"],
  ["addition", (rows) => rows.unshift(row(5)), "5,10,20,30,40,50"],
];

for (const [name, change, expected] of CHANGES) {
  test(`by offset, loadMore misses no row after an unannounced ${name}`, async (t) => {
    const { api, lists, stop, pass, loadMore } = await openList(t, "offset");
    await loadMore();
    await pass(6000);
    change(api.rows);
    await loadMore();
    assert.deepEqual([...lists], ["", "10,20", "10,20,30,40", expected]);
    stop();
  });
}

for (const [by, count] of [["offset", 2], ["cursor", 1]]) {
  test(`by ${by}, a late loadMore of an unchanged list takes ${count} requests`, async (t) => {
    const { api, pages, stop, pass, loadMore } = await openList(t, by);
    await loadMore();
    await pass(6000);
    await loadMore();
    assert.deepEqual([ids(pages.state.items), api.requests.length], [tens(6), 2 + count]);
    stop();
  });
}
