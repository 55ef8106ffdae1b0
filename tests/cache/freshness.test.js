import assert from "node:assert/strict";
import { test } from "node:test";
import express from "express";
import { createClient } from "../../mod.ts";
import { clockedApi, FRESH, get, json, realApi, validated, watch } from "../support/api.js";
import { serveNode } from "../support/serve.js";
import { memoryStorage, storedText } from "../support/storage.js";

const at = (seconds) => new Date(Date.UTC(2030, 0) + seconds * 1000).toUTCString();
const control = (value) => ({ "cache-control": value });

// Each row: the response's headers, the second read's options, and whether, 10 s on, it is reused.
for (
  const [headers, init, reused] of [
    [{}, {}, false],
    [control("max-age=11"), {}, true],
    [control("max-age=10"), {}, false],
    [control('private, MAX-AGE="60"'), {}, true],
    [control("s-maxage=60"), {}, false],
    [control("max-age=60, no-cache"), {}, false],
    [control("max-age=60, no-store"), {}, false],
    [control("max-age=1e9"), {}, false],
    [{ ...control("max-age=60"), age: "55" }, {}, false],
    [{ ...control("max-age=60"), age: "soon" }, {}, true],
    [{ ...control("max-age=60"), date: at(-55) }, {}, false],
    [{ expires: at(60) }, {}, true],
    [{ expires: "Tue Jan  1 00:01:00 2030" }, {}, true],
    [{ expires: at(3605), date: at(3600) }, {}, false],
    [{ expires: "9999" }, {}, false],
    [{ ...control("max-age=0"), expires: at(60) }, {}, false],
    [{ "last-modified": at(-1e7) }, {}, false],
    [FRESH, { headers: control("no-cache") }, false],
    [FRESH, { headers: control("max-age=5") }, false],
    [FRESH, { headers: control("max-age=20") }, true],
    [FRESH, { headers: control("min-fresh=3595") }, false],
    [control("max-age=5"), { headers: control("max-stale=6") }, true],
    [control("max-age=5"), { headers: control("max-stale=4") }, false],
    [control("max-age=5, must-revalidate"), { headers: control("max-stale") }, false],
    [FRESH, { cache: "no-cache" }, false],
    [FRESH, { cache: "reload" }, false],
    [FRESH, { cache: "no-store" }, false],
    [FRESH, { headers: { "if-none-match": '"mine"' } }, false],
    [{}, { cache: "force-cache" }, true],
    [{}, { cache: "only-if-cached" }, true],
  ]
) {
  test(`${JSON.stringify(headers)} is ${reused ? "" : "not "}reused by ${JSON.stringify(init)}`, async (t) => {
    const api = clockedApi(t, (_, n) => json(n, headers));
    const client = api.client();
    await get(client, "/a");
    await api.pass(10_000);
    assert.equal(await get(client, "/a", init), reused ? 1 : 2);
  });
}

test("a reused response states its age", async (t) => {
  const api = clockedApi(t, () => json(1, { ...FRESH, age: "5" }));
  const client = api.client();
  await get(client, "/a");
  await api.pass(10_000);
  assert.equal((await client.request("/a")).headers.get("age"), "15");
});

test("only-if-cached answers 504 with no request when nothing is held", async (t) => {
  const api = await realApi(t, () => json(1));
  assert.equal((await api.client().request("/a", { cache: "only-if-cached" })).status, 504);
  assert.equal(api.requests.length, 0);
});

test("no-store, in a response or a request, is never stored", async (t) => {
  const api = await realApi(
    t,
    (request) => json("secret", request.url.endsWith("/a") ? control("no-store") : FRESH),
  );
  const storage = memoryStorage();
  const client = api.client({ storage });
  await get(client, "/a");
  await get(client, "/b", { cache: "no-store" });
  assert.deepEqual(
    [client.peek("/a"), client.peek("/b"), client.peek("/b", { cache: "no-store" })],
    [undefined, undefined, undefined],
  );
  await client.close();
  assert.doesNotMatch(storedText(storage), /secret/);
});

