import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { mountInspector } from "../../devtools.ts";
import { CacheHub, SharedResponses, tagged } from "../../server.ts";
import { bundle, inBrowser, launch } from "../support/browser.js";
import { serve } from "../support/serve.js";
import { deferred, until } from "../support/until.js";

const script = await bundle(`
  import * as freshet from "./mod.ts";
  import { mountInspector } from "./devtools.ts";
  Object.assign(globalThis, { freshet, mountInspector });
`);
let browser;
after(async () => await (await browser)?.close());

/** A page under a strict security policy. Its API answers with the tags and max-age of the query. */
async function setUp(t) {
  const hub = new CacheHub();
  const api = { held: undefined };
  const shared = new SharedResponses();
  const list = Array.from({ length: 2000 }, (_, index) => `row ${index}`);
  const server = await serve(async (request) => {
    const { pathname, searchParams } = new URL(request.url);
    const send = (text, type) =>
      new Response(text, {
        headers: {
          "content-type": type,
          "content-security-policy": "default-src 'self'; require-trusted-types-for 'script'",
        },
      });
    if (pathname === "/") return send(`<script type=module src=/main.js></script>`, "text/html");
    if (pathname === "/main.js") return send(script, "text/javascript");
    if (pathname === "/events") return hub.respond(request);
    if (pathname === "/list") {
      list.push("more");
      return shared.respond(request, { key: "list", tags: [] }, () => Response.json(list));
    }
    if (/missing|favicon/.test(pathname)) return new Response(null, { status: 404 });
    await api.held?.promise;
    const headers = {
      "cache-control": `max-age=${searchParams.get("age") ?? 0}`,
      etag: '"secret"',
    };
    return tagged(request, Response.json({ n: 1 }, { headers }), searchParams.getAll("tag"));
  });
  const page = await (await (browser ??= launch())).newPage();
  t.after(async () => {
    await page.close();
    await hub.close();
    await server.close();
  });
  await page.goto(server.url);
  const rows = (name) =>
    page.locator(`section[aria-label=${name}] tbody`).evaluate((body) =>
      [...body.rows].map((row) => [...row.cells].map((cell) => cell.textContent))
    );
  /** Waits for a row that has all of `cells`, each a text or a pattern. */
  const row = (name, ...cells) =>
    until(async () =>
      (await rows(name)).find((row) =>
        cells.every((cell) => row.some((text) => cell.test?.(text) ?? text === cell))
      )
    );
  const press = (name) => page.getByRole("button", { name, exact: true }).click();
  return { page, hub, api, rows, row, press };
}

async function violations(page) {
  await page.evaluate(readFileSync(new URL(import.meta.resolve("axe-core/axe.min.js")), "utf8"));
  return await page.evaluate(async () => (await axe.run("freshet-inspector")).violations);
}

test("the inspector lists entries made before it, and the hit rate", inBrowser, async (t) => {
  const { page, row } = await setUp(t);
  await page.evaluate(async () => {
    for (const url of ["/a?age=60&tag=x&tag=y", "/a?age=60&tag=x&tag=y", "/b"]) {
      await freshet.request(url);
    }
    await new Promise((resolve) => freshet.fetch("/missing").observe(resolve));
    mountInspector(undefined, { open: true });
  });
  await row("Entries", "/a?age=60&tag=x&tag=y", "x, y", "fresh", /^\d+ s$/, /^\d+ B$/, "0");
  await row("Entries", "/b", "stale");
  await row("Entries", "/missing", "error", "1");
  await page.getByText("Hit rate 25% (1 of 4)").waitFor();
  await page.getByText("No connection").waitFor();
});

test("the timeline says why each request was made", inBrowser, async (t) => {
  const { page, hub, row } = await setUp(t);
  await page.evaluate(async () => {
    const connection = await freshet.connect("/events", { trust: true });
    await new Promise((resolve) => connection.on("reset", resolve));
    mountInspector(undefined, { open: true });
    freshet.fetch("/a?tag=issue:7").observe(() => {});
    await freshet.preload(["/b"]);
    await freshet.request("/b");
  });
  await page.getByText("Connection open").waitFor();
  await row("Timeline", "GET", "/a?tag=issue:7", "not in the cache", /^200 in \d+ ms$/);
  await row("Timeline", "/b", "preload", /^200/);
  await row("Timeline", "/b", "the held copy is stale", /^304/);
  await row("Entries", "/a?tag=issue:7", "vouched");
  await hub.invalidate(["other", "issue:*"]);
  await row("Timeline", "invalidate", "other, issue:*", "by the server");
  await row("Timeline", "/a?tag=issue:7", "issue:* invalidated by the server", /^304/);
  await hub.close();
  await page.getByText("Connection connecting").waitFor();
});

