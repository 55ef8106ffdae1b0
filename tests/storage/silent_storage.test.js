import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, FRESH, get, json } from "../support/api.js";
import { track } from "../support/reports.js";
import { memoryStorage } from "../support/storage.js";

/** A client that has stored /me, and whose storage then stops answering `operations`. */
async function silenced(t, operations) {
  const api = clockedApi(t, (_, n) => json(n, FRESH));
  const storage = memoryStorage();
  const client = api.client({ storage });
  await get(client, "/me");
  await api.pass(1000);
  storage.before = (operation) => operations.includes(operation) && new Promise(() => {});
  return { api, storage, client };
}

for (const operation of ["open", "match", "put"]) {
  test(`invalidate, mutate and close resolve when storage never answers ${operation}`, async (t) => {
    const { api, client } = await silenced(t, [operation]);
    const calls = [
      () => client.invalidate(["/me"]),
      () => client.mutate("/me"),
      () => get(client, "/other"),
      () => client.invalidate(["/other"]),
      () => client.close(),
    ];
    for (const call of calls) {
      const outcome = track(call());
      await api.pass(15_000);
      assert.equal(outcome.state, "resolved", `${call}`);
    }
  });
}

test("clear rejects when storage never answers, and the client shows nothing old", async (t) => {
  const { api, client } = await silenced(t, ["drop", "delete"]);
  const cleared = track(client.clear());
  assert.equal(client.peek("/me"), undefined);
  await api.pass(15_000);
  assert.equal(cleared.state, "rejected");
  assert.match(cleared.error.message, /clear.*storage/i);
  const read = track(get(client, "/me"));
  const closed = api.pass(15_000).then(() => track(client.close()));
  await closed;
  await api.pass(15_000);
  assert.deepEqual([read.value, (await closed).state], [2, "resolved"]);
});

test("clear can be tried again once storage answers", async (t) => {
  const { api, storage, client } = await silenced(t, ["drop", "delete"]);
  track(client.clear());
  await api.pass(15_000);
  storage.before = () => {};
  const cleared = track(client.clear());
  await api.pass(15_000);
  assert.equal(cleared.state, "resolved");
  assert.ok(!storage.records().some(({ url }) => url.includes("api.test")));
});

test("what storage refused to delete is not shown after clear", async (t) => {
  const { api, storage, client } = await silenced(t, []);
  storage.before = (operation) => {
    if (operation === "drop") throw new DOMException("The disk failed", "UnknownError");
  };
  const cleared = track(client.clear());
  await api.pass(15_000);
  assert.equal(cleared.state, "rejected");
  const values = [];
  client.fetch("/me").json().observe((value) => values.push(value), () => {});
  await api.pass(15_000);
  assert.deepEqual(values, [2]);
});
