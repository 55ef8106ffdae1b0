import assert from "node:assert/strict";
import { test } from "node:test";
import { createPages, createQuery, defineQuery, HttpError, loadQuery } from "../../mod.ts";
import { captureLog, clockedApi, FRESH, json, realApi } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { deferred, until } from "../support/until.js";
import { captureWarnings, follow, valuesApi } from "./support.js";

const team = () => ({ "/me": { team: 1 }, "/teams/1": "Red", "/teams/2": "Blue" });
const myTeam = (options) =>
  defineQuery(["team"], async ({ json }) => json(`/teams/${(await json("/me")).team}`), options);

test("a function runs again when a read changes, and leaves the reads that it no longer makes", async (t) => {
  const api = await valuesApi(t, team());
  const client = api.client();
  const seen = follow(t, client, myTeam());
  await seen.reach("Red");
  api.values["/me"] = { team: 2 };
  await client.invalidate(["me"]);
  await seen.reach("Blue");
  api.values["/teams/2"] = "Navy";
  await client.invalidate(["teams/*"]);
  await seen.reach("Navy");
  assert.deepEqual(seen.shown(), ["Red", "Blue", "Navy"]);
  assert.deepEqual(["/me", "/teams/1", "/teams/2"].map(api.count), [2, 1, 2]);
});

test("equal keys share one run, and a read is shared with a view of its URL", async (t) => {
  const api = await valuesApi(t, { "/a": 1 }, FRESH);
  const client = api.client();
  let runs = 0;
  const query = (filter) => defineQuery(["a", filter], ({ json }) => (runs++, json("/a")));
  const views = [query({ x: 1n, y: new Date(0) }), query({ y: new Date(0), x: 1n }), "/a"]
    .map((input) => follow(t, client, input));
  for (const view of views) await view.reach(1);
  assert.deepEqual([runs, api.requests.length], [1, 1]);
  await follow(t, client, query({ x: "1", y: new Date(0) })).reach(1);
  assert.equal(runs, 2);
});

test("a second mount has the result at once, of any type, and revalidates its reads", async (t) => {
  const api = await valuesApi(t, { "/a": 1 });
  const client = api.client();
  const query = () => defineQuery("set", async ({ json }) => new Set([await json("/a")]));
  const first = follow(t, client, query());
  await first.quiet();
  first.stop();
  await new Promise((resolve) => setTimeout(resolve));
  api.values["/a"] = 2;
  const second = follow(t, client, query());
  assert.deepEqual([[...second.states[0].data], second.states[0].stale], [[1], true]);
  await until(() => second.query.state.data.has(2) && !second.query.state.stale);
  assert.equal(api.requests.length, 2);
});

test("a result of undefined is a success", async (t) => {
  const api = await valuesApi(t, { "/a": [] });
  const seen = follow(t, api.client(), defineQuery("a", async ({ json }) => (await json("/a"))[0]));
  await seen.quiet();
  assert.deepEqual([seen.query.state.status, seen.query.state.error], ["success", undefined]);
});

test("after a reload the stored reads give the data offline, with the failure beside it", async (t) => {
  const api = await valuesApi(t, team());
  const storage = memoryStorage();
  const before = api.client({ storage });
  await follow(t, before, myTeam()).reach("Red");
  await before.close();
  let isOffline = true;
  const network = (request) => isOffline ? Promise.reject(new Error("offline")) : fetch(request);
  const seen = follow(t, api.client({ storage, retry: 0, fetch: network }), myTeam());
  assert.match((await seen.failure()).message, /offline/);
  assert.deepEqual([seen.query.state.data, seen.query.state.stale], ["Red", true]);
  isOffline = false;
  assert.equal(await seen.query.refetch(), "Red");
  assert.deepEqual([seen.query.state.error, seen.query.state.stale], [undefined, false]);
});

test("an optimistic update shows through the function, and is taken back", async (t) => {
  const api = await valuesApi(t, { "/count": { n: 1 } });
  const answer = deferred();
  api.write = () => answer.promise;
  const client = api.client();
  const seen = follow(
    t,
    client,
    defineQuery("n", async ({ json }) => (await json("/count")).n * 10),
  );
  await seen.reach(10);
  const optimistic = [{ request: "/count", update: ({ n }) => ({ n: n + 1 }) }];
  const written = client.mutate("/add", { optimistic });
  await seen.reach(20);
  answer.resolve(json(null, {}, 422));
  await written;
  await seen.reach(10);
});

