import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, FRESH, get, json, validated, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { rawStream } from "../support/stream.js";

/** `visit(version)` loads a page of that version, and resolves with all that it showed of /me. */
function deploys(t) {
  const api = clockedApi(t, (request) => validated(request, api.value, FRESH));
  api.value = "old shape";
  const storage = memoryStorage();
  async function visit(version) {
    const client = api.client({ storage, version });
    const seen = watch(client.fetch("/me").json());
    await api.pass(1000);
    await client.close();
    return seen.values;
  }
  return { api, storage, visit };
}

for (
  const [before, after] of [["1", "2"], [1, 2], [undefined, "1"], ["1", undefined], [undefined, 0]]
) {
  const [from, to] = [before, after].map((version) => JSON.stringify(version));
  test(`what version ${from} stored is a miss for version ${to}`, async (t) => {
    const { api, visit } = deploys(t);
    await visit(before);
    api.value = "new shape";
    assert.deepEqual(await visit(after), ["new shape"]);
    assert.deepEqual(await visit(after), ["new shape"]);
    assert.equal(api.requests.length, 2);
  });
}

test("no kind of reader is given another version's entry, even offline", async (t) => {
  const { api, storage, visit } = deploys(t);
  await visit("1");
  api.handler = () => Promise.reject(new TypeError("offline"));
  const client = api.client({ storage, version: "2", retry: 0 });
  assert.equal((await client.request("/me", { cache: "only-if-cached" })).status, 504);
  await assert.rejects(client.request("/me", { cache: "force-cache" }), /offline/);
  await api.pass(1000);
  await client.preload(["/me"]);
  assert.equal(client.peek("/me"), undefined);
});

test("another version's validator is not sent, since a 304 would keep its shape", async (t) => {
  const { api, visit } = deploys(t);
  await visit("1");
  await visit("2");
  assert.deepEqual(api.requests.map(({ headers }) => headers.has("if-none-match")), [false, false]);
});

test("an invalidation under one version counts for the others", async (t) => {
  const { api, storage, visit } = deploys(t);
  await visit("2");
  api.value = "new shape";
  await api.client({ storage, version: "1" }).invalidate(["/me"]);
  await api.pass(1000);
  assert.equal((await visit("2")).at(-1), "new shape");
  assert.equal((await visit("1")).at(-1), "new shape");
});

test("a trusted stream does not vouch for another version's entry", async (t) => {
  const api = clockedApi(t, (request) => {
    if (!request.url.endsWith("/events")) return json(api.count("/me"), { "cache-tags": "me" });
    const stream = rawStream(request);
    stream.send(
      `event: ${request.headers.has("last-event-id") ? "resumed" : "reset"}\nid: 1\ndata: {}\n\n`,
    );
    return stream.response;
  });
  const storage = memoryStorage();
  const values = [];
  for (const version of ["1", "1", "2"]) {
    const client = api.client({ storage, version });
    await client.connect("/events", { trust: true });
    await api.pass(1000);
    values.push(await get(client, "/me"));
    await client.close();
  }
  assert.deepEqual(values, [1, 1, 2]);
});

test("a version that is neither text nor a number is refused", (t) => {
  const api = clockedApi(t, () => json(1));
  for (const version of [{}, () => 1, NaN]) assert.throws(() => api.client({ version }), /version/);
});
