import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, FRESH, get, json, realApi, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";

const TAGGED = { ...FRESH, "cache-tags": "t" };

for (
  const [headers, tag, stale] of [
    [{ "cache-tags": "a, b c" }, "b c", true],
    [{ "cache-tag": "a,b" }, "b", true],
    [{ "surrogate-key": "a b" }, "b", true],
    [{ "cache-groups": '"a", "b,\\"c";p=1' }, 'b,"c', true],
    [{ "cache-groups": '"a";p="b"' }, "b", false],
    [{ "cache-tags": "caf%C3%A9" }, "café", true],
    [{ "cache-tags": "50%25" }, "50%25", true],
    [{ "cache-tags": "100%" }, "100%", true],
    [{}, "/caf%C3%A9?x=1", true],
    [{}, "/café?x=1", true],
    [{}, "/café", true],
    [{}, "/café?x=2", false],
    [{}, "*", true],
    [{ "cache-tags": "post:7:likes" }, "post:*", true],
    [{ "cache-tags": "post:7:likes" }, "*:7:*", true],
    [{ "cache-tags": "post:7" }, "post:", false],
    [{ "cache-tags": "post:7" }, "post.7", false],
    [{ "cache-tags": "post:7" }, "Post:*", false],
  ]
) {
  test(`invalidating ${tag} ${stale ? "overrides" : "leaves"} max-age of ${JSON.stringify(headers)}`, async (t) => {
    const api = await realApi(t, (_, n) => json(n, { ...FRESH, ...headers }));
    const client = api.client();
    await get(client, "/café?x=1");
    await client.invalidate([tag]);
    assert.equal(await get(client, "/café?x=1"), stale ? 2 : 1);
  });
}

test("an observed entry refetches with its own request, without emitting the old value again", async (t) => {
  const api = await realApi(t, (_, n) => json(n, TAGGED));
  const client = api.client();
  const seen = watch(client.fetch("/a", { headers: { "accept-language": "fr" } }).json());
  await seen.reach(1);
  await client.invalidate(["t"]);
  await seen.reach(2);
  assert.deepEqual(seen.values, [1, 2]);
  assert.equal(api.requests[1].headers.get("accept-language"), "fr");
});

test("an entry that nobody observes waits for its next read", async (t) => {
  const api = clockedApi(t, (_, n) => json(n, TAGGED));
  const client = api.client();
  await get(client, "/a");
  await client.invalidate(["t"]);
  await api.pass(60_000);
  assert.equal(api.requests.length, 1);
  assert.equal(client.peek("/a"), 1);
});

for (const [tag, values] of [["t", [1, 2]], ["u", [1]]]) {
  test(`invalidating ${tag} during the first read of a response tagged t costs ${values.length - 1} more`, async (t) => {
    const api = clockedApi(t, (_, n) => json(n, TAGGED));
    const client = api.client();
    const gate = api.hold();
    const seen = watch(client.fetch("/a").json());
    await gate.arrived;
    await client.invalidate([tag]);
    gate.release();
    await api.pass(60_000);
    assert.deepEqual(seen.values, values);
    assert.equal(seen.infos[0].stale, tag === "t");
    assert.equal(api.requests.length, values.length);
  });
}

test("a request made after an invalidation does not take the answer of one made before", async (t) => {
  const api = await realApi(t, (_, n) => json(n, TAGGED));
  const client = api.client();
  const gate = api.hold();
  const before = get(client, "/a");
  await gate.arrived;
  await client.invalidate(["t"]);
  const after = get(client, "/a");
  gate.release();
  assert.deepEqual([await before, await after], [1, 2]);
});

