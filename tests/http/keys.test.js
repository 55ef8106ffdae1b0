import assert from "node:assert/strict";
import { test } from "node:test";
import { FRESH, get, json, realApi, watch } from "../support/api.js";
import { memoryStorage, storedText } from "../support/storage.js";

test("the query, the request's headers and its credentials mode tell entries apart", async (t) => {
  const api = await realApi(t, (_, n) => json(n, FRESH));
  const client = api.client();
  const reads = [
    ["/a"],
    ["/a?page=2"],
    ["/a", { headers: { "accept-language": "en" } }],
    ["/a", { headers: { "accept-language": "fr" } }],
    ["/a", { credentials: "omit" }],
    [`${api.url}//a`],
  ];
  for (let round = 0; round < 2; round++) {
    for (const [i, read] of reads.entries()) assert.equal(await get(client, ...read), i + 1);
  }
});

test("spelling, the fragment and tracing headers do not", async (t) => {
  const api = await realApi(t, (_, n) => json(n, FRESH));
  const client = api.client();
  await get(client, "/a", { headers: { A: "1", b: "2" } });
  assert.equal(
    await get(client, "/x/../a#top", { headers: [["B", "2"], ["a", "1"]], method: "get" }),
    1,
  );
  const headers = new Headers({ a: "1", b: "2", traceparent: "00-1", "x-request-id": "7" });
  assert.equal(await get(client, new Request(`${api.url}/a`, { headers })), 1);
});

test("an ignored header is sent, and splits entries only where Vary names it", async (t) => {
  const api = await realApi(
    t,
    (request, n) =>
      json([request.headers.get("x-mood"), n], {
        ...FRESH,
        ...request.url.endsWith("/varies") && { vary: "X-Mood" },
      }),
  );
  const storage = memoryStorage();
  const client = api.client({ ignoreHeaders: ["X-Mood"], storage });
  const mood = (value) => ({ headers: { "x-mood": value } });
  assert.deepEqual(await get(client, "/same", mood("a")), ["a", 1]);
  assert.deepEqual(await get(client, "/same", mood("b")), ["a", 1]);

  const [glad, sad] = ["glad", "sad"].map((value) =>
    watch(client.fetch("/varies", mood(value)).json())
  );
  await glad.reach(["glad", 2]);
  await sad.reach(["sad", 3]);
  assert.equal(sad.values.length, 1);
  assert.deepEqual(await get(client, "/varies", mood("glad")), ["glad", 2]);
  assert.deepEqual(await get(client, "/varies", mood("sad")), ["sad", 3]);
  assert.equal(client.peek("/varies"), undefined);
  assert.deepEqual(await get(client, "/varies"), [null, 4]);
  await client.close();
  assert.doesNotMatch(storedText(storage), /x-mood,glad/);
});

test("header values and Set-Cookie never reach storage", async (t) => {
  const api = await realApi(
    t,
    (_, n) => json(n, { ...FRESH, "set-cookie": "id=crumb", vary: "authorization" }),
  );
  const storage = memoryStorage();
  const options = { storage, headers: { "x-key": "skeleton" } };
  const init = { headers: { authorization: "Bearer hush" } };
  const client = api.client(options);
  await get(client, "/a", init);
  await client.close();
  assert.doesNotMatch(storedText(storage), /hush|skeleton|crumb/);
  assert.equal(await get(api.client(options), "/a", init), 1);
});

test("the client's headers are computed for each try, go to its own origin only, and are no part of the key", async (t) => {
  const api = await realApi(t, (_, n) => n === 1 ? json("busy", {}, 503) : json(n, FRESH));
  const other = await realApi(t, () => json("other"));
  let token = 0;
  const client = api.client({ headers: () => Promise.resolve({ authorization: `t${++token}` }) });
  assert.equal(await get(client, "/a"), 2);
  assert.equal(await get(client, "/a"), 2);
  await client.preload(["/b"]);
  await client.request("/c", { method: "PUT" });
  await get(client, "/d", { headers: { authorization: "own" } });
  await get(client, `${other.url}/a`);
  await client.request(`${other.url}/a`, { method: "POST" });
  const sent = ({ requests }) => requests.map(({ headers }) => headers.get("authorization"));
  assert.deepEqual(sent(api), ["t1", "t2", "t3", "t4", "own"]);
  assert.deepEqual(sent(other), [null, null]);
});

test("clients with different names share no entries", async (t) => {
  const api = await realApi(t, (_, n) => json(n, FRESH));
  const storage = memoryStorage();
  for (const [name, expected] of [["ann", 1], ["bo", 2], ["ann", 1]]) {
    const client = api.client({ storage, name });
    assert.equal(await get(client, "/a"), expected);
    await client.close();
  }
});
