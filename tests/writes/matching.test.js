import assert from "node:assert/strict";
import { test } from "node:test";
import { createOutbox, createPages } from "../../mod.ts";
import { captureLog, clockedApi, FRESH, get, json, realApi, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { deferred, until } from "../support/until.js";

const mark = (data) => ({ ...data, marked: true });

/** Reads say whether a write was applied. Writes wait for `api.finish(status)`. */
function setup(t, options) {
  const verdict = deferred();
  const api = clockedApi(t, async (request) => {
    if (request.method !== "GET") {
      const status = await verdict.promise;
      api.isApplied = status === 200;
      return json(null, {}, status);
    }
    const tags = request.url.includes("issues") ? "issues" : "other";
    return json(
      api.isApplied ? { marked: true } : {},
      { ...FRESH, "cache-tags": tags },
      api.status,
    );
  });
  api.finish = verdict.resolve;
  const client = api.client(options);
  const observe = (...paths) => paths.map((path) => watch(client.fetch(path).json()));
  return { api, client, observe };
}

const PATHS = ["/issues", "/issues?page=2", "/issues/7", "/users"];

for (
  const [match, expected] of [
    ["issues", [true, true, true, false]],
    ["/issues*", [true, true, true, false]],
    ["/issues", [true, true, false, false]],
    ["/issues?page=2", [false, true, false, false]],
    ["*s/7", [false, false, true, false]],
    ["http://api.test/issues/*", [false, false, true, false]],
  ]
) {
  test(`an update that matches ${match} changes those reads, and has them read again`, async (t) => {
    const { api, client, observe } = setup(t);
    const views = observe(...PATHS);
    await api.pass();
    client.mutate("/write", { optimistic: [{ match, update: mark }] });
    assert.deepEqual(views.map(({ values }) => !!values.at(-1).marked), expected);
    assert.deepEqual(PATHS.map((path) => !!client.peek(path).marked), expected);
    api.finish(200);
    await api.pass(1000);
    assert.deepEqual(PATHS.map((path) => api.count(path) === 2), expected);
    assert.ok(views.every(({ infos }) => infos.at(-1).source === "network"));
  });

  test(`invalidates: ["${match}"] has those reads read again`, async (t) => {
    const { api, client, observe } = setup(t);
    observe(...PATHS);
    await api.pass();
    api.finish(200);
    client.mutate("/write", { invalidates: [match] });
    await api.pass(1000);
    assert.deepEqual(PATHS.map((path) => api.count(path) === 2), expected);
    await client.invalidate([match]);
    await api.pass(1000);
    assert.deepEqual(PATHS.map((path) => api.count(path) === 3), expected);
  });
}

test("a write reaches the stored reads of its path with any query, after a reload", async (t) => {
  const storage = memoryStorage();
  const api = await realApi(t, (_, n) => json(n, FRESH));
  const first = api.client({ storage });
  await get(first, "/caf%C3%A9s?page=2");
  await first.mutate("/write", { invalidates: ["/cafés"] });
  await first.close();
  assert.equal(await get(api.client({ storage }), "/caf%C3%A9s?page=2"), 3);
});

test("a pattern finds reads that begin after patterns were first used, however many", async (t) => {
  const { api, client, observe } = setup(t);
  observe("/issues/0");
  await api.pass();
  await client.invalidate(["/none*"]);
  for (const count of [3, 1100]) {
    const paths = Array.from({ length: count }, (_, index) => `/issues/${count}-${index}`);
    const views = observe(...paths);
    await api.pass();
    client.mutate("/write", { optimistic: [{ match: `/issues/${count}-*`, update: mark }] });
    assert.ok(views.every(({ values }) => values.at(-1).marked));
  }
  assert.deepEqual(client.peek("/issues/0"), {});
});

test("it reaches a read that begins later, is given its URL, and goes with a refusal", async (t) => {
  const { api, client, observe } = setup(t);
  client.mutate("/write", { optimistic: [{ match: "issues", update: (_, { url }) => url }] });
  const [view] = observe("/issues?page=3");
  await api.pass();
  api.finish(409);
  await api.pass();
  assert.deepEqual([view.values, client.stats.errors], [["http://api.test/issues?page=3", {}], 0]);
});

test("a stale entry that is opened after the write shows its update until it is read", async (t) => {
  const { api, client, observe } = setup(t);
  observe("/issues");
  client.preload(["/issues/7"]);
  await api.pass();
  client.mutate("/write", { optimistic: [{ match: "issues", update: mark }] });
  api.finish(200);
  await api.pass(1000);
  const [view] = observe("/issues/7");
  await api.pass();
  assert.deepEqual(view.values, [{ marked: true }, { marked: true }]);
  assert.deepEqual(view.infos.map(({ source }) => source), ["optimistic", "network"]);
});

test("it goes from a read whose refetch is refused", async (t) => {
  const { api, client, observe } = setup(t);
  const [view] = observe("/issues");
  await api.pass();
  client.mutate("/write", { optimistic: [{ match: "issues", update: mark }] });
  api.status = 400;
  api.finish(200);
  await api.pass(1000);
  assert.deepEqual([view.values, view.errors[0].status], [[{}, { marked: true }, {}], 400]);
});

test("an update that throws on one read spoils no other read, and no other update", async (t) => {
  const logged = captureLog(t);
  const { api, client, observe } = setup(t);
  const views = observe("/issues", "/issues/7");
  await api.pass();
  const update = (data, { url }) => {
    data.first = true;
    if (url.endsWith("/issues")) throw new Error("not an issue");
  };
  client.mutate("/write", {
    optimistic: [{ match: "issues", update }, { match: "/*", update: mark }],
  });
  assert.deepEqual(views.map(({ values }) => values.at(-1)), [{ marked: true }, {
    first: true,
    marked: true,
  }]);
  assert.deepEqual(logged.map(({ message }) => message), ["not an issue"]);
});

test("updates apply in order, however they name the read, and once each", async (t) => {
  const { api, client, observe } = setup(t);
  observe("/issues");
  await api.pass();
  const targets = [{ match: "/issues*" }, { request: "/issues" }, { match: "*" }, {
    match: "issues",
  }];
  for (const [index, target] of targets.entries()) {
    const update = ({ order = "" }) => ({ order: order + index });
    client.mutate("/write", { optimistic: [{ ...target, update }] });
  }
  assert.deepEqual(client.peek("/issues"), { order: "0123" });
});

test("finished updates pile up neither on a stale entry nor at the cost of a view", async (t) => {
  const { api, client, observe } = setup(t);
  const [view] = observe("/issues");
  client.preload(["/issues/7"]);
  await api.pass();
  api.finish(200);
  const update = ({ count = 0 }) => ({ count: count + 1 });
  const write = () => client.mutate("/write", { optimistic: [{ match: "issues", update }] });
  const { handler } = api;
  const refetch = deferred();
  api.handler = async (
    request,
  ) => (request.method === "GET" && await refetch.promise, handler(request));
  for (let count = 0; count < 150; count++) await write();
  assert.deepEqual(view.values.at(-1), { count: 150 });
  refetch.resolve();
  await api.pass(1000);
  await write();
  assert.deepEqual(client.peek("/issues/7"), { count: 100 });
});

test("a pending edit on page 2 of a list by cursor stays when a new first row comes", async (t) => {
  const rows = [4, 3, 2, 1].map((id) => ({ id, title: "old" }));
  const verdict = deferred();
  const api = await realApi(t, async (request) => {
    if (request.method !== "GET") return json(null, {}, await verdict.promise);
    const after = Number(new URL(request.url).searchParams.get("after") ?? Infinity);
    const page = rows.filter(({ id }) => id < after).slice(0, 2);
    const link = page.at(-1).id > 1 ? { link: `</rows?after=${page.at(-1).id}>; rel="next"` } : {};
    return json(page, { "cache-tags": "rows", ...link });
  });
  const client = api.client();
  const list = createPages(client, "/rows");
  const titles = [];
  t.after(list.subscribe(({ items }) => titles.push(items.find(({ id }) => id === 2)?.title)));
  await until(() => list.state.hasMore);
  await list.loadMore();
  const update = (page) => page.map((row) => row.id === 2 ? { ...row, title: "new" } : row);
  const done = client.mutate("/write", { optimistic: [{ match: "/rows", update }] });
  await until(() => titles.at(-1) === "new");
  rows.unshift({ id: 5, title: "old" });
  await client.invalidate(["rows"]);
  await until(() => list.state.items[0].id === 5 && !list.state.fetching);
  assert.deepEqual([...new Set(titles.slice(titles.indexOf("new")))], ["new"]);
  verdict.resolve(409);
  await done;
  await until(() => titles.at(-1) === "old");
});

test("an outbox's update matches after a reload, on a read that it never saw", async (t) => {
  const storage = memoryStorage();
  const api = await realApi(t, () => json({}, { "cache-tags": "issues" }));
  const offline = (request) =>
    request.method === "GET" ? fetch(request) : Promise.reject(new TypeError("offline"));
  const definitions = {
    mark: (by) => ({
      url: "/write",
      optimistic: [{ match: "issues", update: (_, { url }) => [by, url] }],
    }),
  };
  const first = api.client({ storage, fetch: offline });
  await createOutbox(first, definitions).send("mark", "ann");
  await first.close();
  const second = api.client({ storage, fetch: offline });
  createOutbox(second, definitions);
  await watch(second.fetch("/issues/7").json()).reach(["ann", `${api.url}/issues/7`]);
});

test("a bad match is refused before anything is sent", async (t) => {
  const { api, client } = setup(t);
  for (
    const [optimistic, message] of [
      [[{ match: /issues/, update: mark }], /match must be a string/],
      [[{ match: "", update: mark }], /must name its request or have a match/],
      [[{ match: "a", request: "/a", update: mark }], /received both/],
      [[null], /update must be a function/],
      [{ match: "a", update: mark }, /optimistic must be an array/],
    ]
  ) await assert.rejects(client.mutate("/write", { optimistic }), message);
  assert.equal(api.requests.length, 0);
});
