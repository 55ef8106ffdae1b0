import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, FRESH, json, watch } from "../support/api.js";
import { memoryStorage, storedText } from "../support/storage.js";

test("a guess whose refetch failed is not ended by a read in another mode", async (t) => {
  let answer = () => json("old");
  const api = clockedApi(t, ({ method }) => method === "GET" ? answer() : json("saved"));
  const client = api.client();
  const seen = watch(client.fetch("/a").json());
  await api.pass(1000);
  answer = () => json("down", {}, 503);
  client.mutate("/a", { optimistic: [{ request: "/a", update: () => "new" }] });
  await api.pass(10);
  answer = () => json("new");
  client.request("/a", { cache: "no-store" });
  await api.pass(10_000);
  assert.deepEqual([...new Set(seen.values.slice(1))], ["new"]);
});

test("a preload does not store what an observer from before clear() reads", async (t) => {
  let user = "for-ann";
  const api = clockedApi(t, () => json(user, FRESH));
  const storage = memoryStorage();
  const client = api.client({ storage });
  const seen = watch(client.fetch("/me").json());
  await api.pass(1000);
  await client.clear();
  user = "for-bob";
  client.preload(["/me"]);
  await api.pass(1000);
  assert.equal(seen.values.at(-1), "for-bob");
  assert.doesNotMatch(storedText(storage), /for-bob/);
});
