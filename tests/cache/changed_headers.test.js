import assert from "node:assert/strict";
import { test } from "node:test";
import { empty } from "../support/answers.js";
import { clockedApi, json, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";

/** A list whose body never changes, and whose headers are `api.headers`. */
function listApi(t, headers) {
  const api = clockedApi(t, (request) => {
    const all = { etag: '"1"', date: new Date().toUTCString(), ...api.headers };
    return request.headers.has("if-none-match") ? empty(304, all) : json([1, 2], all);
  });
  return Object.assign(api, { headers });
}

for (
  const [name, before, after] of [
    ["x-total-count", "20", "21"],
    ["link", null, '</list?page=2>; rel="next"'],
  ]
) {
  test(`a 304 that brings a new ${name} reaches observers, with the body that they had`, async (t) => {
    const api = listApi(t, before ? { [name]: before } : {});
    const client = api.client();
    const seen = watch(client.fetch("/list"));
    await api.pass();
    api.headers = { [name]: after };
    client.invalidate(["/list"]);
    await api.pass(1000);
    assert.deepEqual(seen.values.map(({ headers }) => headers.get(name)), [before, after]);
    assert.deepEqual(await seen.values[1].json(), [1, 2]);
  });
}

test("a header that changed since a response was stored follows the stored one", async (t) => {
  const api = listApi(t, { "x-total-count": "20" });
  const storage = memoryStorage();
  const first = api.client({ storage });
  await first.request("/list");
  await first.close();
  api.headers = { "x-total-count": "21" };
  const seen = watch(api.client({ storage }).fetch("/list"));
  await api.pass(1000);
  assert.deepEqual(seen.values.map(({ headers }) => headers.get("x-total-count")), ["20", "21"]);
});

test("a changed header reaches observers under a pending optimistic update", async (t) => {
  const api = listApi(t, { "x-total-count": "20" });
  const client = api.client();
  const seen = watch(client.fetch("/list"));
  await api.pass();
  api.hold();
  client.mutate("/write", { optimistic: [{ request: "/list", update: () => [1, 2, 3] }] });
  await api.pass();
  api.headers = { "x-total-count": "21" };
  client.invalidate(["/list"]);
  await api.pass(1000);
  assert.equal(seen.values.at(-1).headers.get("x-total-count"), "21");
  assert.deepEqual(await seen.values.at(-1).json(), [1, 2, 3]);
});

test("a 304 that only moves the date on emits nothing", async (t) => {
  const api = listApi(t, { "x-total-count": "20" });
  const client = api.client();
  const observers = [watch(client.fetch("/list")), watch(client.fetch("/list").json())];
  await api.pass(5000);
  client.invalidate(["/list"]);
  await api.pass(1000);
  assert.equal(api.requests.length, 2);
  assert.deepEqual(observers.map(({ values }) => values.length), [1, 1]);
});
