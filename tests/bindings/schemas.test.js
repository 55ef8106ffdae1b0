import assert from "node:assert/strict";
import { test } from "node:test";
import { type } from "arktype";
import * as v from "valibot";
import { z } from "zod";
import { createQuery } from "../../mod.ts";
import { captureLog, FRESH, json, realApi } from "../support/api.js";
import { until } from "../support/until.js";

const toUpperCase = (text) => text.toUpperCase();
const shout = (text) => Promise.resolve(text.toUpperCase());

/** Each takes `{ name: { first } }`, and gives `first` in capitals. */
const SCHEMAS = {
  "zod": z.object({ name: z.object({ first: z.string().transform(toUpperCase) }) }),
  "asynchronous zod": z.object({ name: z.object({ first: z.string().transform(shout) }) }),
  "valibot": v.object({ name: v.object({ first: v.pipe(v.string(), v.transform(toUpperCase)) }) }),
  "asynchronous valibot": v.objectAsync({
    name: v.objectAsync({ first: v.pipeAsync(v.string(), v.transformAsync(shout)) }),
  }),
  "ArkType": type({ name: { first: type("string").pipe(toUpperCase) } }),
};
const GOOD = { name: { first: "ada" } };
const BAD = { name: { first: 1 } };

function follow(t, client, schema) {
  const query = createQuery(client, "/me", { schema });
  const statuses = new Set();
  t.after(query.subscribe(({ status }) => statuses.add(status)));
  return { query, statuses };
}

for (const [name, schema] of Object.entries(SCHEMAS)) {
  test(`${name}: a fresh held value that fails is a miss, and the data is the output`, async (t) => {
    const api = await realApi(t, (_, n) => json(n === 1 ? BAD : GOOD, FRESH));
    const client = api.client();
    await client.preload(["/me"]);
    const { query, statuses } = follow(t, client, schema);
    await until(() => query.state.data);
    assert.deepEqual(query.state.data, { name: { first: "ADA" } });
    assert.deepEqual([[...statuses], client.peek("/me")], [["loading", "success"], GOOD]);
  });

  test(`${name}: an answer that fails names the place, and leaves earlier data`, async (t) => {
    captureLog(t);
    const api = await realApi(t, (_, n) => json(n === 2 ? GOOD : BAD));
    const { query } = follow(t, api.client(), schema);
    const error = await until(() => query.state.error);
    assert.match(error.message, /^Cannot GET .*\/me: the data fails its schema \(name\.first: /);
    assert.deepEqual([error.name, error.cause.length], ["RequestError", 1]);
    assert.equal(api.requests.length, 1);

    const data = await query.refetch();
    await assert.rejects(query.refetch(), /fails its schema/);
    assert.equal(query.state.data, data);
  });
}

test("a schema checks what a transform has made", async (t) => {
  const api = await realApi(t, () => new Response("42"));
  const { refetch } = createQuery(api.client(), "/a", {
    transform: (response) => response.text(),
    schema: z.string().transform(Number),
  });
  assert.equal(await refetch(), 42);
});
