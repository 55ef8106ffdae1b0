import assert from "node:assert/strict";
import { test } from "node:test";
import { createQuery } from "../../mod.ts";
import { captureLog, clockedApi, FRESH, json, realApi, validated } from "../support/api.js";
import { until } from "../support/until.js";

function describe({ status, data, error, stale, fetching }) {
  return [status, data, error?.status ?? error?.name, stale && "stale", fetching && "fetching"]
    .filter(Boolean).join(" ");
}

/** Subscribes, and keeps each state as text. `await seen.reach(text)` waits until it is the last. */
function follow(t, { subscribe }) {
  const seen = { texts: [], reach: (text) => until(() => seen.texts.at(-1) === text) };
  seen.stop = subscribe((state) => seen.texts.push(describe(state)));
  t.after(seen.stop);
  return seen;
}

const pathOf = ({ url }) => new URL(url).pathname;

test("a query reads only while it has a subscriber, whom it calls at once", async (t) => {
  const api = clockedApi(t, (_, n) => json(n));
  const client = api.client();
  const query = createQuery(client, "/a");
  assert.equal(query.state, query.state);
  await api.pass(10_000);
  assert.equal(api.requests.length, 0);

  const seen = follow(t, query);
  assert.deepEqual(seen.texts, ["loading fetching"]);
  await api.pass(1000);
  client.invalidate(["/a"]);
  await api.pass(1000);
  assert.deepEqual(seen.texts.slice(1), ["success 1", "success 1 fetching", "success 2"]);

  seen.stop();
  await api.pass(10_000);
  client.invalidate(["/a"]);
  await api.pass(10_000);
  assert.deepEqual([api.requests.length, api.clock.countTimers()], [2, 0]);
  await Promise.all([follow(t, query), api.pass(1000)]);
  assert.equal(query.state.data, 3);
});

test("a memory hit is in the first state, and a 304 ends its staleness", async (t) => {
  const api = await realApi(t, (request) => validated(request, "A"));
  const client = api.client();
  await new Promise((resolve) => {
    const stop = client.fetch("/a").observe(() => resolve(stop()));
  });
  const query = createQuery(client, "/a");
  assert.equal(query.state.data, "A");
  const seen = follow(t, query);
  await seen.reach("success A");
  assert.deepEqual(seen.texts, ["success A stale fetching", "success A"]);
});

test("a null input is idle, and has nothing to refetch", async (t) => {
  const api = await realApi(t, () => json("A"));
  const query = createQuery(api.client(), null);
  const seen = follow(t, query);
  await assert.rejects(query.refetch(), /Cannot refetch: the input is null/);
  assert.deepEqual([seen.texts, api.requests], [["idle"], []]);
  query.update("/a");
  await seen.reach("success A");
  query.update(null);
  assert.equal(seen.texts.at(-1), "idle");
});

test("refetch asks however fresh the data, with or without a subscriber", async (t) => {
  const api = await realApi(t, (_, n) => json(n, FRESH));
  const client = api.client();
  await client.preload(["/a"]);
  const { refetch } = createQuery(client, "/a", {
    transform: (response) => response.json(),
    select: (n) => n * 10,
  });
  assert.deepEqual([await refetch(), await refetch()], [20, 30]);
});

for (
  const [name, fail, kind] of [
    ["400", () => json(null, {}, 400), "400"],
    ["500", () => json(null, {}, 500), "500"],
    ["no answer", () => Promise.reject(new TypeError("offline")), "RequestError"],
    ["a page", () => new Response("<p>", { headers: { "content-type": "text/html" } }), "200"],
  ]
) {
  test(`a refresh that gets ${name} keeps the data, and a 304 then ends the error`, async (t) => {
    captureLog(t);
    const answer = (request) => validated(request, "A");
    const api = clockedApi(t, answer);
    const query = createQuery(api.client({ retry: 0 }), "/a");
    follow(t, query);
    await api.pass(100);
    api.handler = fail;
    const failure = query.refetch().then(() => undefined, (error) => error);
    await api.pass(100);
    assert.equal(await failure, query.state.error);
    assert.equal(describe(query.state), `success A ${kind} stale`);
    api.handler = answer;
    query.refetch();
    await api.pass(100);
    assert.equal(describe(query.state), "success A");
  });
}

