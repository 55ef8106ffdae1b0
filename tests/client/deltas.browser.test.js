import assert from "node:assert/strict";
import { after, test } from "node:test";
import { sharedList } from "../responses/support.js";
import { bundle, inBrowser, launch } from "../support/browser.js";
import { behindNginx, withNginx } from "../support/nginx.js";
import { serve } from "../support/serve.js";
import { until } from "../support/until.js";

const script = await bundle(`
  import { createClient, deltas } from "./mod.ts";
  globalThis.start = (baseUrl) => {
    globalThis.client = createClient({ baseUrl, deltas, headers: { accept: "application/json" } });
    globalThis.seen = [];
    client.fetch("/issues").observe(async (response) => {
      seen.push([response.status, (await response.json())[7].title]);
    });
  };
`);
const page = () =>
  new Response(`<link rel="icon" href="data:,"><script type="module">${script}</script>`, {
    headers: { "content-type": "text/html;charset=utf-8" },
  });

let browser;
after(() => browser?.close());

/** Shows a list from an API that `front` may stand before, on the page's origin or another. */
async function showing(t, { sameOrigin, front, headers }) {
  const list = sharedList({ headers });
  const asked = new Set();
  const api = await serve((request) => {
    if (!request.url.endsWith("/issues")) return page();
    asked.add(`${request.method} ${request.headers.get("accept").split(",")[0]}`);
    return list.respond(request);
  });
  const site = await serve(page);
  t.after(() => Promise.all([api.close(), site.close()]));
  const baseUrl = await front?.(api.url) ?? api.url;

  const context = await (browser ??= await launch()).newContext();
  t.after(() => context.close());
  const tab = await context.newPage();
  const shown = () =>
    until(async () => {
      const seen = await tab.evaluate(() => seen);
      assert.deepEqual(seen.filter(([status]) => status !== 200), []);
      return seen.at(-1)?.[1] === list.rows[7].title;
    });
  const open = async () => {
    await tab.goto(sameOrigin ? baseUrl : site.url);
    await tab.evaluate((url) => start(url), baseUrl);
    await shown();
  };
  const change = async (title) => {
    list.rows[7].title = title;
    await tab.evaluate(() => client.invalidate(["issues"]));
    await shown();
  };
  await open();
  return { list, asked, tab, open, change };
}

test("across origins deltas need no preflight, also after a reload", inBrowser, async (t) => {
  const headers = { "access-control-allow-origin": "*", vary: "Accept" };
  const { list, asked, tab, open, change } = await showing(t, { headers });
  const first = list.rows[7].title;
  await change("One");
  // The browser's own cache holds this version, and a 304 for it would not be about the client's.
  await change(first);
  await change("Two");
  await tab.evaluate(() => client.invalidate(["issues"]));
  await until(() => tab.evaluate(() => client.stats.notModified === 1));
  assert.equal(await tab.evaluate(() => seen.length), 4);

  await tab.evaluate(() => client.close());
  list.rows[7].title = "While away";
  await open();
  assert.deepEqual([list.log, [...asked]], [[200, 226, 226, 226, 226, 226], [
    "GET application/json",
  ]]);
});

test("the browser's cache never hands a delta to a plain fetch", inBrowser, async (t) => {
  const headers = { "cache-control": "max-age=600" };
  const { list, tab, change } = await showing(t, { sameOrigin: true, headers });
  await change("One");
  const title = await tab.evaluate(async () => (await (await fetch("/issues")).json())[7].title);
  assert.deepEqual([title, list.log], ["One", [200, 226, 200]]);
});

const options = { ...inBrowser, skip: inBrowser.skip || withNginx.skip };

for (const sameOrigin of [true, false]) {
  test(
    `deltas pass nginx's gzip, ${sameOrigin ? "on one origin" : "across origins"}`,
    options,
    async (t) => {
      const front = (url) =>
        behindNginx(t, url, "add_header Access-Control-Allow-Origin * always;");
      const { list, tab, change } = await showing(t, { sameOrigin, front });
      assert.match(
        await tab.evaluate(async () =>
          (await client.request("/issues", { cache: "force-cache" })).headers.get("etag")
        ),
        /^W\//,
      );
      await change("One");
      await change("Two");
      assert.deepEqual(list.log, [200, 226, 226]);
    },
  );
}

test("a 226 that nginx leaves without CORS is followed by a whole read", options, async (t) => {
  const front = (url) => behindNginx(t, url, "add_header Access-Control-Allow-Origin *;");
  const { list, change } = await showing(t, { front });
  await change("One");
  assert.deepEqual(list.log, [200, 226, 200]);
});
