import assert from "node:assert/strict";
import { test } from "node:test";
import { serveSockets } from "../hub/sockets.js";
import { inBrowser } from "../support/browser.js";
import { startSite } from "../support/site.js";
import { profile, shows } from "../support/tabs.js";
import { until } from "../support/until.js";

/** `openTab` gives a tab that trusts the site's hub over a WebSocket, and shows /api/a. */
async function setup(t) {
  const site = await startSite(t);
  const upgrades = [];
  const { socketUrl, close } = await serveSockets({
    accept(socket, url) {
      upgrades.push(url);
      site.hub.accept(socket, { url });
    },
  });
  t.after(close);
  const { open } = await profile(t);
  async function openTab() {
    const tab = await open(site.url);
    await tab.evaluate(async (endpoint) => {
      globalThis.client = freshet.createClient();
      const connection = await client.connect(endpoint, { trust: true });
      for (const name of ["note", "resumed"]) connection.on(name, () => seen[name] = [true]);
      await new Promise((resolve) =>
        connection.onStateChange((state) => state === "open" && resolve())
      );
      show(client, "/api/a");
    }, `${socketUrl}/events`);
    return tab;
  }
  return { site, upgrades, openTab };
}

test("tabs share one WebSocket, and another takes over from the holder", inBrowser, async (t) => {
  const { site, upgrades, openTab } = await setup(t);
  const tabs = [await openTab(), await openTab(), await openTab()];
  const all = (name, value) => Promise.all(tabs.map((tab) => shows(tab, name, value)));
  await all("/api/a", 0);
  await site.change("/api/a");
  await site.hub.broadcast("note", "");
  await Promise.all([all("/api/a", 1), all("note", true)]);
  assert.deepEqual(upgrades, ["/events"]);

  await tabs.shift().close();
  await site.change("/api/a");
  await all("/api/a", 2);
  await until(() => site.hub.size === 1);
  assert.match(upgrades.at(-1), /\?lastEventId=/);
});

test("a new page resumes over a WebSocket, and trusts what is stored", inBrowser, async (t) => {
  const { site, openTab } = await setup(t);
  const first = await openTab();
  await shows(first, "/api/a", 0);
  await site.change("/api/a");
  await shows(first, "/api/a", 1);
  await first.evaluate(() => client.close());
  await first.close();

  site.requests.length = 0;
  const second = await openTab();
  await shows(second, "resumed", true);
  await shows(second, "/api/a", 1);
  assert.equal(await second.evaluate(async () => (await client.request("/api/a")).json()), 1);
  assert.deepEqual(site.requests, []);
});
