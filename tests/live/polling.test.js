import assert from "node:assert/strict";
import { test } from "node:test";
import { CacheHub, tagged } from "../../server.ts";
import { clockedApi, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";

/** Passes a body on in blocks of `size`, and the rest when it ends. */
function inBlocks(response, size) {
  let held = new Uint8Array();
  const blocks = new TransformStream({
    transform(chunk, output) {
      held = new Uint8Array([...held, ...chunk]);
      for (; held.length >= size; held = held.slice(size)) output.enqueue(held.slice(0, size));
    },
    flush: (output) => output.enqueue(held),
  });
  return new Response(response.body?.pipeThrough(blocks), response);
}

const PROXIES = {
  "holds the body": (response) => inBlocks(response, Infinity),
  "holds the headers too": async (response) => new Response(await response.text(), response),
  "passes on full buffers": (response) => inBlocks(response, 4096),
};

/** A hub behind `site.proxy`. With `site.isOlder` it takes a poll for a stream, as releases did. */
function setup(t, proxy, makeHub = () => new CacheHub()) {
  const versions = { "/a": 0, "/b": 0 };
  const api = clockedApi(t, (request) => {
    const { pathname } = new URL(request.url);
    if (pathname !== "/events") {
      return tagged(request, Response.json(versions[pathname]), [`tag${pathname}`]);
    }
    if (site.isOlder) request.headers.delete("accept");
    return site.proxy(site.hub.respond(request, { channels: site.channels }), request);
  });
  const storage = memoryStorage();
  const site = {
    api,
    proxy,
    hub: makeHub(),
    change: (path) => (versions[path]++, site.hub.invalidate([`tag${path}`])),
    polls: () => api.requests.filter(({ headers }) => /poll/.test(headers.get("accept"))),
    async visit() {
      const client = api.client({ storage });
      const connection = await client.connect("/events", { trust: true });
      const [a, b] = ["/a", "/b"].map((path) => watch(client.fetch(path).json()));
      return { client, connection, a, b };
    },
    /** Makes a change at many different moments. Each must show within five seconds. */
    async assertFollows(seen) {
      for (let round = 0; round < 16; round++) {
        await site.change("/a");
        await api.pass(5000);
        assert.equal(seen.values.at(-1), versions["/a"]);
        await api.pass(round * 130);
      }
    },
  };
  return site;
}

for (const [name, proxy] of Object.entries(PROXIES)) {
  test(`behind a proxy that ${name}, only what changes is read again`, async (t) => {
    const site = setup(t, proxy);
    const { client, connection, a } = await site.visit();
    await site.api.pass(100);
    await site.change("/a");
    await site.api.pass(4900);
    assert.deepEqual([a.values.at(-1), connection.state, site.hub.size], [1, "open", 1]);
    const reads = site.api.count("/b");
    await site.assertFollows(a);
    assert.deepEqual([site.api.count("/b"), client.stats.errors], [reads, 0]);
  });

  test(`behind a proxy that ${name}, a reload replays and trusts`, async (t) => {
    const site = setup(t, proxy);
    const first = await site.visit();
    await site.api.pass(5000);
    first.client.close();
    await site.api.pass(1000);
    // More than a buffer, so that part of the replay gets through on the stream.
    await site.hub.broadcast("bulk", "x".repeat(5000));
    await site.change("/a");
    const reads = site.api.count("/b");
    const { a, b } = await site.visit();
    await site.api.pass(5000);
    assert.deepEqual([a.values.at(-1), b.values, site.api.count("/b")], [1, [0], reads]);
  });

  test(`behind a proxy that ${name}, an older hub's changes show by revalidating`, async (t) => {
    const site = Object.assign(setup(t, proxy), { isOlder: true });
    const { client, a } = await site.visit();
    const errors = [];
    client.onEvent(({ error }) => error && errors.push(error.message));
    await site.assertFollows(a);
    assert.match(errors[0], /a proxy or compression may hold it back/);
  });
}

const holding = PROXIES["holds the body"];

test("events between two polls come once and in order, and a burst takes few polls", async (t) => {
  const site = setup(t, holding);
  const { connection } = await site.visit();
  const heard = [];
  connection.on("count", (data) => heard.push(Number(data)));
  await site.api.pass(5000);
  const before = site.polls().length;
  for (let count = 0; count < 100; count++) {
    await site.hub.broadcast("count", `${count}`);
    await site.api.pass(20);
  }
  await site.api.pass(1000);
  assert.deepEqual(heard, [...Array(100).keys()]);
  assert.ok(site.polls().length - before <= 7);
});

test("an idle client polls once a heartbeat, and not at all once closed", async (t) => {
  const site = setup(t, holding);
  const { connection } = await site.visit();
  await site.api.pass(61_000);
  const { length } = site.polls();
  assert.ok(length >= 12 && length <= 15, `${length} polls`);
  connection.close();
  await site.api.pass(60_000);
  assert.deepEqual([site.polls().length, site.hub.size], [length, 0]);
});

test("a change of channels between two polls is a gap", async (t) => {
  const site = setup(t, holding);
  await site.visit();
  await site.api.pass(5000);
  const reads = site.api.count("/b");
  site.channels = ["other"];
  await site.api.pass(15_000);
  assert.equal(site.api.count("/b"), reads + 1);
});

test("a hub that gives no cursor is followed, and is not polled in a loop", async (t) => {
  class Subclass extends CacheHub {
    invalidate(tags) {
      return super.invalidate(tags);
    }
  }
  const site = setup(t, holding, () => new Subclass());
  const { a } = await site.visit();
  await site.api.pass(30_000);
  assert.ok(site.polls().length <= 12);
  await site.assertFollows(a);
});

test("a poll that is cut in the middle of an event loses nothing", async (t) => {
  const site = setup(t, holding);
  const { a } = await site.visit();
  site.proxy = async (response) => {
    const text = await response.text();
    if (!text.includes("tag/a")) return new Response(text, response);
    site.proxy = holding;
    return new Response(text.slice(0, text.lastIndexOf("data:")), response);
  };
  await site.api.pass(8000);
  await site.change("/a");
  await site.api.pass(5000);
  assert.equal(a.values.at(-1), 1);
});

test("a slow network is not taken for a proxy that buffers", async (t) => {
  const site = setup(t, (response) => new Promise((done) => setTimeout(done, 4000, response)));
  const { client } = await site.visit();
  await site.api.pass(60_000);
  assert.deepEqual([site.polls().length, site.hub.size, client.stats.errors], [1, 1, 0]);
});

test("the next connection is a stream again if the proxy has gone", async (t) => {
  const site = setup(t, holding);
  const { a } = await site.visit();
  await site.api.pass(5000);
  site.proxy = () => (site.proxy = (response) => response, new Response(null, { status: 502 }));
  await site.api.pass(15_000);
  const { length } = site.polls();
  await site.assertFollows(a);
  assert.equal(site.polls().length, length);
});
