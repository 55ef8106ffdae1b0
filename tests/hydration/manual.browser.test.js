// The React recipes of server-rendering.md, as printed.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import { createClient } from "../../mod.ts";
import { CacheHub, tagged } from "../../server.ts";
import { bundle, inBrowser, launch } from "../support/browser.js";
import { blockWith, ENTRIES, moduleWith } from "../support/manual.js";
import { scratch } from "../support/packaging.js";
import { serve } from "../support/serve.js";

const APP = `import { Suspense } from "react";
  import { useFetch } from "@freshet/freshet/react";
  const Me = () => <p>{useFetch("/me")}</p>;
  export const app = <Suspense fallback="Loading…"><Me /></Suspense>;`;

function bundleWithApp(recipe, options) {
  const stdin = { contents: `${recipe}\n${APP}`, loader: "tsx", resolveDir: "." };
  return bundle("", { stdin, alias: ENTRIES, jsx: "automatic", ...options });
}

test("a page is rendered as its user, and hydrates in the browser", inBrowser, async (t) => {
  const file = join(scratch(), "server.cjs");
  const renders = blockWith("server-rendering.md", "function renderPage");
  writeFileSync(file, await bundleWithApp(renders, { platform: "node", format: "cjs" }));
  const { app, renderPage } = createRequire(import.meta.url)(file);
  const hydrates = blockWith("server-rendering.md", "hydrateRoot(");
  const script = await bundleWithApp(`${hydrates} queueMicrotask(() => start(app));`);
  // Stands in for the recipe's API, so that no request leaves this process.
  const { fetch } = globalThis;
  globalThis.fetch = ({ headers }) => Promise.resolve(Response.json(headers.get("cookie")));
  t.after(() => globalThis.fetch = fetch);

  const server = await serve(async (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/me") return Response.json("revalidated");
    const [type, body] = pathname === "/main.js" ? ["text/javascript", script] : [
      "text/html",
      `${await renderPage(request, app)}<script type="module" src="/main.js"></script>`,
    ];
    return new Response(body, { headers: { "content-type": `${type}; charset=utf-8` } });
  });
  const browser = await launch();
  t.after(() => browser.close().then(server.close));
  const page = await browser.newPage({ extraHTTPHeaders: { cookie: "user=ann" } });
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  assert.match(await (await page.goto(server.url)).text(), /<p>user=ann<\/p>/);
  await page.getByText("revalidated").waitFor();
  assert.deepEqual(errors, []);
});

test("the state carries the cursor from before the reads", async (t) => {
  const { readState } = await import(moduleWith("server-rendering.md", "function readState"));
  const hub = new CacheHub();
  t.after(() => hub.close());
  const { cursor } = hub;
  async function fetch(request) {
    await hub.invalidate(["notes"]);
    return tagged(request, Response.json([]), ["notes"]);
  }
  const client = createClient({ baseUrl: "http://127.0.0.1", fetch });
  const state = JSON.parse(await readState(hub, client, ["/notes"]));
  assert.notEqual(hub.cursor, cursor);
  assert.deepEqual([state.cursor, state.entries.map(({ url }) => url)], [cursor, ["/notes"]]);
});
