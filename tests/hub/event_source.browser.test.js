import assert from "node:assert/strict";
import { test } from "node:test";
import { tagged } from "../../server.ts";
import { hubFor } from "./listen.js";
import { inBrowser, launch } from "../support/browser.js";
import { serve, serveNode } from "../support/serve.js";

const blank = () =>
  new Response("<title>Page</title>", { headers: { "content-type": "text/html" } });

async function open(t, url) {
  const browser = await launch();
  t.after(() => browser.close());
  const page = await browser.newPage();
  await page.goto(url);
  return page;
}

test("a browser's EventSource reads the hub, and resumes by itself", inBrowser, async (t) => {
  const hub = hubFor(t);
  let current;
  const server = await serveNode((req, res) => {
    if (req.url === "/events") hub.attach(req, current = res);
    else res.writeHead(200, { "content-type": "text/html" }).end("<title>Page</title>");
  });
  t.after(server.close);
  const page = await open(t, server.url);
  await page.evaluate(() => {
    const heard = globalThis.heard = [];
    const source = new EventSource("/events");
    const listen = (name, read) =>
      source.addEventListener(name, ({ data }) => heard.push([name, ...read ? [read(data)] : []]));
    for (const name of ["connected", "reset", "resumed"]) listen(name);
    for (const name of ["invalidate", "preload"]) listen(name, JSON.parse);
    listen("note", String);
  });
  const heard = (count) => page.waitForFunction((count) => globalThis.heard.length >= count, count);

  await heard(2);
  await hub.invalidate(["café 1", "posts:*"]);
  await hub.preloadHint(["/next"]);
  await heard(4);
  current.destroy();
  await hub.broadcast("note", "two\nlines");
  await heard(7);
  assert.deepEqual(await page.evaluate(() => globalThis.heard), [
    ["connected"],
    ["reset"],
    ["invalidate", ["café 1", "posts:*"]],
    ["preload", ["/next"]],
    ["connected"],
    ["note", "two\nlines"],
    ["resumed"],
  ]);
});

test("another origin's page reads tags, also after a 304 changes them", inBrowser, async (t) => {
  const statuses = [];
  const site = await serve(blank);
  const api = await serve(async (request) => {
    const headers = { "access-control-allow-origin": site.url };
    const response = await tagged(request, Response.json(1, { headers }), [`v${statuses.length}`]);
    statuses.push(response.status);
    return response;
  });
  t.after(site.close);
  t.after(api.close);
  const page = await open(t, site.url);
  const read = () =>
    page.evaluate(async (url) => {
      const response = await fetch(url, { cache: "no-cache" });
      return [
        await response.json(),
        response.headers.get("cache-tags"),
        response.headers.has("etag"),
      ];
    }, api.url);
  assert.deepEqual([await read(), await read()], [[1, "v0", true], [1, "v1", true]]);
  assert.deepEqual(statuses, [200, 304]);
});
