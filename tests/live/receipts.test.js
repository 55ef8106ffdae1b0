import assert from "node:assert/strict";
import { test } from "node:test";
import { CacheHub, tagged } from "../../server.ts";
import { clockedApi, FRESH, json, watch } from "../support/api.js";

const sleep = (delay) => new Promise((resolve) => setTimeout(resolve, delay));

/** A counter that POST raises. `delays` holds back the write's event or its answer. */
async function setup(t, { delays, receipt = () => crypto.randomUUID() }) {
  const site = { count: 0 };
  const api = clockedApi(t, async (request) => {
    if (request.url.endsWith("/events")) return hub.respond(request);
    if (request.method === "GET") return tagged(request, json(site.count, FRESH), ["count"]);
    site.count++;
    const id = receipt();
    sleep(delays.event).then(() => hub.invalidate(["count"], { receipt: id }));
    await sleep(delays.answer);
    return new Response(null, { status: 204, headers: id && { "cache-receipt": id } });
  });
  const hub = new CacheHub();
  const client = api.client();
  await client.connect("/events");
  await api.pass(1000);
  const [seen, other] = ["/count", "/other"].map((path) => watch(client.fetch(path).json()));
  await api.pass(1000);
  api.requests.length = 0;
  const write = () =>
    client.mutate("/raise", {
      invalidates: ["/count"],
      optimistic: [{ request: "/count", update: () => "guess" }],
    });
  return Object.assign(site, { api, hub, seen, other, write });
}

const ORDERS = { "event": { event: 10, answer: 500 }, "answer": { event: 500, answer: 10 } };

for (const [first, delays] of Object.entries(ORDERS)) {
  test(`with a receipt, a write whose ${first} comes first is read back once`, async (t) => {
    const { api, seen, other, write } = await setup(t, { delays });
    write();
    await api.pass(2000);
    // Only the event names /other.
    assert.deepEqual([api.count("/count"), api.count("/other")], [1, 1]);
    assert.deepEqual([seen.values.at(-1), other.values.at(-1)], [1, 1]);
    assert.ok(!seen.values.slice(1).includes(0));
  });

  test(`without one, a write whose ${first} comes first is read back twice`, async (t) => {
    const { api, seen, write } = await setup(t, { delays, receipt: () => undefined });
    write();
    await api.pass(2000);
    assert.deepEqual([api.count("/count"), seen.values.at(-1)], [2, 1]);
  });

  test(`another's change between the ${first} and the second word is not lost`, async (t) => {
    const site = await setup(t, { delays });
    site.write();
    await site.api.pass(250);
    site.count = 7;
    await site.hub.invalidate(["count"]);
    await site.api.pass(2000);
    assert.equal(site.seen.values.at(-1), 7);
  });
}

test("two events with one receipt are two changes", async (t) => {
  const site = await setup(t, { delays: {} });
  for (site.count = 1; site.count < 4; site.count++) {
    await site.hub.invalidate(["count"], { receipt: "same" });
    await site.api.pass(1000);
  }
  assert.deepEqual(site.seen.values, [0, 1, 2, 3]);
});