test("a 404 takes the data away, a 500 leaves it, and both mend by themselves", async (t) => {
  const api = await valuesApi(t, { "/a": 1 });
  const client = api.client({ retry: 0 });
  const seen = follow(t, client, defineQuery("a", ({ json }) => json("/a")));
  await seen.reach(1);
  api.intercept = () => json(null, {}, 500);
  await client.invalidate(["a"]);
  assert.deepEqual([(await seen.failure()).status, seen.query.state.data], [500, 1]);
  api.intercept = () => json(null, {}, 404);
  await client.invalidate(["a"]);
  await until(() => seen.query.state.status === "error");
  assert.ok(seen.query.state.error instanceof HttpError);
  api.intercept = undefined;
  await client.invalidate(["a"]);
  await seen.reach(1);
  assert.equal(seen.query.state.error, undefined);
});

test("fetch gives any status to the function", async (t) => {
  const api = await valuesApi(t, {});
  const query = defineQuery("a", async ({ fetch }) => (await fetch("/a")).status);
  await follow(t, api.client(), query).reach(404);
});

test("a function that throws on a cached response is given the network's before it fails", async (t) => {
  const api = await valuesApi(t, { "/a": {} }, FRESH);
  const client = api.client();
  await client.request("/a");
  api.values["/a"] = { list: [1] };
  const seen = follow(t, client, defineQuery("a", async ({ json }) => (await json("/a")).list[0]));
  await seen.reach(1);
  assert.deepEqual(seen.states.filter(({ error }) => error), []);
});

test("what a function throws is the error, and a refetch runs its latest version", async (t) => {
  const api = await valuesApi(t, { "/a": 1 });
  const logged = captureLog(t);
  const query = (make) => defineQuery("a", async ({ json }) => make(await json("/a")));
  const seen = follow(t, api.client(), query(() => assert.fail("first")));
  assert.equal((await seen.failure()).message, "first");
  assert.equal(api.requests.length, 1);
  seen.query.update(query((a) => a + 1));
  assert.equal(await seen.query.refetch(), 2);
  seen.query.update(query(() => assert.fail("later")));
  await assert.rejects(seen.query.refetch(), /later/);
  assert.deepEqual([seen.query.state.data, logged.map(({ message }) => message)], [2, ["later"]]);
});

test("an older run never replaces a newer, and is told to stop", async (t) => {
  const api = await valuesApi(t, { "/a": 1 });
  const client = api.client();
  const slow = deferred();
  const signals = [];
  const query = defineQuery("a", async ({ json, signal }) => {
    const value = await json("/a");
    signals.push(signal);
    if (value === 1) await slow.promise;
    return value;
  });
  const seen = follow(t, client, query);
  await until(() => signals.length);
  api.values["/a"] = 2;
  await client.invalidate(["a"]);
  await seen.reach(2);
  slow.resolve();
  await seen.query.refetch();
  assert.deepEqual([seen.shown(), signals[0].aborted], [[2], true]);
});

test("steady changes do not keep a slow function from showing anything", async (t) => {
  const api = await valuesApi(t, { "/a": 0 });
  const client = api.client();
  const gates = [];
  const query = defineQuery("a", async ({ json }) => {
    const value = await json("/a");
    await (gates[value] = deferred()).promise;
    return value;
  });
  const seen = follow(t, client, query);
  await until(() => gates[0]);
  for (const value of [1, 2]) {
    api.values["/a"] = value;
    await client.invalidate(["a"]);
    await until(() => gates[value]);
  }
  gates[0].resolve();
  await until(() => seen.query.state.data === 0);
  assert.deepEqual([seen.query.state.stale, seen.query.state.fetching], [true, true]);
  gates[2].resolve();
  await seen.reach(2);
});

