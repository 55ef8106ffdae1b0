import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, get, json } from "../support/api.js";
import { track } from "../support/reports.js";
import { memoryStorage } from "../support/storage.js";

const WINDOW = "max-age=10, stale-while-revalidate=60";

async function stored(t, age, directives = WINDOW) {
  const api = clockedApi(t, (_, n) => json(n, { "cache-control": directives }));
  const storage = memoryStorage();
  const client = api.client({ storage });
  await get(client, "/a");
  await api.pass(age * 1000);
  return { api, storage, client };
}

for (const place of ["memory", "storage"]) {
  test(`within its window request answers from ${place}, and revalidates once behind`, async (t) => {
    const { api, storage, client: first } = await stored(t, 30);
    const client = place === "memory" ? first : api.client({ storage });
    const gate = api.hold();
    const reads = [track(get(client, "/a")), track(get(client, "/a"))];
    await api.pass();
    assert.deepEqual(reads.map(({ value }) => value), [1, 1]);
    gate.release();
    await api.pass();
    assert.deepEqual([await get(client, "/a"), api.requests.length], [2, 2]);
  });
}

test("a revalidation that fails behind an answer fails nobody", async (t) => {
  const { api, client } = await stored(t, 30);
  api.handler = () => Promise.reject(new TypeError("offline"));
  const read = track(get(client, "/a"));
  await api.pass(120_000);
  assert.deepEqual(read, { state: "resolved", value: 1 });
  assert.ok(api.requests.length <= 4, `${api.requests.length} requests`);
});

const WAITS = {
  "past the window": { age: 71 },
  "once invalidated": { before: (client) => client.invalidate(["/a"]) },
  "after a write to its URL": { before: (client) => client.mutate("/a") },
  "under must-revalidate": { directives: `${WINDOW}, must-revalidate` },
  "under no-cache": { directives: `${WINDOW}, no-cache` },
  "for a reader who asks for no-cache": { init: { cache: "no-cache" } },
  "for a reader who asks for max-age=5": { init: { headers: { "cache-control": "max-age=5" } } },
};

for (const [name, { age = 30, directives, before, init }] of Object.entries(WAITS)) {
  test(`request waits for the network ${name}`, async (t) => {
    const { api, client } = await stored(t, age, directives);
    await before?.(client);
    assert.equal(await get(client, "/a", init), api.requests.length);
    assert.ok(api.requests.length > 1);
  });
}
