import assert from "node:assert/strict";
import { test } from "node:test";
import { captureLog, FRESH, get, json, realApi, watch } from "../support/api.js";
import { memoryStorage, storedText } from "../support/storage.js";
import { deferred, until } from "../support/until.js";

/** A list on a server, and `add(item)`, whose write ends when the test calls `finish(status)`. */
async function setup(t, options) {
  const list = ["a"];
  const verdicts = {};
  const api = await realApi(t, async (request) => {
    if (request.method === "GET") return json(list, { ...FRESH, "cache-tags": "list" });
    const item = await request.text();
    const status = await verdicts[item].promise;
    if (status === 200) list.push(item);
    return json(item, {}, status);
  });
  const client = api.client(options);
  const seen = watch(client.fetch("/list").json());
  await seen.reach(["a"]);
  const add = (item) => {
    verdicts[item] = deferred();
    const update = (data) => data.includes(item) ? data : [...data, item];
    const done = client.mutate("/add", { body: item, optimistic: [{ request: "/list", update }] });
    return { finish: (status) => (verdicts[item].resolve(status), done) };
  };
  return { api, client, list, seen, add, shown: () => seen.values.map((value) => value.join("")) };
}

test("an update shows at once, and stays until the refetch lands", async (t) => {
  const { api, client, seen, add, shown } = await setup(t);
  const write = add("b");
  assert.deepEqual([shown(), seen.infos[1].source, client.peek("/list")], [
    ["a", "ab"],
    "optimistic",
    ["a", "b"],
  ]);
  await until(() => api.requests.length === 2);
  const refetch = api.hold();
  assert.equal((await write.finish(200)).status, 200);
  await refetch.arrived;
  assert.deepEqual([shown(), client.peek("/list")], [["a", "ab"], ["a", "b"]]);
  refetch.release();
  await seen.count(3);
  assert.deepEqual([shown(), seen.infos[2].source], [["a", "ab", "ab"], "network"]);
  assert.equal(api.requests[1].method, "POST");
});

for (const order of [["b", "c"], ["c", "b"]]) {
  test(`when two pending edits fail, ${order.join(" then ")}, the confirmed value shows`, async (t) => {
    const { client, add, shown } = await setup(t);
    const writes = { b: add("b"), c: add("c") };
    for (const item of order) assert.equal((await writes[item].finish(409)).status, 409);
    assert.deepEqual(shown(), ["a", "ab", "abc", `a${order[1]}`, "a"]);
    assert.deepEqual(client.peek("/list"), ["a"]);
  });
}

test("a pending update lies on top of newer confirmed data", async (t) => {
  const { client, list, seen, add } = await setup(t);
  const write = add("mine");
  list.push("theirs");
  await client.invalidate(["list"]);
  await seen.reach(["a", "theirs", "mine"]);
  await write.finish(500);
  assert.deepEqual(seen.values.at(-1), ["a", "theirs"]);
});

test("one edit's success and refetch leave another pending", async (t) => {
  const { seen, add } = await setup(t);
  const [first, second] = [add("b"), add("c")];
  await second.finish(200);
  await seen.reach(["a", "c", "b"]);
  await first.finish(400);
  assert.deepEqual(seen.values.at(-1), ["a", "c"]);
});

test("a read from before the write cannot make the view flicker back", async (t) => {
  const { api, client, seen, add, shown } = await setup(t);
  const old = api.hold();
  await client.invalidate(["list"]);
  await old.arrived;
  await add("b").finish(200);
  old.release();
  await until(() => seen.infos.at(-1).source === "network");
  assert.deepEqual([...new Set(shown().slice(1))], ["ab"]);
});

