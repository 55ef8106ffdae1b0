import assert from "node:assert/strict";
import { test } from "node:test";
import { inBrowser } from "../support/browser.js";
import { startSite } from "../support/site.js";
import { profile, shows } from "../support/tabs.js";
import { deferred, until } from "../support/until.js";

const FRESH = { "cache-control": "max-age=3600" };

async function setup(t) {
  const site = await startSite(t);
  const { open, context } = await profile(t);
  return { site, context, page: await open(site.url) };
}

test(
  "after a reload the stored response shows while the API is held back",
  inBrowser,
  async (t) => {
    const { site, page } = await setup(t);
    await page.evaluate(async () => {
      const client = freshet.createClient();
      await client.request("/api/a", { headers: { authorization: "hush" } });
      await client.close();
    });
    await site.change("/api/a");
    const gate = deferred();
    site.gate = gate.promise;
    await page.reload();
    await page.evaluate(() => void show(freshet, "/api/a", { headers: { authorization: "hush" } }));
    await shows(page, "/api/a", 0);
    gate.resolve();
    await shows(page, "/api/a", 1);
  },
);

test("a revalidation reaches the server despite the browser's own cache", inBrowser, async (t) => {
  const { site, page } = await setup(t);
  site.headers = FRESH;
  const plain = () => page.evaluate(async () => (await fetch("/api/a")).json());
  await plain();
  await site.change("/api/a");
  assert.equal(await plain(), 0);

  await page.evaluate(() => void show(freshet, "/api/a"));
  await shows(page, "/api/a", 1);
  await page.evaluate(() => freshet.invalidate(["tag/api/a"]));
  await until(() => site.requests.length === 3);
  assert.deepEqual(site.requests.map(({ status }) => status), [200, 200, 304]);
});

test(
  "a cross-origin API is revalidated, invalidated and resumed with no preflight",
  inBrowser,
  async (t) => {
    const { page } = await setup(t);
    const api = await startSite(t);
    api.headers = FRESH;
    await page.evaluate(async (baseUrl) => {
      globalThis.client = freshet.createClient({ baseUrl });
      globalThis.connection = await client.connect("/events");
      await new Promise((resolve) => connection.on("reset", resolve));
      show(client, "/api/a");
    }, api.url);
    await shows(page, "/api/a", 0);
    await page.evaluate(() => client.request("/api/a", { cache: "no-cache" }));
    await page.evaluate(() => connection.close());
    await api.change("/api/a");
    await page.evaluate(async () => {
      const connection = await client.connect("/events");
      await new Promise((resolve) => connection.on("resumed", resolve));
    });
    await shows(page, "/api/a", 1);
    assert.deepEqual(await page.evaluate(() => seen["/api/a"]), [0, 1]);
    assert.deepEqual(api.requests.map(({ method, status }) => `${method} ${status}`), [
      "GET 200",
      "GET 304",
      "GET 200",
    ]);
    assert.deepEqual(api.streams.map(({ method }) => method), ["GET", "GET"]);
  },
);

test("an opaque response is delivered to each caller, and not stored", inBrowser, async (t) => {
  const { page } = await setup(t);
  const api = await startSite(t);
  api.headers = FRESH;
  const results = await page.evaluate(async (url) => {
    const responses = await Promise.all(
      [1, 2].map(() => freshet.request(url, { mode: "no-cors" })),
    );
    return [
      ...responses.map(({ type }) => type),
      (await freshet.request(url, { cache: "only-if-cached" })).status,
    ];
  }, `${api.url}/api/a`);
  assert.deepEqual(results, ["opaque", "opaque", 504]);
});

test(
  "with trust, a reload of 20 reads makes no request, and after one change, one",
  inBrowser,
  async (t) => {
    const { site, page } = await setup(t);
    const visit = async () => {
      await page.reload();
      site.requests.length = 0;
      await page.evaluate(async () => {
        const client = freshet.createClient();
        const paths = Array.from({ length: 20 }, (_, i) => `/api/${i}`);
        for (const path of paths) show(client, path);
        const connection = await client.connect("/events", { trust: true });
        await new Promise((resolve) =>
          ["reset", "resumed"].forEach((word) => connection.on(word, resolve))
        );
        await Promise.all(paths.map((path) => client.request(path)));
        await client.close();
      });
      return site.requests.map(({ path }) => path);
    };
    assert.ok((await visit()).length >= 20);
    assert.deepEqual(await visit(), []);
    await site.change("/api/7");
    assert.deepEqual(await visit(), ["/api/7"]);
    assert.deepEqual(await page.evaluate(() => seen["/api/7"].at(-1)), 1);
  },
);

