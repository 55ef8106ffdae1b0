import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { clockedApi, get, json } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { rawStream } from "../support/stream.js";

// The sample is what a released client wrote. Never write it anew to make this pass.
test("what format 1 stored opens whole: entries, validators, invalidations and the cursor", async (t) => {
  const storage = memoryStorage();
  const cache = await storage.open("freshet:default");
  const sample = JSON.parse(readFileSync(new URL("format_1.json", import.meta.url), "utf8"));
  for (const { url, requestHeaders, headers, text } of sample) {
    await cache.put(new Request(url, { headers: requestHeaders }), new Response(text, { headers }));
  }
  const api = clockedApi(t, (request) => {
    if (request.headers.get("if-none-match")) return new Response(null, { status: 304 });
    if (request.headers.get("last-event-id") !== "k3x9.42") return json("from the network");
    const stream = rawStream(request);
    stream.send('event: resumed\nid: k3x9.42\ndata: {"scope":"s"}\n\n');
    return stream.response;
  });
  await api.pass(60_000);
  const client = api.client({ storage });
  await client.connect("/events", { trust: true });
  await api.pass();

  assert.equal(await get(client, "/fresh"), "fresh é");
  assert.equal(await get(client, "/fresh", { headers: { "accept-language": "fr" } }), "fresh fr");
  assert.equal(await get(client, "/vouched"), "vouched");
  assert.equal(await get(client, "/validated"), "validated");
  assert.equal(await get(client, "/invalidated"), "from the network");
  assert.deepEqual(api.requests.map(({ path }) => path), ["/events", "/validated", "/invalidated"]);
});