test("200 invalidations over two seconds cost far fewer reads, and the view keeps moving", async (t) => {
  let version = 0;
  const api = clockedApi(t, () => json(version, TAGGED));
  const client = api.client();
  const seen = watch(client.fetch("/a").json());
  while (version < 200) {
    await api.pass(10);
    version++;
    client.invalidate(["t"]);
  }
  assert.ok(seen.values.length >= 15);
  await api.pass(1000);
  assert.equal(seen.values.at(-1), 200);
  assert.ok(api.requests.length <= 22, `${api.requests.length} reads`);
});

test("the view also keeps moving when each read is slower than the writes", async (t) => {
  let version = 0;
  const api = clockedApi(t, async (request) => {
    if (request.method === "PUT") return json(++version);
    const response = json(version);
    await new Promise((resolve) => setTimeout(resolve, 300));
    return response;
  });
  const client = api.client();
  const seen = watch(client.fetch("/a").json());
  for (let i = 0; i < 40; i++) {
    await api.pass(50);
    await client.request("/a", { method: "PUT" });
  }
  assert.ok(seen.values.length >= 4);
  await api.pass(1000);
  assert.equal(seen.values.at(-1), 40);
});

test("an entry that exists only in storage is invalidated too, under every set of headers", async (t) => {
  const api = await realApi(t, (_, n) => json(n, TAGGED));
  const storage = memoryStorage();
  const readAll = async () => {
    const client = api.client({ storage });
    const values = [];
    for (const language of ["en", "fr"]) {
      values.push(await get(client, "/a", { headers: { language } }));
    }
    await client.close();
    return values;
  };
  assert.deepEqual(await readAll(), [1, 2]);
  assert.deepEqual(await readAll(), [1, 2]);
  for (const [tag, expected] of [["u", [1, 2]], ["t", [3, 4]], ["/a", [5, 6]]]) {
    await api.client({ storage }).invalidate([tag]);
    assert.deepEqual(await readAll(), expected);
  }
});

test("an invalidation holds when the clock was set back", async (t) => {
  const api = clockedApi(t, (_, n) => json(n, TAGGED));
  const storage = memoryStorage();
  const reload = async (use) => {
    const client = api.client({ storage });
    const result = await use(client);
    await client.close();
    return result;
  };
  await reload((client) => get(client, "/a"));
  api.clock.setSystemTime(api.clock.now - 60_000);
  await reload((client) => client.invalidate(["t"]));
  api.clock.setSystemTime(api.clock.now + 120_000);
  assert.equal(await reload((client) => get(client, "/a")), 2);
});

test("an entry follows the tags of its latest response", async (t) => {
  const api = clockedApi(t, (_, n) => json(n, { "cache-tags": `v${n}` }));
  const client = api.client();
  const seen = watch(client.fetch("/a").json());
  for (const tag of ["v1", "v1", "v2"]) {
    await api.pass(1000);
    await client.invalidate([tag]);
  }
  await api.pass(1000);
  assert.deepEqual(seen.values, [1, 2, 3]);
});

test("a deleted resource comes back when its old tag is invalidated", async (t) => {
  const api = await realApi(t, (_, n) => n === 2 ? json("gone", {}, 404) : json(n, TAGGED));
  const client = api.client();
  const seen = watch(client.fetch("/a").json());
  await seen.reach(1);
  await client.invalidate(["t"]);
  assert.equal((await seen.failure()).status, 404);
  await client.invalidate(["t"]);
  await seen.reach(3);
});

test("an invalidated entry is not validated by a date that hides a second change", async (t) => {
  let value = 1;
  let modified;
  const api = clockedApi(t, (request) => {
    const date = new Date(Date.now()).toUTCString();
    const headers = { date, "last-modified": modified ??= date };
    return request.headers.get("if-modified-since") === modified
      ? new Response(null, { status: 304, headers })
      : json(value, headers);
  });
  const client = api.client();
  await get(client, "/a");
  // Within the same second, and while the stream is down.
  value = 2;
  await api.pass(5000);
  await get(client, "/a");
  await client.invalidate(["/a"]);
  assert.equal(await get(client, "/a"), 2);
});
