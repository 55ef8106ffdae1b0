import assert from "node:assert/strict";
import { test } from "node:test";
import { tagged } from "../../server.ts";
import { bundle, inBrowser } from "../support/browser.js";
import { serve } from "../support/serve.js";
import { profile } from "../support/tabs.js";
import { until } from "../support/until.js";

const PAGE = `<!doctype html><link rel="icon" href="data:,"><script type="module">
  import { createClient } from "/freshet.js";
  navigator.serviceWorker.register("/sw.js");
  globalThis.seen = [];
  globalThis.client = createClient();
  if (navigator.serviceWorker.controller) {
    client.fetch("/count").json().observe((count, { stale }) => {
      seen.push(count + (stale ? " stale" : " current"));
    });
  }
</script>`;

/** Each worker's answer, from its `cached` copy or a `load()` that stores a new one. */
const worker = (answer) => `
  addEventListener("fetch", (event) => event.request.url.endsWith("/count") && event.respondWith(
    caches.open("api").then(async (cache) => {
      const cached = await cache.match("/count");
      const load = () => fetch("/count", { cache: "no-store" })
        .then((response) => cache.put("/count", response.clone()).then(() => response));
      return ${answer};
    })
  ));`;

let script;

/** Shows a count of 0 through the worker. A minute later, `change()` makes it 1. */
async function start(t, answer) {
  script ??= await bundle('export * from "./mod.ts"');
  let count = 0;
  let serverAhead = 0;
  const server = await serve((request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/count") {
      const headers = { date: new Date(Date.now() + serverAhead).toUTCString() };
      return tagged(request, Response.json(count, { headers }), ["count"]);
    }
    const code = { "/freshet.js": script, "/sw.js": worker(answer) }[pathname];
    const headers = { "content-type": code ? "text/javascript" : "text/html" };
    return new Response(code ?? PAGE, { headers });
  });
  t.after(server.close);
  const page = await (await profile(t)).open(server.url);
  const warnings = [];
  page.on("console", (message) => message.type() === "warning" && warnings.push(message.text()));
  await page.evaluate(() => navigator.serviceWorker.ready.then(() => {}));
  await page.reload();
  const seen = () => page.evaluate(() => seen);
  const reaches = (last) => until(async () => (await seen()).at(-1) === last, 30_000);
  await reaches("0 current");

  async function change({ serverMoves = true } = {}) {
    const advance = () => {
      const { now } = Date;
      Date.now = () => now() + 60_000;
    };
    await page.addInitScript(advance);
    await page.evaluate(advance);
    serverAhead = serverMoves ? 60_000 : 0;
    count++;
    await page.evaluate(() => (seen.length = 0, client.invalidate(["count"])));
  }
  return { page, seen, reaches, change, warnings };
}

test("a cache-first worker's copy is stale, also after a reload", inBrowser, async (t) => {
  const { page, seen, change, warnings } = await start(t, "cached ?? load()");
  const hasTried = (requests) => page.waitForFunction((n) => client.stats.requests >= n, requests);
  await change();
  await hasTried(3);
  assert.ok(!(await seen()).includes("0 current"));
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /A service worker answers .*\/count from its cache/);
  await page.reload();
  await hasTried(2);
  assert.deepEqual(new Set(await seen()), new Set(["0 stale"]));
  assert.equal(await page.evaluate(async () => (await client.request("/count")).json()), 0);
});

test("a stale-while-revalidate worker's new value is fetched", inBrowser, async (t) => {
  const { seen, reaches, change } = await start(t, "cached ? (load(), cached) : load()");
  await change();
  await reaches("1 current");
  assert.ok(!(await seen()).includes("0 current"));
});

test("a worker that asks the server first is believed at once", inBrowser, async (t) => {
  const { seen, reaches, change, warnings } = await start(t, "load()");
  await change();
  await reaches("1 current");
  assert.deepEqual([await seen(), warnings], [["1 current"], []]);
});

test("a jump of the page's clock keeps no value stale", inBrowser, async (t) => {
  const { reaches, change } = await start(t, "load()");
  await change({ serverMoves: false });
  await reaches("1 current");
});