test("a server that ignores the write takes the update away, even by a 304", async (t) => {
  const api = await realApi(
    t,
    (request) =>
      request.headers.has("if-none-match")
        ? new Response(null, { status: 304 })
        : json(1, { etag: '"1"' }),
  );
  const client = api.client();
  const seen = watch(client.fetch("/n").json());
  await seen.reach(1);
  await client.mutate("/n", { optimistic: [{ request: "/n", update: (n) => n + 1 }] });
  await seen.count(3);
  assert.deepEqual(seen.values, [1, 2, 1]);
});

test("optimistic values reach raw and late observers, but not request() or storage", async (t) => {
  const storage = memoryStorage();
  const { client, add } = await setup(t, { storage });
  const write = add("hopeful");
  const late = watch(client.fetch("/list"));
  await late.count(1);
  assert.deepEqual(await late.values[0].json(), ["a", "hopeful"]);
  assert.deepEqual(await get(client, "/list", { cache: "reload" }), ["a"]);
  await client.close();
  assert.doesNotMatch(storedText(storage), /hopeful/);
  await write.finish(400);
});

test("an update may change its argument, and one that throws is skipped", async (t) => {
  const logged = captureLog(t);
  const api = await realApi(
    t,
    (request) => json({ n: 1 }, {}, request.method === "GET" ? 200 : 400),
  );
  const client = api.client();
  const seen = watch(client.fetch("/a").json());
  await seen.count(1);
  await client.mutate("/a", {
    optimistic: [{ request: "/a", update: (data) => void data.n++ }, {
      request: "/a",
      update: (data) => data.no.such,
    }],
  });
  assert.deepEqual([seen.values[0], seen.values[1], seen.values.at(-1)], [{ n: 1 }, { n: 2 }, {
    n: 1,
  }]);
  assert.ok(logged[0] instanceof TypeError);
});

test("an update waits for a read that has no value yet", async (t) => {
  const api = await realApi(t, () => json(1));
  const client = api.client();
  const gate = api.hold();
  const done = client.mutate("/a", { optimistic: [{ request: "/a", update: (n) => n + 10 }] });
  await gate.arrived;
  const seen = watch(client.fetch("/a").json());
  await seen.reach(11);
  gate.release();
  await done;
  await seen.reach(1);
});

test("a network failure rolls back and rejects", async (t) => {
  const { add, shown } = await setup(t, {
    fetch: (request) =>
      request.method === "GET" ? fetch(request) : Promise.reject(new TypeError("cut")),
  });
  await assert.rejects(add("b").finish(200), /Cannot POST .*cut/);
  assert.deepEqual(shown().slice(0, 3), ["a", "ab", "a"]);
});

test("invalidates refetches tags only after a success", async (t) => {
  const api = await realApi(
    t,
    (request, n) =>
      json(n, { ...FRESH, "cache-tags": "t" }, request.url.endsWith("/bad") ? 400 : 200),
  );
  const client = api.client();
  await get(client, "/a");
  await client.mutate("/bad", { invalidates: ["t"] });
  assert.equal(await get(client, "/a"), 1);
  await client.mutate("/good", { method: "PATCH", invalidates: ["t"] });
  assert.equal(await get(client, "/a"), 4);
});

test("clear() drops pending updates", async (t) => {
  const { client, add } = await setup(t);
  const write = add("for-ann");
  await client.clear();
  await get(client, "/list");
  assert.deepEqual(client.peek("/list"), ["a"]);
  await write.finish(400);
});

test("a bad mutation is refused before anything shows or is sent", async (t) => {
  const { api, client, shown } = await setup(t);
  const good = { request: "/list", update: () => ["x"] };
  await assert.rejects(
    client.mutate("/a", { method: "GET", optimistic: [good] }),
    /method .* received GET/,
  );
  await assert.rejects(client.mutate("/a", { invalidates: "list", optimistic: [good] }), /array/);
  await assert.rejects(
    client.mutate("/a", { optimistic: [good, { request: "/list" }] }),
    /update must be a function/,
  );
  assert.deepEqual([shown(), api.requests.length], [["a"], 1]);
});