test("an entry shows as loading, and as optimistic during a write", inBrowser, async (t) => {
  const { page, api, row } = await setUp(t);
  api.held = deferred();
  await page.evaluate(() => {
    mountInspector(undefined, { open: true });
    freshet.fetch("/a").observe(() => {});
  });
  await row("Entries", "/a", "loading");
  api.held.resolve();
  await row("Entries", "/a", "stale");
  api.held = deferred();
  await page.evaluate(() =>
    void freshet.mutate("/a", { optimistic: [{ request: "/a", update: () => ({ n: 2 }) }] })
  );
  await row("Entries", "/a", "optimistic");
  api.held.resolve();
  await row("Timeline", "POST", "a write", /^200/);
  await row("Entries", "/a", "stale");
});

test("the filter narrows both tables, and the buttons act on the cache", inBrowser, async (t) => {
  const { page, rows, row, press } = await setUp(t);
  await page.evaluate(async () => {
    mountInspector(undefined, { open: true });
    for (const path of ["a?", "b?tag=Pick&", "c?"]) await freshet.request(`/${path}age=60`);
  });
  const states = async () => (await rows("Entries")).map((cells) => cells[2]).join();
  await row("Entries", "/c?age=60", "fresh");
  await page.getByRole("row", { name: "/a?" }).getByRole("button").click();
  await until(async () => await states() === "fresh,fresh,invalidated");

  const filter = page.getByLabel("Filter by URL or tag");
  await filter.fill("/C");
  assert.deepEqual((await rows("Timeline")).map((cells) => cells[2]), ["/c?age=60"]);
  await filter.fill("pick");
  assert.deepEqual((await rows("Entries")).map((cells) => cells[1]), ["Pick"]);
  await press("Invalidate matches");
  await filter.fill("");
  assert.equal(await states(), "fresh,invalidated,invalidated");
  await press("Invalidate all");
  await row("Entries", "/c?age=60", "invalidated");

  await page.evaluate(() => void freshet.fetch("/d").observe(() => {}));
  await row("Entries", "/d", "stale");
  await press("Clear cache");
  await row("Timeline", "/d", "* invalidated by this page", /^200/);
  assert.deepEqual((await rows("Entries")).map(([url]) => url), ["/d"]);
  assert.deepEqual((await rows("Timeline")).map((cells) => cells[1]), [
    "GET",
    "invalidate",
    "clear",
  ]);
  assert.equal(await page.evaluate(() => freshet.peek("/c?age=60")), undefined);
});

test("it shows no header value, and takes tags for text", inBrowser, async (t) => {
  const { page, row } = await setUp(t);
  const tag = "<img src=x onerror=alert(1)>";
  await page.evaluate(async (tag) => {
    let token = () => "secret";
    const client = freshet.createClient({ retry: 0, headers: () => ({ authorization: token() }) });
    mountInspector(client, { open: true });
    await client.request(`/a?${new URLSearchParams({ tag })}`, { headers: { "x-key": "secret" } });
    await client.invalidate([tag]);
    token = () => {
      throw new TypeError('"secret" is an invalid header value');
    };
    await client.request("/b").catch(() => {});
  }, tag);
  await row("Entries", tag);
  await row("Timeline", "invalidate", tag);
  await row("Timeline", "error", "/b", "TypeError");
  assert.doesNotMatch(await page.locator("aside").innerHTML(), /secret|<img/);
});