test("a read that failed offline recovers when the network returns", inBrowser, async (t) => {
  const { page, context } = await setup(t);
  await context.setOffline(true);
  await page.evaluate(() =>
    new Promise((failed) => {
      // With timers out of the way, only the browser's online event can bring it back.
      globalThis.setTimeout = () => 0;
      freshet.createClient({ retry: 0 }).fetch("/api/a").json().observe(
        (value) => seen.a = [value],
        failed,
      );
    })
  );
  await page.evaluate(() => {
    const now = performance.now();
    performance.now = () => now + 1000;
  });
  await context.setOffline(false);
  await shows(page, "a", 0);
});

test(
  "a page that returns from the back/forward cache reconnects and catches up",
  inBrowser,
  async (t) => {
    const { site, page } = await setup(t);
    await page.evaluate(async () => {
      const connection = await freshet.connect("/events");
      await new Promise((resolve) => connection.on("reset", resolve));
      show(freshet, "/api/a");
    });
    await shows(page, "/api/a", 0);
    // Playwright loses track of a restored page, so the protocol is spoken directly.
    const session = await page.context().newCDPSession(page);
    const run = (expression) =>
      session.send("Runtime.evaluate", { expression, returnByValue: true }).then(
        ({ result }) => result.value,
        () => {},
      );
    await until(() =>
      run(
        "navigator.locks.query().then(({ held }) => globalThis.locks = held.length), globalThis.locks === 1",
      )
    );
    await page.goto(`${site.url}/elsewhere`);
    await until(() => site.hub.size === 0);
    await site.change("/api/a");
    await run("history.back()");
    await until(async () => await run('seen["/api/a"]?.join()') === "0,1");
  },
);

test("the Cache API stays within storageBytes across reloads", inBrowser, async (t) => {
  const { site, page } = await setup(t);
  site.headers = { "x-padding": "x".repeat(4000) };
  for (let visit = 0; visit < 5; visit++) {
    await page.reload();
    const bytes = await page.evaluate(async (visit) => {
      const client = freshet.createClient({ limits: { storageBytes: 60_000 } });
      for (let i = 0; i < 8; i++) await client.request(`/api/${visit}/${i}`);
      await client.close();
      const records = await (await caches.open("freshet:default")).matchAll();
      return new Blob(await Promise.all(records.map((record) => record.blob()))).size;
    }, visit);
    assert.ok(bytes > 30_000 && bytes <= 60_000, `${bytes} bytes`);
  }
});

test("a first visit asks the network before it opens a cache", inBrowser, async (t) => {
  const { page } = await setup(t);
  const steps = await page.evaluate(async () => {
    const steps = [];
    const open = caches.open.bind(caches);
    caches.open = (name) => (steps.push("open"), open(name));
    // However slow the machine, the probe is recent.
    performance.now = () => 0;
    const send = (request) => (steps.push("network"), fetch(request));
    const client = freshet.createClient({ fetch: send });
    await client.request("/api/a");
    await client.close();
    return steps;
  });
  assert.deepEqual([...new Set(steps)], ["network", "open"]);
});

test("an application's storage is read through its own `open`", inBrowser, async (t) => {
  const { site, page } = await setup(t);
  site.headers = { "cache-control": "max-age=3600" };
  const visit = () =>
    page.evaluate(async () => {
      const storage = {
        open: (name) => caches.open(`mine ${name}`),
        delete: (name) => caches.delete(`mine ${name}`),
        has: (name) => caches.has(name),
        match: (key, options) => caches.match(key, options),
      };
      const client = freshet.createClient({ storage });
      await client.request("/api/a");
      await client.close();
      return client.stats.requests;
    });
  assert.equal(await visit(), 1);
  await page.reload();
  assert.equal(await visit(), 0);
});
