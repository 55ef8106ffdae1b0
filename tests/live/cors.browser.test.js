import assert from "node:assert/strict";
import { test } from "node:test";
import { Hono } from "hono";
import { cors } from "hono/cors";
import { CacheHub, tagged } from "../../server.ts";
import { inBrowser } from "../support/browser.js";
import { moduleWith } from "../support/manual.js";
import { serve } from "../support/serve.js";
import { startSite } from "../support/site.js";
import { profile, shows } from "../support/tabs.js";
import { until } from "../support/until.js";

/** A page that follows /count on another origin, where `makeApp` has set CORS up. */
async function start(t, makeApp) {
  const site = await startSite(t);
  const hub = new CacheHub({ heartbeat: 50 });
  let count = 0;
  const app = await makeApp(site.url);
  app.get("/events", (c) => hub.respond(c.req.raw));
  app.get("/count", (c) => tagged(c.req.raw, Response.json(count), ["count"]));
  const api = await serve(app.fetch);
  t.after(() => hub.close().then(api.close));
  const page = await (await profile(t)).open(site.url);
  const warnings = [];
  page.on("console", (message) => message.type() === "warning" && warnings.push(message.text()));
  await page.evaluate(async (baseUrl) => {
    const client = freshet.createClient({ baseUrl });
    const connection = await client.connect("/events");
    const next = (event) => new Promise((resolve) => connection.on(event, resolve));
    await next("reset");
    show(client, "/count");
    await client.request("/count");
    for (let beats = 0; beats < 3; beats++) await next("heartbeat");
  }, api.url);
  return { page, warnings, change: () => (count++, hub.invalidate(["count"])) };
}

test("tags that CORS middleware hides get one warning", inBrowser, async (t) => {
  const { warnings } = await start(t, () => new Hono().use(cors({ exposeHeaders: ["Link"] })));
  await until(() => warnings.length);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /name Cache-Tags in its Access-Control-Expose-Headers/);
});

const ADVICE = {
  "no list": () => new Hono().use(cors()),
  async "the manual's list"(origin) {
    const recipe = moduleWith("live.md", "exposeHeaders")
      .replace(encodeURIComponent("https://app.example.com"), encodeURIComponent(origin));
    return (await import(recipe)).app;
  },
};

for (const [name, makeApp] of Object.entries(ADVICE)) {
  test(`with ${name}, a change shows and nothing warns`, inBrowser, async (t) => {
    const { page, warnings, change } = await start(t, makeApp);
    await change();
    await shows(page, "/count", 1);
    assert.deepEqual(warnings, []);
  });
}
