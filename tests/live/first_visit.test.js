import assert from "node:assert/strict";
import { test } from "node:test";
import { CacheHub, tagged } from "../../server.ts";
import { clockedApi, json, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";

/** A hub that has been up for a minute, and an API whose paths are tagged with their names. */
async function setup(t) {
  const versions = {};
  const site = {};
  const api = clockedApi(t, (request) => {
    const name = new URL(request.url).pathname.slice(1);
    if (name === "events") return site.hub.respond(request);
    return tagged(request, json(versions[name] ?? 0), [name]);
  });
  site.hub = new CacheHub();
  await api.pass(60_000);
  return Object.assign(site, {
    api,
    change(name) {
      versions[name] = (versions[name] ?? 0) + 1;
      return site.hub.invalidate([name]);
    },
    /** Reads /a and /b, runs `between`, and only then connects. */
    async visit(between, options) {
      const client = api.client({ storage: memoryStorage(), ...options });
      await api.pass(20);
      const views = ["/a", "/b"].map((path) => watch(client.fetch(path).json()));
      await api.pass(300);
      await between?.();
      await api.pass(300);
      await client.connect("/events", { trust: true });
      await api.pass(1000);
      const values = views.map(({ values }) => values.at(-1));
      return { reads: [api.count("/a"), api.count("/b")], values };
    },
  });
}

test("a first visit reads each URL once, though the stream opens after the read", async (t) => {
  const site = await setup(t);
  await site.change("a");
  assert.deepEqual(await site.visit(), { reads: [1, 1], values: [1, 0] });
});

test("what changed between the read and the stream is read again, and nothing else", async (t) => {
  const site = await setup(t);
  assert.deepEqual(await site.visit(() => site.change("a")), { reads: [2, 1], values: [1, 0] });
});

const DOUBTS = {
  "the read is older than the hub remembers": (site) => site.api.pass(15_000),
  "the hub has started since the read": (site) => site.hub = new CacheHub(),
  "the clock was set back": ({ api }) => api.clock.setSystemTime(api.clock.now - 5000),
};

for (const [name, doubt] of Object.entries(DOUBTS)) {
  test(`everything is read again if ${name}`, async (t) => {
    const site = await setup(t);
    const result = await site.visit(async () => {
      await site.change("a");
      await doubt(site);
    });
    assert.deepEqual([result.reads.map((count) => count > 1), result.values], [[true, true], [
      1,
      0,
    ]]);
  });
}

test("a clock that goes back by less than is noticed hides no change", async (t) => {
  const site = await setup(t);
  const { api } = site;
  const client = api.client();
  const seen = watch(client.fetch("/a").json());
  await api.pass(50);
  await site.change("a");
  await api.pass(300);
  api.clock.setSystemTime(api.clock.now - 200);
  await client.connect("/events");
  await api.pass(1000);
  assert.deepEqual(seen.values, [0, 1]);
});
