import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, json, watch } from "../support/api.js";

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
