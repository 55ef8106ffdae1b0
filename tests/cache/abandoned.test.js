import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, json, watch } from "../support/api.js";

function slowApi(t) {
  const signals = new Map();
  const api = clockedApi(t, async (request) => {
    signals.set(new URL(request.url).pathname, request.signal);
    await new Promise((resolve) => setTimeout(resolve, 8000));
    return json("done");
  });
  const open = () => [...signals].filter(([, { aborted }]) => !aborted).map(([path]) => path);
  return { api, open };
}

test("reads that nobody awaits leave a browser's connections to those that somebody does", async (t) => {
  const { api, open } = slowApi(t);
  const client = api.client();
  watch(client.fetch("/kept").json());
  let search;
  for (let key = 0; key < 10; key++) {
    search?.stop();
    search = watch(client.fetch(`/${key}`).json());
    await api.pass(50);
  }
  assert.deepEqual(open(), ["/kept", "/7", "/8", "/9"]);
  await api.pass(8000);
  assert.deepEqual([search.values, client.peek("/8"), client.stats.errors], [["done"], "done", 0]);
});

test("reads that are awaited are never cancelled, however many, nor one that is taken up again", async (t) => {
  const { api, open } = slowApi(t);
  const client = api.client();
  const first = watch(client.fetch("/again").json());
  await api.pass();
  first.stop();
  for (const path of ["again", ...Array(10).keys()]) watch(client.fetch(`/${path}`).json());
  await api.pass();
  assert.deepEqual([open().length, api.count("/again")], [11, 1]);
});