test("a 403 takes the data away, and the query goes on following", async (t) => {
  const api = await realApi(t, (_, n) => json(n, {}, n === 2 ? 403 : 200));
  const client = api.client();
  const seen = follow(t, createQuery(client, "/a"));
  await seen.reach("success 1");
  await client.invalidate(["/a"]);
  await seen.reach("error 403");
  await client.invalidate(["/a"]);
  await seen.reach("success 3");
});

test("keepPrevious bridges a change of input, but not a failure or a clear", async (t) => {
  const api = await realApi(t, (request) => json("A", {}, pathOf(request) === "/bad" ? 404 : 200));
  const client = api.client();
  const query = createQuery(client, "/a", { keepPrevious: true });
  const seen = follow(t, query);
  await seen.reach("success A");
  query.update("/bad");
  assert.equal(seen.texts.at(-1), "success A stale fetching");
  await seen.reach("error 404");

  query.update("/a");
  await seen.reach("success A");
  const gates = [api.hold(), api.hold()];
  query.update("/b");
  await gates[0].arrived;
  await client.clear();
  assert.equal(describe(query.state), "loading fetching");
  for (const gate of gates) gate.release();
  await seen.reach("success A");
});

test("after clear() a query reads again, and after close() it has an error", async (t) => {
  const api = await realApi(t, (_, n) => json(n, FRESH));
  const client = api.client();
  const query = createQuery(client, "/a");
  const seen = follow(t, query);
  await seen.reach("success 1");
  await client.clear();
  await seen.reach("success 2");
  assert.deepEqual(seen.texts.slice(-2), ["loading fetching", "success 2"]);
  await client.close();
  await until(() => query.state.status === "error");
  assert.match(query.state.error.message, /closed/);
});

test("a signal cancels a first load that nobody else waits for", async (t) => {
  const signals = [];
  const api = clockedApi(t, ({ signal }) => new Promise(() => signals.push(signal)));
  const client = api.client();
  const abort = new AbortController();
  const queries = ["/alone", "/shared"].map((url) =>
    createQuery(client, url, { signal: abort.signal })
  );
  for (const query of [...queries, createQuery(client, "/shared")]) follow(t, query);
  await api.pass(10);
  abort.abort();
  await api.pass(10);
  assert.deepEqual(queries.map(({ state }) => state.error.name), ["AbortError", "AbortError"]);
  assert.deepEqual(signals.map(({ aborted }) => aborted), [true, false]);
});

test("update with other functions applies them to the data at hand", async (t) => {
  const api = await realApi(t, () => json({ title: "T", body: "B" }, FRESH));
  const field = (name) => async (response) => (await response.json())[name];
  const query = createQuery(api.client(), "/a", { transform: field("title") });
  const seen = follow(t, query);
  await seen.reach("success T");
  query.update("/a", { transform: field("body") });
  await seen.reach("success B");
  query.update("/a", { select: ({ title, body }) => title + body });
  await seen.reach("success TB");
  assert.equal(api.requests.length, 1);
});

test("a listener that throws stops no other, and what a transform throws is an Error", async (t) => {
  const logged = captureLog(t);
  const api = await realApi(t, () => json("A"));
  const query = createQuery(api.client(), "/a", { transform: () => Promise.reject("no") });
  const stop = query.subscribe(() => assert.fail("listener"));
  await follow(t, query).reach("error Error");
  assert.equal(query.state.error.message, "no");
  assert.equal(logged.length, 2);
  stop();
});

test("bad options are refused by name", async (t) => {
  const client = (await realApi(t, () => json("A"))).client();
  const cases = [
    [{ schema: {} }, /schema must be a Standard Schema/],
    [{ select: "title" }, /select must be a function/],
    [{ transform: "text" }, /transform must be a function/],
    [{ refreshOnFocus: "yes" }, /refreshOnFocus must be at least 0/],
    [{ method: "POST" }, /received POST\. To read by POST/],
    [{ method: "POST", read: true, body: new Blob() }, /body must be text/],
  ];
  for (const [options, message] of cases) {
    assert.throws(() => createQuery(client, "/a", options), message);
  }
  assert.throws(() => createQuery(undefined, "/a"), /expected one from createClient/);
});