test("a write is an error even if the function catches it, and with read: true a POST is a read", async (t) => {
  const api = await realApi(t, async (request) => json(await request.json()));
  const client = api.client();
  const search = (key, method, options) =>
    defineQuery(
      key,
      ({ json }) => json("/search", { method, json: { q: 1 } }).catch(() => 0),
      options,
    );
  const refused = [search("post", "POST"), search("put", "PUT", { read: true })];
  for (const query of refused) {
    const { message } = await follow(t, client, query).failure();
    assert.match(message, /^Cannot (POST|PUT) \/search: the query \[".*"\] may only read/);
  }
  assert.equal(api.requests.length, 0);
  const asRequest = defineQuery("request", ({ json }) => {
    const init = { method: "POST", body: "[2]" };
    return json(new Request(`${api.url}/search`, init));
  }, { read: true });
  await follow(t, client, search("read", "POST", { read: true })).reach({ q: 1 });
  await follow(t, client, asRequest).reach([2]);
});

test("a query's options apply to each of its reads, under the read's own", async (t) => {
  const api = await realApi(t, ({ headers }) => json(headers.get("x-a") + headers.get("x-b")));
  const run = ({ json }) => Promise.all([json("/a"), json("/b", { headers: { "x-b": "own" } })]);
  const query = defineQuery("a", run, { headers: { "x-a": "a", "x-b": "b" } });
  await follow(t, api.client(), query, { select: (both) => both.join() }).reach("ab,aown");
});

test("a renewed Authorization keeps the cache, and an expired one is never shown as an error", async (t) => {
  const api = await valuesApi(t, { "/a": 1 }, { vary: "Authorization" });
  let token = "old";
  api.intercept = ({ headers }) =>
    headers.get("authorization") === token ? undefined : json(null, {}, 401);
  const query = defineQuery("a", ({ json }) => json("/a", { headers: { authorization: token } }));
  const storage = memoryStorage();
  const client = api.client({ storage });
  const seen = follow(t, client, query);
  await seen.reach(1);
  token = "new";
  api.values["/a"] = 2;
  await client.invalidate(["a"]);
  await seen.reach(2);
  assert.deepEqual(seen.states.filter(({ error }) => error), []);
  await client.close();

  token = "newer";
  const { release } = api.hold();
  const reloaded = follow(t, api.client({ storage }), query);
  await until(() => reloaded.query.state.data === 2);
  release();
  await reloaded.reach(2);
  assert.equal(api.requests.at(-1).headers.get("authorization"), "newer");
});

test("a token that is always refused is tried once more, however many queries share the read", async (t) => {
  const api = await valuesApi(t, { "/a": 1 });
  const client = api.client();
  let signatures = 0;
  const run = ({ json }) => json("/a", { headers: { authorization: `${signatures++}` } });
  const views = ["x", "y"].map((key) => follow(t, client, defineQuery(key, run)));
  for (const view of views) await view.reach(1);
  api.intercept = () => json(null, {}, 401);
  await client.invalidate(["a"]);
  await until(() => views.every(({ query }) => query.state.error && !query.state.fetching));
  assert.ok(api.requests.length <= 4, `${api.requests.length} requests`);
});

for (
  const [name, change] of [["setUser", (client) => client.setUser("bob")], [
    "clear",
    (client) => client.clear(),
  ]]
) {
  test(`after ${name}, neither a kept result nor a run under way shows the former user's data`, async (t) => {
    const api = await valuesApi(t, { "/me": "ann" });
    const client = api.client({ user: "ann" });
    const slow = deferred();
    const me = defineQuery("me", ({ json }) => json("/me"));
    let isWaiting = false;
    const late = defineQuery("late", async ({ json }) => {
      const user = await json("/me");
      isWaiting = true;
      return user === "ann" ? slow.promise.then(() => user) : user;
    });
    const views = [me, late].map((query) => follow(t, client, query));
    await until(() => isWaiting && views[0].query.state.data);
    api.values["/me"] = "bob";
    const changed = change(client);
    assert.equal(createQuery(client, me).state.data, undefined);
    slow.resolve();
    await changed;
    for (const view of views) await view.reach("bob");
    assert.deepEqual(views[1].shown(), ["bob"]);
  });
}

