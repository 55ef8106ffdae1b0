import assert from "node:assert/strict";
import { test } from "node:test";
import { clockedApi, json } from "../support/api.js";

/** The error of a call that throws or rejects. */
async function errorOf(call) {
  try {
    await call();
  } catch (error) {
    return error;
  }
  assert.fail(`${call} did not fail`);
}

test("a GET with a body is refused with what to do instead", async (t) => {
  const client = clockedApi(t, () => json(1)).client();
  for (const read of ["fetch", "request", "peek"]) {
    const { message } = await errorOf(() => client[read]("/search", { body: "{}" }));
    assert.match(message, /\/search.*body.*POST/);
    assert.doesNotMatch(message, /received one/);
  }
});

test("bad input of any size makes a short message", async (t) => {
  const api = clockedApi(t, () => json(1));
  const client = api.client();
  const tags = Array.from({ length: 100_000 }, (_, i) => i === 54_321 ? 7 : `issue:${i}`);
  const long = "x".repeat(100_000);
  const calls = [
    () => client.invalidate(tags),
    () => client.invalidate(long),
    () => client.mutate("/a", { invalidates: tags }),
    () => client.mutate("/a", { optimistic: [{ request: "/a", update: long }] }),
    () => client.preload(long),
    () => client.request(`http://[${long}`),
    () => api.client({ ignoreHeaders: long }),
    () => api.client({ showStale: tags }),
  ];
  const wordy = [];
  for (const call of calls) {
    const { message } = await errorOf(call);
    assert.match(message, /^Cannot /);
    if (message.length > 500) wordy.push(`${call}`);
  }
  assert.deepEqual(wordy, []);
  assert.match((await errorOf(calls[0])).message, /54,?321/);
});

test("a value that has no text is still refused by name", async (t) => {
  const api = clockedApi(t, () => json(1));
  const circular = [];
  circular.push(circular);
  for (const value of [[1n], circular, Symbol("tag"), Object.create(null)]) {
    assert.match(
      (await errorOf(() => api.client().invalidate(value))).message,
      /^Cannot invalidate/,
    );
    assert.match((await errorOf(() => api.client({ retry: value }))).message, /^Cannot .*retry/);
  }
});