test("a 304 updates the stored headers and freshness, and keeps the body", async (t) => {
  const api = await realApi(
    t,
    (request, n) =>
      validated(
        request,
        "body",
        n === 1 ? { "x-a": "1", "x-b": "1", age: "9000" } : { "x-b": "2", ...FRESH },
      ),
  );
  const client = api.client();
  await get(client, "/a");
  for (let i = 0; i < 2; i++) {
    const response = await client.request("/a");
    const { status, headers } = response;
    assert.deepEqual([status, headers.get("x-a"), headers.get("x-b"), await response.json()], [
      200,
      "1",
      "2",
      "body",
    ]);
  }
  assert.equal(api.requests.length, 2);
});

test("reload sends no validator", async (t) => {
  const api = await realApi(t, (request) => validated(request, 1));
  const client = api.client();
  await get(client, "/a");
  await get(client, "/a", { cache: "reload" });
  assert.equal(api.requests[1].headers.get("if-none-match"), null);
});

test("Last-Modified validates a stale entry, but not an invalidated one", async (t) => {
  const api = clockedApi(t, () => json(1, { "last-modified": at(-5) }));
  const client = api.client();
  await get(client, "/a");
  await get(client, "/a");
  await client.invalidate(["/a"]);
  await get(client, "/a");
  assert.deepEqual(api.requests.map(({ headers }) => headers.get("if-modified-since")), [
    null,
    at(-5),
    null,
  ]);
});

test("Express answers a revalidation with 304", async (t) => {
  const server = await serveNode(express().get("/a", (_, res) => res.json(1)));
  t.after(server.close);
  const client = createClient({ baseUrl: server.url, storage: false });
  await get(client, "/a");
  assert.equal(await get(client, "/a"), 1);
  assert.equal(client.stats.notModified, 1);
});

for (
  const [value, showStale, values] of [
    ["max-age=1", "allowed", [1, 2]],
    ["no-cache", "allowed", [2]],
    ["max-age=1, must-revalidate", "allowed", [2]],
    ["max-age=60, must-revalidate", "allowed", [1]],
    ["no-cache", "always", [1, 2]],
    ["max-age=1, must-revalidate", "always", [1, 2]],
    ["no-store", "always", [2]],
  ]
) {
  test(`"${value}" with showStale "${showStale}" emits ${values} after 10 s`, async (t) => {
    const api = clockedApi(t, (_, n) => json(n, control(value)));
    const client = api.client({ showStale });
    await get(client, "/a");
    await api.pass(10_000);
    const seen = watch(client.fetch("/a").json());
    await api.pass();
    assert.deepEqual(seen.values, values);
  });
}

test("must-revalidate withholds an entry that an invalidation made stale", async (t) => {
  const api = await realApi(t, (_, n) => json(n, control("max-age=3600, must-revalidate")));
  const client = api.client();
  await get(client, "/a");
  await client.invalidate(["/a"]);
  const seen = watch(client.fetch("/a").json());
  await seen.reach(2);
  assert.deepEqual(seen.values, [2]);
});

test("a withheld response is emitted once a 304 confirms it", async (t) => {
  const api = await realApi(t, (request) => validated(request, "same", control("no-cache")));
  const client = api.client();
  await get(client, "/a");
  const seen = watch(client.fetch("/a").json());
  await seen.reach("same");
  assert.deepEqual([seen.infos[0].source, client.stats.notModified], ["network", 1]);
});

test("stale-if-error stands in for a failure within its window, unless invalidated", async (t) => {
  const api = clockedApi(
    t,
    (_, n) => n < 3 ? json("good", control("max-age=1, stale-if-error=60")) : json("bad", {}, 500),
  );
  const client = api.client();
  await get(client, "/a");
  await get(client, "/b");
  await api.pass(30_000);
  await client.invalidate(["/b"]);
  assert.deepEqual([await get(client, "/a"), await get(client, "/b")], ["good", "bad"]);
  await api.pass(32_000);
  assert.equal(await get(client, "/a"), "bad");
});