test("a function that reads nothing through its context gets one warning", async (t) => {
  const api = await valuesApi(t, {});
  const warnings = captureWarnings(t);
  const client = api.client();
  let count = 0;
  for (const id of [1, 2]) {
    const seen = follow(t, client, defineQuery(["plain", id], () => ++count));
    await seen.reach(2 * id - 1);
    assert.equal(await seen.query.refetch(), 2 * id);
  }
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /query \["plain",1\] read nothing through its context/);
});

test("keys differ by what their sets and maps hold, and by numbers that JSON lacks", async (t) => {
  const client = (await valuesApi(t, { "/a": 1 }, FRESH)).client();
  const parts = () => [
    ...[[], [1], [1, 2], [2, 1], [1n], [[1, 2]]].flatMap((list) => [list, new Set(list)]),
    ...[[], [[1, 2]], [[1, 3]], [[1, new Set([2])]]].map((entries) => new Map(entries)),
    ...[{}, null, NaN, Infinity, -Infinity],
  ];
  const query = (part, index) =>
    defineQuery(["part", { part }], ({ json }) => json("/a").then(() => index));
  const views = parts().map((part, index) => follow(t, client, query(part, index)));
  await until(() => views.every((view) => view.query.state.status === "success"));
  const indexes = [...parts().keys()];
  assert.deepEqual(views.map((view) => view.query.state.data), indexes);
  assert.deepEqual(parts().map((part) => createQuery(client, query(part)).state.data), indexes);
});

test("rows that hold dates, sets and maps keep their identity until those change", async (t) => {
  const row = (id, labels = ["a", "b"], votes = 1) => ({ id, labels, votes });
  const api = await valuesApi(t, { "/rows": [1, 2, 3, 4, 5].map((id) => row(id)) });
  const revive = ({ id, labels, votes }) => ({
    id,
    at: new Date(id),
    labels: new Set(labels),
    voters: new Map([["ann", { votes: 1 }], ["bob", { votes }]].slice(0, votes ? 2 : 1)),
  });
  const rows = defineQuery("rows", async ({ json }) => (await json("/rows")).map(revive));
  const seen = follow(t, api.client(), rows);
  await seen.reach(api.values["/rows"].map(revive));
  const before = seen.query.state.data;
  api.values["/rows"] = [row(1), row(2, ["a"]), row(3, ["b", "a"]), row(4, undefined, 2)];
  api.values["/rows"].push(row(5, undefined, 0));
  const after = await seen.query.refetch();
  assert.deepEqual(after, api.values["/rows"].map(revive));
  assert.deepEqual(after.filter((item) => before.includes(item)).map(({ id }) => id), [1]);
  assert.equal(after[3].voters.get("ann"), before[3].voters.get("ann"));
  assert.deepEqual(before[3], revive(row(4)));
});

test("bad keys, functions and options are refused by name", async (t) => {
  const client = (await valuesApi(t, {})).client();
  const run = () => {};
  for (
    const part of [new WeakMap(), new Set([run]), run, Symbol(), { nested: [new (class A {})()] }]
  ) {
    assert.throws(() => defineQuery(["a", part], run), /a key may hold only JSON/);
  }
  assert.throws(() => defineQuery({ queryKey: [] }, run), /key must be a string or an array/);
  assert.throws(() => defineQuery("a", "/a"), /run must be a function/);
  const query = defineQuery("a", run);
  assert.throws(() => createQuery(client, query, { transform: run }), /place of transform/);
  assert.throws(() => createPages(client, query), /Cannot read pages: .*defineQuery/);
});

test("staleTime and retry reach a function's reads, and onError hears each failure once", async (t) => {
  const api = clockedApi(t, ({ url }) => json(1, {}, url.endsWith("/down") ? 503 : 200));
  const heard = [];
  const client = api.client({ onError: (error) => heard.push(error.status ?? error.message) });
  const options = { staleTime: 60_000, retry: false };
  const read = (path) => defineQuery(path, ({ json }) => json(path), options);
  const broken = defineQuery("broken", async ({ json }) => assert.fail(`${await json("/b")}`));
  const [first] = [read("/a"), read("/down"), broken].map((query) => follow(t, client, query));
  await api.pass(10_000);
  first.stop();
  await api.pass(10_000);
  const second = follow(t, client, read("/a"));
  await api.pass(10_000);
  assert.deepEqual([second.states[0].data, api.count("/a"), api.count("/down")], [1, 1, 1]);
  assert.deepEqual(heard.sort(), ["1", 503]);
});

