import assert from "node:assert/strict";
import { test } from "node:test";
import { dehydrate, hydrate } from "../../mod.ts";
import { clockedApi, FRESH, get, json, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { deferred } from "../support/until.js";

const EARLY_READERS = {
  preload: (client) => client.preload(["/a"]),
  request: (client) => client.request("/a"),
  "an observer": (client) => watch(client.fetch("/a").json()),
};

for (const [name, begin] of Object.entries(EARLY_READERS)) {
  test(`a hydrated value is not replaced by the older one that ${name} finds in storage`, async (t) => {
    let value = "v1";
    const api = clockedApi(t, () => json(value, FRESH));
    const storage = memoryStorage();
    const earlier = api.client({ storage });
    await get(earlier, "/a");
    await earlier.close();
    await api.pass(1000);
    value = "v2";
    const server = api.client();
    await get(server, "/a");

    const client = api.client({ storage });
    begin(client);
    hydrate(client, dehydrate(server));
    const seen = watch(client.fetch("/a").json());
    await api.pass(5000);
    assert.deepEqual([...new Set(seen.values)], ["v2"]);
    assert.equal(client.peek("/a"), "v2");
  });
}

test("a hydrated value is not replaced by the answer to a request from before it", async (t) => {
  let value = "v1";
  const slow = deferred();
  const api = clockedApi(t, async () => {
    const response = json(value, FRESH);
    if (value === "v1") await slow.promise;
    return response;
  });
  const client = api.client();
  const early = watch(client.fetch("/a").json());
  await api.pass(100);
  value = "v2";
  const server = api.client();
  await get(server, "/a");
  hydrate(client, dehydrate(server));
  const late = watch(client.fetch("/a").json());
  await api.pass(100);
  slow.resolve();
  await api.pass(5000);
  assert.deepEqual([...new Set(late.values)], ["v2"]);
  assert.equal(early.values.at(-1), "v2");
});