test("it lists the outbox without its data, and retries and discards", inBrowser, async (t) => {
  const { page, api, rows, row, press } = await setUp(t);
  const table = page.getByRole("region", { name: "Outbox" });
  await page.evaluate(() => void mountInspector(undefined, { open: true }));
  assert.equal(await table.isVisible(), false);
  await page.evaluate(async () => {
    const put = ({ url }) => ({ url, method: "PUT", headers: { key: "secret" }, body: "secret" });
    globalThis.outbox = freshet.createOutbox(undefined, { "<img>": put });
    await (await outbox.send("<img>", { url: "/missing", text: "secret" })).done.catch(() => {});
  });
  api.held = deferred();
  await page.evaluate(() => outbox.send("<img>", { url: "/a" }).then(() => {}));
  await row("Outbox", "<img>", "PUT /missing", "refused", /^\d+ s$/, "404");
  await row("Outbox", "PUT /a", "sending");
  await page.getByRole("button", { name: "Clear cache and outbox" }).waitFor();
  assert.doesNotMatch(await page.locator("aside").innerHTML(), /secret|<img/);
  assert.deepEqual(await violations(page), []);

  await page.getByLabel("Filter by URL or tag").fill("missing");
  assert.equal((await rows("Outbox")).length, 1);
  await press("Retry");
  await row("Outbox", "PUT /missing", "waiting");
  await press("Discard");
  await until(() => page.evaluate(() => outbox.writes.length === 1));
  api.held.resolve();
  await table.waitFor({ state: "hidden" });
});

test("it shows the bytes that deltas have saved", inBrowser, async (t) => {
  const { page } = await setUp(t);
  const saved = await page.evaluate(async () => {
    const client = freshet.createClient({ deltas: freshet.deltas });
    mountInspector(client, { open: true });
    for (let read = 0; read < 2; read++) await (await client.request("/list")).json();
    return client.stats.bytesSaved;
  });
  await page.getByText(`Deltas saved ${(saved / 1000).toFixed(1)} kB`).waitFor();
});

test("with thousands of entries it draws a hundred, and finds any", inBrowser, async (t) => {
  const { page, rows, row } = await setUp(t);
  await page.evaluate(async () => {
    const client = freshet.createClient({
      storage: false,
      fetch: async () => await new Response(),
    });
    mountInspector(client, { open: true });
    await client.preload(Array.from({ length: 3000 }, (_, index) => `/item/${index}/`));
  });
  await page.getByRole("heading", { name: "Entries first 100 of 3,000" }).waitFor();
  await page.getByRole("heading", { name: "Timeline first 100 of 500" }).waitFor();
  assert.equal((await rows("Entries")).length, 100);
  await page.getByLabel("Filter by URL or tag").fill("/item/7/");
  await row("Entries", "/item/7/");
});

test("it works by keyboard, passes axe, and leaves nothing behind", inBrowser, async (t) => {
  const { page, row } = await setUp(t);
  await page.evaluate(async () => {
    globalThis.unmount = mountInspector();
    await freshet.request("/a");
  });
  const focused = () => page.locator("aside :focus").evaluate((node) => node.textContent);
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await row("Timeline", "GET", "/a");

  // Observing "/a" moves its row above that of "/b".
  await page.getByRole("button", { name: "Invalidate", exact: true }).focus();
  await page.evaluate(() => freshet.request("/b").then(() => {}));
  await row("Entries", "/b");
  await page.evaluate(() => void freshet.fetch("/a").observe(() => {}));
  await row("Entries", "/a", "1");
  assert.equal(await focused(), "Invalidate");

  assert.deepEqual(await violations(page), []);
  await page.keyboard.press("Escape");
  assert.equal(await focused(), "Inspector");
  await page.evaluate(() => unmount());
  assert.equal(await page.evaluate(() => document.body.childElementCount), 0);
});

test("wrong arguments are named", inBrowser, async (t) => {
  const { page } = await setUp(t);
  await assert.rejects(page.evaluate(() => mountInspector({})), /expected one from createClient/);
  await assert.rejects(
    page.evaluate(() => mountInspector(undefined, { container: null })),
    /container must be an element, received null/,
  );
  assert.throws(() => mountInspector(), /it needs a document/);
});

test("a bundle that does not import the inspector has none of it", async () => {
  assert.match(script, /freshet-inspector/);
  assert.doesNotMatch(await bundle(`export * from "./mod.ts"`), /inspector/i);
});

test("it mounts where a style sheet cannot be adopted, as in jsdom 24", inBrowser, async (t) => {
  const page = await (await (browser ??= launch())).newPage();
  t.after(() => page.close());
  await page.addScriptTag({ content: script, type: "module" });
  await page.waitForFunction(() => globalThis.freshet);
  await page.evaluate(() => {
    delete CSSStyleSheet.prototype.replaceSync;
    delete ShadowRoot.prototype.adoptedStyleSheets;
    const client = freshet.createClient({ baseUrl: "http://localhost", storage: false });
    globalThis.mountInspector(client, { open: true });
  });
  const sizing = await page.locator(".panel").evaluate((node) => getComputedStyle(node).boxSizing);
  assert.equal(sizing, "border-box");
});