for (const isAccepted of [true, false]) {
  const outcome = isAccepted ? "and no view sees the 401" : "and only once";
  test(`a token that is renewed during the first read is tried, ${outcome}`, async (t) => {
    const renewed = deferred();
    const sent = [];
    const api = await realApi(t, async ({ headers }) => {
      sent.push(headers.get("authorization"));
      await renewed.promise;
      return isAccepted && sent.at(-1) === "new" ? json("Ann") : json(null, {}, 401);
    });
    const me = (authorization) =>
      defineQuery("me", ({ json }) => json("/me", { headers: { authorization } }));
    const seen = follow(t, api.client(), me("old"));
    await until(() => sent.length);
    seen.query.update(me("new"));
    renewed.resolve();
    await until(() => seen.query.state.status !== "loading");
    await seen.quiet();
    assert.deepEqual(sent, ["old", "new"]);
    assert.equal(seen.query.state.data, isAccepted ? "Ann" : undefined);
    assert.equal(seen.states.some(({ error }) => error?.status === 401), !isAccepted);
  });
}

test("a refused token is not sent twice, and an invalidation finds a later one", async (t) => {
  const sent = [];
  const api = await realApi(t, ({ headers }) => {
    sent.push(headers.get("authorization"));
    return sent.at(-1) === "new" ? json("Ann") : json(null, {}, 401);
  });
  let authorization = "old";
  const me = defineQuery("me", ({ json }) => json("/me", { headers: { authorization } }));
  const client = api.client();
  const seen = follow(t, client, me);
  await seen.failure();
  assert.deepEqual(sent, ["old"]);
  authorization = "new";
  await client.invalidate(["/me"]);
  await seen.reach("Ann");
});

/** A clocked server that gives each path its `values`, or its `statuses`, and a client of it. */
function reportingApi(t, values, statuses = {}) {
  const api = clockedApi(t, (request) => {
    const path = new URL(request.url).pathname;
    return json(values[path] ?? null, {}, request.method === "GET" && statuses[path] || 200);
  });
  const heard = [];
  const onError = (error) => heard.push(error.status ?? error.message);
  return { api, heard, client: api.client({ retry: false, onError }) };
}

const withDraft = (make = (issue) => issue) =>
  defineQuery("page", async ({ fetch, json }) => {
    await fetch("/draft");
    return make(await json("/issue"));
  });

test("a refused read whose key changes with each run is made only once more", async (t) => {
  let count = 0;
  // A loop would end here, and not hang the test.
  const api = await realApi(t, () => json(null, {}, count < 10 ? 403 : 404));
  const headers = { authorization: "token" };
  const me = defineQuery("me", ({ json }) => json(`/me?nonce=${count++}`, { headers }));
  assert.equal((await follow(t, api.client(), me).failure()).status, 403);
  await assert.rejects(loadQuery(api.client(), me), { status: 403 });
  assert.equal(api.requests.length, 4);
});

test("onError hears a 401 only if a new token does not cure it", async (t) => {
  let [token, accepted] = ["a", "a"];
  const api = clockedApi(
    t,
    ({ headers }) => json(accepted, {}, headers.get("authorization") === accepted ? 200 : 401),
  );
  const heard = [];
  const client = api.client({ onError: ({ status }) => heard.push(status) });
  const me = defineQuery("me", ({ json }) => json("/me", { headers: { authorization: token } }));
  const { query } = follow(t, client, me);
  await api.pass(1000);
  token = accepted = "b";
  client.invalidate(["/me"]);
  await api.pass(1000);
  assert.deepEqual([query.state.data, heard], ["b", []]);
  [token, accepted] = ["c", "d"];
  client.invalidate(["/me"]);
  await api.pass(1000);
  assert.deepEqual(heard, [401]);
});

test("onError hears nothing of a failure that the function handles", async (t) => {
  const { api, client, heard } = reportingApi(t, { "/issue": 1 }, { "/draft": 404 });
  loadQuery(client, withDraft());
  await api.pass(1000);
  const { query } = follow(t, client, withDraft());
  await api.pass(1000);
  client.mutate("/draft", { awaitRefetch: true });
  await api.pass(1000);
  assert.deepEqual([query.state.data, heard], [1, []]);
});

