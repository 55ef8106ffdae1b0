import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, FRESH } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";

async function stored(t, headers = FRESH) {
  const api = clockedApi(
    t,
    (_, n) =>
      new Response(n === 1 ? "0123456789" : "from the network", {
        headers: { ...headers, "x-kind": "digits", "content-length": n === 1 ? "10" : "16" },
      }),
  );
  const storage = memoryStorage();
  const client = api.client({ storage });
  await client.request("/a");
  await api.pass(1000);
  return { api, storage, client };
}

for (
  const [range, text, part] of [
    ["bytes=0-1", "01", "0-1"],
    ["bytes=7-", "789", "7-9"],
    ["bytes=-2", "89", "8-9"],
    ["bytes=8-99", "89", "8-9"],
    ["bytes=-99", "0123456789", "0-9"],
  ]
) {
  test(`${range} is cut from a complete body in memory or storage`, async (t) => {
    const { api, storage, client: first } = await stored(t);
    for (const client of [first, api.client({ storage })]) {
      const response = await client.request("/a", { headers: { range } });
      assert.deepEqual([response.status, await response.text()], [206, text]);
      assert.deepEqual(
        ["content-range", "content-length", "x-kind"].map((name) => response.headers.get(name)),
        [`bytes ${part}/10`, `${text.length}`, "digits"],
      );
      assert.equal(await (await client.request("/a")).text(), "0123456789");
    }
    assert.equal(api.requests.length, 1);
  });
}

for (
  const range of ["bytes=10-", "bytes=5-2", "bytes=-0", "bytes=0-1,4-5", "items=0-1", "bytes=-"]
) {
  test(`${range} is never answered with a part of the client's own making`, async (t) => {
    const { client } = await stored(t);
    assert.notEqual((await client.request("/a", { headers: { range } })).status, 206);
  });
}

const ASKS = {
  "was invalidated": { before: (client) => client.invalidate(["/a"]) },
  "is stale": { headers: {} },
  "the reader will not take": { init: { cache: "no-cache" } },
  "was read with other headers": { own: { "accept-language": "de" } },
  "If-Range may not match": { own: { "if-range": '"other"' } },
};

for (const [name, { before, headers, init, own }] of Object.entries(ASKS)) {
  test(`no range is cut from a body that ${name}`, async (t) => {
    const { api, client } = await stored(t, headers);
    await before?.(client);
    const response = await client.request("/a", {
      ...init,
      headers: { range: "bytes=0-1", ...own },
    });
    assert.match(await response.text(), /^fr/);
    assert.equal(api.requests.length, 2);
  });
}
