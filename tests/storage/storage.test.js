import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, FRESH, get, json, realApi, watch } from "../support/api.js";
import { memoryStorage, storedText } from "../support/storage.js";

const TAGGED = { ...FRESH, "cache-tags": "t" };
const isJournal = ({ url }) => !url.includes("?");

async function stored(api, storage, path = "/a") {
  const client = api.client({ storage });
  const value = await get(client, path);
  await client.close();
  return value;
}

test("the runtime's own caches are the default, and without them memory serves", async (t) => {
  const api = await realApi(t, (_, n) => json(n, FRESH));
  const options = { storage: undefined, name: crypto.randomUUID() };
  const client = api.client(options);
  assert.deepEqual([await get(client, "/a"), await get(client, "/a")], [1, 1]);
  await client.close();
  const reloaded = api.client(options);
  assert.equal(await get(reloaded, "/a"), globalThis.caches ? 1 : 2);
  await reloaded.clear();
  assert.equal(reloaded.stats.errors, 0);
});

test("start-up never lists storage, and a warm read never touches it", async (t) => {
  const api = await realApi(t, () => json(1, FRESH));
  const storage = memoryStorage();
  await stored(api, storage);
  const operations = [];
  storage.before = (operation) => operations.push(operation);
  const client = api.client({ storage });
  assert.deepEqual(operations, []);
  await get(client, "/a");
  assert.deepEqual([...new Set(operations.splice(0))], ["open", "match"]);
  await get(client, "/a");
  assert.deepEqual(operations, []);
});

for (const broken of ["open", "match", "put", "keys", "delete"]) {
  test(`when storage fails to ${broken}, reads still work from memory`, async (t) => {
    const api = await realApi(t, (_, n) => json(n, TAGGED));
    const storage = memoryStorage();
    storage.before = (operation) => {
      if (operation === broken || operation === "put") {
        throw new DOMException("no room", "QuotaExceededError");
      }
    };
    const client = api.client({ storage });
    assert.deepEqual([await get(client, "/a"), await get(client, "/a")], [1, 1]);
    await client.invalidate(["t"]);
    assert.equal(await get(client, "/a"), 2);
    await client.close();
    assert.ok(client.stats.errors > 0);
  });
}

test("storage that never answers delays a read, and no more", async (t) => {
  const api = clockedApi(t, (_, n) => json(n));
  const storage = memoryStorage();
  storage.before = () => new Promise(() => {});
  const client = api.client({ storage });
  const seen = watch(client.fetch("/a").json());
  await api.pass(3000);
  const written = client.request("/a", { method: "PUT" });
  await api.pass(100);
  await written;
  assert.deepEqual(seen.values, [1, 3]);
});

test("an invalidation that storage refuses still holds after a reload", async (t) => {
  const api = await realApi(t, (_, n) => json(n, TAGGED));
  const storage = memoryStorage();
  await stored(api, storage);
  storage.before = (operation) => operation === "put" && Promise.reject(new Error("full"));
  await api.client({ storage }).invalidate(["t"]);
  storage.before = () => {};
  assert.equal(await stored(api, storage), 2);
});

test("a value that storage refuses does not leave its predecessor there", async (t) => {
  const api = await realApi(t, (_, n) => json(n, FRESH));
  const storage = memoryStorage();
  await stored(api, storage);
  storage.before = (operation, url) =>
    operation === "put" && !isJournal({ url }) && Promise.reject(new Error("full"));
  const client = api.client({ storage });
  await get(client, "/a", { cache: "reload" });
  await client.close();
  assert.equal(await stored(api, storage), 3);
});

const DAMAGE = {
  "cut short": (record) => record.bytes = record.bytes.slice(0, -1),
  "with a changed byte": (record) => record.bytes[record.bytes.length - 1] ^= 2,
  "emptied": (record) => record.bytes = new Uint8Array(),
  "of a later version": ({ headers }) =>
    headers.set("freshet", headers.get("freshet").replace(/^1/, "2")),
  "written by someone else": ({ headers }) => headers.delete("freshet"),
};

for (const [name, damage] of Object.entries(DAMAGE)) {
  test(`an entry ${name} is a miss, and a journal ${name} makes entries suspect`, async (t) => {
    const api = await realApi(t, (_, n) => json(n, FRESH));
    const storage = memoryStorage();
    await stored(api, storage);
    for (const [victim, values] of [[(record) => !isJournal(record), [2]], [isJournal, [2, 3]]]) {
      damage(storage.records().find(victim));
      const client = api.client({ storage });
      const seen = watch(client.fetch("/a").json());
      await seen.reach(values.at(-1));
      assert.deepEqual(seen.values, values);
      await client.close();
    }
    assert.equal(await stored(api, storage), 3);
  });
}

test("two clients in one process share the storage that they are given, and nothing else", async (t) => {
  const api = await realApi(t, (_, n) => json(n, TAGGED));
  const storage = memoryStorage();
  await stored(api, storage, "/shared");
  const [one, two, apart] = [
    api.client({ storage }),
    api.client({ storage }),
    api.client({ storage: memoryStorage() }),
  ];
  assert.deepEqual([await get(two, "/warm-up"), await get(apart, "/shared")], [2, 3]);
  await one.invalidate(["t"]);
  assert.equal(await get(two, "/shared"), 4);
  await one.clear();
  assert.deepEqual([two.peek("/shared"), await get(apart, "/shared")], [4, 3]);
});

test("a 403 removes a stored response that storage was too slow to give", async (t) => {
  const api = clockedApi(t, (_, n) => n === 1 ? json("secret") : json("no", {}, 403));
  const storage = memoryStorage();
  await get(api.client({ storage }), "/a");
  await api.pass(1000);
  storage.before = (operation) => operation === "match" && Promise.reject(new Error("busy"));
  await get(api.client({ storage }), "/a");
  await api.pass(1000);
  assert.doesNotMatch(storedText(storage), /secret/);
});