test("onError hears a failed read once, however many queries show it", async (t) => {
  const statuses = { "/gone": 404 };
  const { api, client, heard } = reportingApi(t, { "/a": 1 }, statuses);
  const read = (key, path) => defineQuery(key, ({ json }) => json(path));
  for (const key of ["x", "y"]) follow(t, client, read(key, "/a"));
  await api.pass(1000);
  for (const status of [500, 403]) {
    statuses["/a"] = status;
    client.invalidate(["/a"]);
    await api.pass(1000);
  }
  loadQuery(client, read("z", "/gone")).catch(() => {});
  await api.pass(1000);
  assert.deepEqual(heard, [500, 403, 404]);
});

test("a result that was made in spite of a refusal is there on the first render", async (t) => {
  const { api, client } = reportingApi(t, { "/issue": 1 }, { "/draft": 401 });
  loadQuery(client, withDraft());
  await api.pass(1000);
  for (const count of [2, 3]) {
    const { states, stop } = follow(t, client, withDraft());
    await api.pass(1000);
    assert.deepEqual([states[0].data, states[0].stale, api.count("/draft")], [1, true, count]);
    stop();
    await api.pass(10_000);
  }
});

for (const isRemounted of [false, true]) {
  const when = isRemounted ? "on a later mount" : "later";
  test(`a handled 404 is not blamed for what the function throws ${when}`, async (t) => {
    const { api, client, heard } = reportingApi(t, { "/issue": 1 }, { "/draft": 404 });
    captureLog(t);
    let isBroken = false;
    const page = withDraft((issue) => isBroken ? assert.fail("own") : issue);
    let seen = follow(t, client, page);
    await api.pass(1000);
    isBroken = true;
    if (isRemounted) {
      seen.stop();
      await api.pass(10_000);
      seen = follow(t, client, page);
    } else seen.query.refetch().catch(() => {});
    await api.pass(1000);
    assert.deepEqual([seen.query.state.data, seen.query.state.error.message], [1, "own"]);
    assert.deepEqual(heard, ["own"]);
  });
}

test("awaitRefetch waits until a function shows the new data", async (t) => {
  const api = await valuesApi(t, team());
  const client = api.client();
  const seen = follow(t, client, myTeam());
  await seen.reach("Red");
  api.values["/me"] = { team: 2 };
  await client.mutate("/me", { awaitRefetch: true });
  assert.equal(seen.query.state.data, "Blue");
});

for (const end of ["a timeout", "an unmount", "an abort", "a change of user"]) {
  test(`awaitRefetch waits for a function that never finishes only until ${end}`, async (t) => {
    const values = { "/a": 1 };
    const { api, client } = reportingApi(t, values);
    const stuck = async ({ json }) => await json("/a") === 1 || new Promise(() => {});
    const { stop } = follow(t, client, defineQuery("a", stuck));
    await api.pass(1000);
    values["/a"] = 2;
    const controller = new AbortController();
    const settled = [];
    for (const path of ["/a", "/other"]) {
      client.mutate(path, { awaitRefetch: true, signal: controller.signal })
        .then(() => settled.push(path));
    }
    await api.pass(1000);
    assert.deepEqual(settled, ["/other"]);
    if (end === "an unmount") stop();
    if (end === "an abort") controller.abort();
    if (end === "a change of user") client.setUser("bob");
    await api.pass(end === "a timeout" ? 10_000 : 2000);
    assert.deepEqual(settled, ["/other", "/a"]);
  });
}

test("a view's option that is undefined leaves the query's own", async (t) => {
  const { api, client } = reportingApi(t, { "/a": 1 });
  const query = defineQuery("a", ({ json }) => json("/a"), { staleTime: 60_000 });
  for (let mounts = 0; mounts < 2; mounts++) {
    const { stop } = follow(t, client, query, { staleTime: undefined });
    await api.pass(1000);
    stop();
    await api.pass(10_000);
  }
  assert.equal(api.count("/a"), 1);
});
