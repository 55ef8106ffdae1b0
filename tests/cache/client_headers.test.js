import assert from "node:assert/strict";
import { test } from "node:test";
import { empty } from "../support/answers.js";
import { clockedApi, FRESH, get, json, realApi, watch } from "../support/api.js";
import { track } from "../support/reports.js";
import { memoryStorage, storedText } from "../support/storage.js";

/** Answers with the language that was asked for, under one ETag for all. `sent` is the client's. */
function translated(t, vary = "Accept-Language") {
  const api = clockedApi(t, ({ headers }) => {
    const own = { ...FRESH, vary, etag: '"1"' };
    return headers.has("if-none-match")
      ? empty(304, own)
      : json(headers.get("accept-language")?.slice(0, 2) ?? "none", own);
  });
  const sent = { "accept-language": "en-GB-oxendict", authorization: "Bearer first" };
  return { api, sent, headers: () => Promise.resolve({ ...sent }) };
}

test("a response that varies on one of the client's headers answers only that value", async (t) => {
  const { api, sent, headers } = translated(t);
  const client = api.client({ headers });
  assert.deepEqual([await get(client, "/a"), await get(client, "/a")], ["en", "en"]);
  assert.equal(api.requests.length, 1);
  sent["accept-language"] = "de";
  assert.deepEqual([await get(client, "/a"), await get(client, "/a")], ["de", "de"]);
  assert.equal(api.requests.length, 2);
  delete sent["accept-language"];
  assert.equal(await get(client, "/a"), "none");
});

test("after a reload too, and the header's value is not stored", async (t) => {
  const { api, sent, headers } = translated(t);
  const storage = memoryStorage();
  async function visit() {
    const client = api.client({ headers, storage });
    const seen = watch(client.fetch("/a").json());
    await api.pass(1000);
    await client.close();
    return seen.values;
  }
  assert.deepEqual([await visit(), await visit(), api.requests.length], [["en"], ["en"], 1]);
  assert.doesNotMatch(storedText(storage), /oxendict|Bearer/);
  sent["accept-language"] = "de";
  assert.equal((await visit()).at(-1), "de");
});

test("an observer's refetch in another language is not confirmed by the old validator", async (t) => {
  const { api, sent, headers } = translated(t);
  const client = api.client({ headers });
  const seen = watch(client.fetch("/a").json());
  await api.pass();
  sent["accept-language"] = "de";
  client.invalidate(["/a"]);
  await api.pass(1000);
  assert.deepEqual(seen.values, ["en", "de"]);
});

test("a read in a new language is not answered by the request under way in the old", async (t) => {
  const { api, sent, headers } = translated(t);
  const client = api.client({ headers });
  const gate = api.hold();
  track(get(client, "/a"));
  await api.pass();
  sent["accept-language"] = "de";
  const second = track(get(client, "/a"));
  await api.pass();
  gate.release();
  await api.pass(1000);
  assert.equal(second.value, "de");
});

for (const vary of ["Accept-Language", "Authorization, Accept-Language"]) {
  test(`a renewed token does not empty the cache under Vary: ${vary}`, async (t) => {
    const { api, sent, headers } = translated(t, vary);
    const storage = memoryStorage();
    const client = api.client({ headers, storage });
    await get(client, "/a");
    sent.authorization = "Bearer second";
    await get(client, "/a");
    await client.close();
    await get(api.client({ headers, storage }), "/a");
    assert.equal(api.requests.length, 1);
  });
}

test("the client's content-type goes with any body that has no type of its own", async (t) => {
  const api = await realApi(t, ({ headers }) => json(headers.get("content-type")));
  const form = new FormData();
  form.set("a", "1");
  const cases = [
    [{ body: "{}" }, /^application\/json$/],
    [{ body: new Uint8Array([49]) }, /^application\/json$/],
    [{ body: "a,b", headers: { "content-type": "text/csv" } }, /^text\/csv$/],
    [{ body: "a", headers: { "content-type": "text/plain;charset=UTF-8" } }, /^text\/plain/],
    [{ body: form }, /^multipart\/form-data; ?boundary=/],
    [{ body: new URLSearchParams("a=1") }, /^application\/x-www-form-urlencoded/],
    [{ body: new Blob(["a"], { type: "image/png" }) }, /^image\/png$/],
  ];
  const client = api.client({ headers: { "content-type": "application/json" } });
  for (const [options, expected] of cases) {
    const init = { method: "POST", ...options };
    assert.match(await get(client, "/a", init), expected);
    assert.match(await (await client.mutate("/a", init)).json(), expected);
    const seen = watch(client.fetch("/a", init).json());
    await seen.count(1);
    assert.match(seen.values[0], expected);
  }
});

test("a string that goes to another origin does not get the client's content-type", async (t) => {
  const api = await realApi(t, ({ headers }) => json(headers.get("content-type") ?? ""));
  const client = api.client({
    baseUrl: "http://api.test",
    headers: { "content-type": "application/json" },
  });
  assert.doesNotMatch(await get(client, `${api.url}/a`, { method: "POST", body: "a" }), /json/);
});
