import assert from "node:assert/strict";
import { test } from "node:test";
import { inBrowser } from "../support/browser.js";
import { startSite } from "../support/site.js";
import { profile, shows } from "../support/tabs.js";
import { until } from "../support/until.js";

/** Opens tabs that each connect and observe /api/a. The first one holds the stream. */
async function setup(t, count, { host = "127.0.0.1", options, before } = {}) {
  const site = await startSite(t);
  site.headers = { "cache-control": "max-age=3600" };
  const { open, context } = await profile(t);
  if (before) await context.addInitScript(before);
  const tabs = [];
  while (tabs.length < count) {
    const tab = await open(site.url.replace("127.0.0.1", host));
    await tab.evaluate(async (options) => {
      globalThis.client = freshet.createClient(options);
      globalThis.connection = await client.connect("/events");
      await new Promise((resolve) => connection.onStateChange(resolve));
      globalThis.stop = show(client, "/api/a");
    }, options);
    await shows(tab, "/api/a", 0);
    tabs.push(tab);
  }
  const all = (value, some = tabs) => Promise.all(some.map((tab) => shows(tab, "/api/a", value)));
  return { site, context, open, tabs, all };
}

test(
  "ten tabs share one stream and stay current, and clear() in one empties all",
  inBrowser,
  async (t) => {
    const { site, tabs, all } = await setup(t, 10);
    await until(() => site.hub.size === 1);
    for (const tab of tabs) {
      await tab.evaluate(() => void connection.on("note", (data) => seen.note = [data]));
    }
    await site.change("/api/a");
    await site.hub.broadcast("note", "hello");
    await all(1);
    for (const tab of tabs) await shows(tab, "note", "hello");
    assert.equal(site.hub.size, 1);

    // An observer that stayed would fill the cache again at the next invalidation.
    for (const tab of tabs) await tab.evaluate(() => stop());
    await tabs[4].evaluate(() => client.clear());
    for (const tab of tabs) {
      await until(() => tab.evaluate(() => client.peek("/api/a") === undefined));
    }
    await until(() =>
      tabs[0].evaluate(async () => {
        const keys = await (await caches.open("freshet:default")).keys();
        return !keys.some(({ url }) => url.includes("api"));
      })
    );
  },
);

test(
  "a write or an invalidation in one tab reaches the others with no stream",
  inBrowser,
  async (t) => {
    const { site, tabs, all } = await setup(t, 3);
    for (const tab of tabs) await tab.evaluate(() => connection.close());
    await tabs[1].evaluate(() => client.request("/api/a", { method: "POST" }));
    await all(1);
    await site.change("/api/a");
    await tabs[2].evaluate(() => client.invalidate(["tag/*"]));
    await all(2);
  },
);

test("a hint is read once, and serves every tab", inBrowser, async (t) => {
  const { site, tabs } = await setup(t, 3);
  await site.hub.preloadHint(["/api/next"]);
  const held = async () => (await client.request("/api/next", { cache: "only-if-cached" })).ok;
  for (const tab of tabs) await until(() => tab.evaluate(held));
  assert.equal(site.requests.filter(({ path }) => path === "/api/next").length, 1);
});

test("another tab takes over when the holder closes", inBrowser, async (t) => {
  const { site, tabs, all } = await setup(t, 3);
  await tabs[0].close();
  await site.change("/api/a");
  await all(1, tabs.slice(1));
  await until(() => site.hub.size === 1);
});

test(
  "a holder that is about to be frozen hands the stream on, and catches up on waking",
  inBrowser,
  async (t) => {
    const { site, tabs, all } = await setup(t, 3);
    // Chromium never freezes a page that a driver keeps visible, so the test sends its events.
    const send = (type) =>
      tabs[0].evaluate((type) => (document.dispatchEvent(new Event(type)), connection.state), type);
    assert.equal(await send("freeze"), "connecting");
    await until(() => site.streams.length > 1 && site.hub.size === 1);
    await site.change("/api/a");
    await all(1, tabs.slice(1));
    await send("resume");
    await all(1);
    await until(() => tabs[0].evaluate(() => connection.state === "open"));
  },
);

test(
  "another tab takes over from a holder that hangs with the lock, and one stream is left afterwards",
  inBrowser,
  async (t) => {
    const { site, context, tabs, all } = await setup(t, 3);
    const session = await context.newCDPSession(tabs[0]);
    await session.send("Debugger.enable");
    const paused = new Promise((resolve) => session.once("Debugger.paused", resolve));
    await session.send("Runtime.evaluate", { expression: "setTimeout('debugger')" });
    await paused;
    await site.change("/api/a");
    await all(1, tabs.slice(1));
    assert.ok(site.streams.length > 1);
    await session.send("Debugger.resume");
    await all(1);
    await until(() => site.hub.size === 1);
    await site.change("/api/a");
    await all(2);
  },
);

for (
  const [name, setting] of Object.entries({
    "without Web Locks": { before: () => delete Navigator.prototype.locks },
    "on plain HTTP, with no locks and no Cache API": { host: "plain.test" },
  })
) {
  test(`${name}, seven tabs still share one stream and hand it on`, inBrowser, async (t) => {
    const { site, tabs, all } = await setup(t, 7, setting);
    assert.equal(await tabs[0].evaluate(() => navigator.locks), undefined);
    await until(() => site.hub.size === 1);
    await site.change("/api/a");
    await all(1);
    for (const tab of tabs.splice(0, 5)) await tab.close();
    await site.change("/api/a");
    await all(2);
    await until(() => site.hub.size === 1);
  });
}

test("tabs with storage off share no stream, nor do other names", inBrowser, async (t) => {
  const { site, tabs } = await setup(t, 2, { options: { storage: false } });
  await tabs[0].evaluate(async () => {
    globalThis.others = ["ann", "bo"].map((name) => freshet.createClient({ name }));
    for (const other of others) await other.connect("/events");
  });
  await until(() => site.hub.size === 4);
  await tabs[0].evaluate(() => others[0].clear());
  await until(() => site.streams.length === 5 && site.hub.size === 4);
  assert.equal(await tabs[1].evaluate(() => client.peek("/api/a")), 0);
});
