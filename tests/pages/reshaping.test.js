// A list by cursor whose rows have moved: beside optimistic updates, on a refetch, and reopened.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createPages } from "../../mod.ts";
import { tagged } from "../../server.ts";
import { clockedApi, json } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { follow, ids, pageOf, row, tens } from "./support.js";

/** Four loaded pages of three rows, on a fake clock. Each answer takes 100 ms. */
async function setup(t, page = (request, rows) => pageOf(request, rows, { size: 3 })) {
  const storage = memoryStorage();
  const site = { rows: tens(60).map((id) => row(id)) };
  const api = clockedApi(t, async (request) => {
    const response = request.method === "GET" ? await page(request, site.rows) : json({});
    await new Promise((resolve) => setTimeout(resolve, 100));
    return response;
  });
  const open = async () => {
    site.client = api.client({ storage, retry: 0 });
    Object.assign(site, follow(t, site.client));
    await api.pass(2000);
  };
  await open();
  while (site.pages.state.pages.length < 4) {
    await Promise.all([site.pages.loadMore(), api.pass(1000)]);
  }
  return Object.assign(site, {
    api,
    shown: () => ids(site.pages.state.items),
    async change(change, wait = 2000) {
      site.rows = change(site.rows);
      site.client.invalidate(["rows"]);
      await api.pass(wait);
    },
    async reload() {
      await Promise.all([site.client.close(), api.pass(1000)]);
      await open();
    },
    async goBack() {
      site.stop();
      await api.pass(100);
      return ids(createPages(site.client, "/rows").state.items);
    },
  });
}

const assertNoGap = (shown, rows) => assert.deepEqual(shown, ids(rows).slice(0, shown.length));

test("after a deleted row the list is whole on Back, after a reload, and on Back again", async (t) => {
  const site = await setup(t);
  await site.change((rows) => rows.slice(1));
  const shown = site.shown();
  assert.equal(shown.length, 11);
  assert.deepEqual(await site.goBack(), shown);
  await site.reload();
  assert.deepEqual(site.shown(), shown);
  assert.deepEqual(await site.goBack(), shown);
});

test("an optimistic update does not let through a page whose rows wait to move", async (t) => {
  const site = await setup(t);
  await site.change((rows) => [row(1), ...rows], 150);
  const update = (rows) => rows.map(({ id }) => row(id, "liked"));
  site.client.mutate("/like", { optimistic: [{ request: "/rows", update }] });
  await site.api.pass(10);
  assertNoGap(site.shown().filter((id) => id !== 1), site.rows.slice(1));
  await site.api.pass(2000);
  assertNoGap(site.shown(), site.rows);
});

test("a row that an optimistic update moves to an overlapping page stays in the list", async (t) => {
  const site = await setup(t);
  await site.change((rows) => rows.slice(1));
  const without = (rows) => rows.filter(({ id }) => id !== 50);
  site.client.mutate("/bump", {
    optimistic: [
      { request: "/rows", update: (rows) => [row(50), ...without(rows)] },
      { request: "/rows?after=30", update: without },
    ],
  });
  await site.api.pass(20);
  assert.deepEqual(site.shown().slice(0, 5), [50, 20, 30, 40, 60]);
});

test("refetch also reads a cached page that a new link leads to", async (t) => {
  const site = await setup(t, async (request, rows) => {
    const response = await pageOf(request, rows, { size: 3 });
    response.headers.set("cache-control", "max-age=3600");
    return response;
  });
  const { rows } = site;
  const changes = [[row(1), ...rows], rows, [row(2), ...rows.toSpliced(2, 0, row(25))]];
  for (site.rows of changes) {
    await Promise.all([site.pages.refetch(), site.api.pass(1000)]);
    assertNoGap(site.shown(), site.rows);
  }
});

test("a reload remembers that the cursors read a snapshot", async (t) => {
  const snapshots = [];
  const site = await setup(t, (request, rows) => {
    if (!snapshots.includes(rows)) snapshots.push(rows);
    const query = new URL(request.url).searchParams;
    const [snapshot, at] = [query.get("in") ?? snapshots.length - 1, Number(query.get("at"))];
    const link = `<?in=${snapshot}&at=${at + 3}>; rel="next"`;
    return tagged(request, json(snapshots[snapshot].slice(at, at + 3), { link }), ["rows"]);
  });
  await site.change((rows) => rows.filter(({ id }) => id !== 90));
  await site.reload();
  await site.change((rows) => [row(1), ...rows.filter(({ id }) => id !== 70)]);
  assertNoGap(site.shown(), site.rows);
});
