import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient, dehydrate, hydrate } from "../../mod.ts";
import { CacheHub, tagged } from "../../server.ts";
import { installBrowser } from "../simulation/browser.js";
import { World } from "../simulation/world.js";
import { FRESH, json, watch } from "../support/api.js";
import { memoryStorage, storedText } from "../support/storage.js";

for (const fault of ["refuses", "never finishes"]) {
  test(`a new tab hears of an invalidation whose write storage ${fault}`, async (t) => {
    const world = new World(1);
    t.after(() => world.end());
    const browser = installBrowser(world, true);
    const hub = new CacheHub();
    const storage = memoryStorage();
    let value = 1;
    const open = () => {
      browser.page = { name: "tab", listeners: [] };
      const client = createClient({
        baseUrl: origin,
        storage,
        fetch: (request) =>
          request.url.endsWith("/events") ? hub.respond(request) : json(value, FRESH),
      });
      client.connect("/events");
      return client;
    };
    const holder = open();
    await world.pass(1000);
    holder.request("/a");
    await world.pass(1000);
    storage.before = (operation) =>
      operation === "put" &&
      (fault === "refuses" ? Promise.reject(new Error("full")) : new Promise(() => {}));
    value = 2;
    hub.invalidate(["/a"]);
    await world.pass(100);
    const seen = watch(open().fetch("/a").json());
    await world.pass(60_000);
    assert.equal(seen.values.at(-1), 2);
  });
}

test("a tab that is closing does not store what another tab has just cleared", async (t) => {
  const world = new World(1);
  t.after(() => world.end());
  const browser = installBrowser(world, true);
  const storage = memoryStorage();
  browser.page = { name: "tab", listeners: [] };
  const open = () => createClient({ baseUrl: origin, storage, fetch: () => json("for-ann") });
  const [closing, other] = [open(), open()];
  storage.before = (operation) => operation === "put" && world.sleep(200);
  closing.request("/me");
  await world.pass(10);
  closing.close();
  other.clear();
  await world.pass(1000);
  assert.doesNotMatch(storedText(storage), /ann/);
});

test("a tab does not take what another has hydrated for a read of the change", async (t) => {
  const world = new World(1);
  t.after(() => world.end());
  const browser = installBrowser(world, true);
  browser.page = { name: "tab", listeners: [] };
  const hub = new CacheHub();
  const storage = memoryStorage();
  const open = (storage, value) =>
    createClient({
      baseUrl: origin,
      storage,
      fetch: (request) =>
        request.url.endsWith("/events")
          ? hub.respond(request)
          : tagged(request, json(value), ["a"]),
    });
  const [hydrating, showing] = [open(storage, "new"), open(storage, "new")];
  hydrating.connect("/events", { trust: true });
  await world.pass(1000);
  showing.connect("/events", { trust: true });
  const seen = watch(showing.fetch("/a").json());
  await world.pass(1000);

  // The tab that shows the value is still looking in storage when the other writes to it.
  storage.before = (operation, url) => {
    if (operation !== "match" || !url.endsWith("a")) return;
    storage.before = () => {};
    return world.sleep(800);
  };
  hub.invalidate(["a"]);
  await world.pass(100);
  const server = open(false, "old");
  const { cursor } = hub;
  server.preload(["/a"]);
  await world.pass(10);
  hydrate(hydrating, dehydrate(server, { cursor }));
  await world.pass(10);
  watch(hydrating.fetch("/a").json());
  await world.pass(500);
  assert.match(storedText(storage), /"old"/);
  // This moves its journal past the position of that entry.
  showing.request("/b");
  await world.pass(5000);
  assert.deepEqual(seen.values, ["new"]);
});

test("a tab does not take the sign-in page that another has stored for its own answer", async (t) => {
  const world = new World(1);
  t.after(() => world.end());
  const browser = installBrowser(world, true);
  browser.page = { name: "tab", listeners: [] };
  const storage = memoryStorage();
  let value = 1;
  const signedIn = createClient({ baseUrl: origin, storage, fetch: () => json(value) });
  const page = () => new Response("<p>Sign in", { headers: { "content-type": "text/html" } });
  const signedOut = createClient({ baseUrl: origin, storage, fetch: page });
  signedOut.fetch("/a").observe(() => {});
  await world.pass(1000);
  const seen = watch(signedIn.fetch("/a").json());
  await world.pass(1000);
  value = 2;
  // The tab that invalidates is the first to read.
  signedOut.invalidate(["/a"]);
  await world.pass(1000);
  assert.deepEqual([seen.values, seen.errors], [[1, 2], []]);
});

/** Tabs of one browser, with a hub and an API whose `/a` has the tag `a`. */
function setup(t) {
  const world = new World(1);
  t.after(() => world.end());
  installBrowser(world, true).page = { name: "tab", listeners: [] };
  const site = { world, hub: new CacheHub(), storage: memoryStorage(), value: 1, reads: 0 };
  site.open = (storage = site.storage) =>
    createClient({
      baseUrl: origin,
      storage,
      fetch(request) {
        if (request.url.endsWith("/events")) return site.hub.respond(request);
        site.reads++;
        return tagged(request, json(site.value), ["a"]);
      },
    });
  return site;
}

test("a page with a cursor costs no read in a tab that does not hold the stream", async (t) => {
  const site = setup(t);
  const { world, hub } = site;
  site.open().connect("/events", { trust: true });
  await world.pass(1000);
  const server = site.open(false);
  const { cursor } = hub;
  server.preload(["/a"]);
  await world.pass(100);
  hub.invalidate(["other"]);
  await world.pass(100);
  const follower = site.open();
  hydrate(follower, dehydrate(server, { cursor }));
  follower.connect("/events", { trust: true });
  const seen = watch(follower.fetch("/a").json());
  await world.pass(10_000);
  assert.deepEqual([seen.values, site.reads], [[1], 1]);
});

test("a mark that its tab cannot store holds in another, though the clock was set back", async (t) => {
  const site = setup(t);
  const { world, hub, storage } = site;
  let hangs = false;
  const holder = site.open({ open: (name) => hangs ? new Promise(() => {}) : storage.open(name) });
  holder.connect("/events", { trust: true });
  await world.pass(5000);
  holder.request("/b");
  await world.pass(1000);
  hangs = true;
  const reader = site.open();
  reader.request("/a").then(() => reader.close());
  await world.pass(2000);
  // To before the holder's last position, which is before the stored entry's.
  world.skew -= 6000;

  const late = site.open();
  late.connect("/events", { trust: true });
  await world.pass(1000);
  site.value = 2;
  hub.invalidate(["a"]);
  await world.pass(60_000);
  const seen = watch(late.fetch("/a").json());
  await world.pass(1000);
  assert.equal(seen.values.at(-1), 2);
});
