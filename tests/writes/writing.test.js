import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, FRESH, get, json, realApi, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";

test("a write is sent once however many observe it, and is never stored or merged", async (t) => {
  const api = await realApi(t, async (request) => json(await request.text(), FRESH, 201));
  const client = api.client();
  const post = () => client.fetch(new Request(`${api.url}/a`, { method: "POST", body: "hello" }));
  const observable = post();
  assert.equal(client.stats.requests, 0);
  const [raw, parsed, twin] = [watch(observable), watch(observable.json()), watch(post().json())];
  await Promise.all([raw.count(1), parsed.reach("hello"), twin.reach("hello")]);
  assert.deepEqual([raw.values[0].status, raw.values[0].url, await raw.values[0].json()], [
    201,
    `${api.url}/a`,
    "hello",
  ]);
  await watch(observable.json()).reach("hello");
  assert.deepEqual([api.requests.length, client.peek("/a")], [2, undefined]);
});

test("a write is never retried", async (t) => {
  const api = clockedApi(
    t,
    (_, n) => n === 1 ? json("busy", {}, 503) : Promise.reject(new TypeError("cut")),
  );
  const client = api.client();
  assert.equal((await client.request("/a", { method: "PUT" })).status, 503);
  await assert.rejects(client.request("/a", { method: "DELETE" }), {
    method: "DELETE",
    url: `${api.url}/a`,
  });
  await api.pass(60_000);
  assert.equal(api.requests.length, 2);
});

for (
  const [method, status, headers, stale] of [
    ["POST", 200, {}, ["/a"]],
    ["DELETE", 204, {}, ["/a"]],
    ["POST", 201, { location: "/b" }, ["/a", "/b"]],
    ["PUT", 200, { "content-location": "b" }, ["/a", "/b"]],
    ["POST", 201, { location: "http://elsewhere.test/b" }, ["/a"]],
    ["POST", 201, { location: "http://[" }, ["/a"]],
    ["PATCH", 200, { "cache-group-invalidation": '"x", "group/c"' }, ["/a", "/c"]],
    ["POST", 409, { location: "/b" }, []],
    ["HEAD", 200, {}, []],
    ["OPTIONS", 204, {}, []],
  ]
) {
  test(`${method} answered by ${status} ${JSON.stringify(headers)} invalidates [${stale}], also after a reload`, async (t) => {
    const api = await realApi(
      t,
      (request) =>
        request.method === "GET"
          ? json(0, { ...FRESH, "cache-groups": `"group${new URL(request.url).pathname}"` })
          : new Response(null, { status, headers }),
    );
    const storage = memoryStorage();
    const paths = ["/a", "/b", "/c"];
    const client = api.client({ storage });
    for (const path of paths) await get(client, path);
    await client.request("/a", { method });
    await client.close();
    const reloaded = api.client({ storage });
    for (const path of paths) await get(reloaded, path);
    assert.deepEqual(api.requests.slice(4).map(({ path }) => path), stale);
  });
}

test("a write whose answer is lost invalidates all the same", async (t) => {
  const api = clockedApi(
    t,
    (request, n) =>
      request.method === "GET" ? json(n, FRESH) : Promise.reject(new TypeError("cut")),
  );
  const client = api.client();
  await get(client, "/a");
  await assert.rejects(client.request("/a", { method: "PUT" }));
  assert.equal(await get(client, "/a"), 3);
});

test("a read after a write does not join one from before it, whatever the write's URL", async (t) => {
  let value = "old";
  const api = await realApi(
    t,
    (request) => json(request.method === "POST" ? value = "new" : value),
  );
  const client = api.client();
  const gate = api.hold();
  client.request("/list");
  await gate.arrived;
  await client.request("/rpc", { method: "POST" });
  assert.equal(await get(client, "/list"), "new");
  gate.release();
});

test("a write obeys its signal, and a timeout only if one was set", async (t) => {
  const api = clockedApi(
    t,
    ({ signal }) => new Promise((_, reject) => signal.onabort = () => reject(signal.reason)),
  );
  const abort = new AbortController();
  const results = [];
  const put = (client, signal) =>
    client.request("/a", { method: "PUT", signal }).catch((error) =>
      results.push((error.cause ?? error).name)
    );
  put(api.client(), abort.signal);
  put(api.client({ timeout: 1000 }));
  await api.pass(600_000);
  assert.deepEqual(results, ["TimeoutError"]);
  abort.abort();
  await api.pass();
  assert.deepEqual(results, ["TimeoutError", "AbortError"]);
});

test("a write does not wait in its lane for the former user's", async (t) => {
  const api = clockedApi(t, ({ url }) => url.endsWith("/hung") ? new Promise(() => {}) : json(1));
  const client = api.client({ user: "ann" });
  client.mutate("/hung", { lane: "doc" }).catch(() => {});
  await api.pass(10);
  client.setUser("bob");
  client.mutate("/doc", { lane: "doc" });
  await api.pass(10);
  assert.equal(api.count("/doc"), 1);
});
