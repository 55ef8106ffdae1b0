import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { test } from "node:test";
import { inBrowser, launch } from "../support/browser.js";
import { serve } from "../support/serve.js";
import { until } from "../support/until.js";
import { serveSites } from "./scenarios/api.js";
import { bundleFor, FRAMEWORKS } from "./scenarios/frameworks.js";

const SERVER = `
  import { renderToHtml } from "render";
  import { createClient, dehydrate } from "./mod.ts";
  import { app } from "./tests/bindings/scenarios/rendered_app.jsx";

  export async function render(baseUrl, hasLatePart) {
    const client = createClient({ baseUrl, storage: false });
    return [await renderToHtml(app(client, hasLatePart)), dehydrate(client)];
  }
`;

const PAGE = `
  import { hydrateRoot } from "react-dom/client";
  import { createClient, hydrate } from "./mod.ts";
  import { app } from "./tests/bindings/scenarios/rendered_app.jsx";

  const root = document.getElementById("root");
  const { textContent } = document.getElementById("state");
  const client = location.search === "?default" ? undefined : createClient();
  globalThis.original = [...root.querySelectorAll("p")];
  globalThis.texts = [];
  new MutationObserver(() => texts.push(root.textContent))
    .observe(root, { subtree: true, childList: true, characterData: true });
  if (client) hydrate(client, textContent);
  else hydrate(textContent);
  hydrateRoot(root, app(client, original.length > 6));
`;

const MARKUP = "</script><!--<script>\u2028é";
const PATHS = ["plain", "no-store", "no-cache", "private", "text"];

function script(site, version) {
  for (const path of PATHS) {
    const headers = { "cache-control": path.startsWith("no-") ? path : "max-age=3600" };
    site.set(path, `${path} ${version} ${MARKUP}`, { headers, raw: path === "text" });
  }
}

function load(source) {
  const module = {};
  new Function("module", "require", source)(module, createRequire(import.meta.url));
  return module.exports;
}

async function check(t, browser, name, search) {
  const alias = FRAMEWORKS[name];
  // Preact has no way to say that a component is hydrating.
  const hasLatePart = name.startsWith("React");
  const files = new Map([["/page.js", await bundleFor(alias, PAGE)]]);
  const server = await serveSites(files);
  const site = server.site("app");
  const internal = await serve((request) => site.answer(request, request.url.split("/app/")[1]));
  t.after(() => Promise.all([server.close(), internal.close()]));
  script(site, 1);
  const { render } = load(await bundleFor(alias, SERVER, { platform: "node", format: "cjs" }));
  const [html, state] = await render(internal.url, hasLatePart);
  assert.doesNotMatch(state, new RegExp(`s3cret|${internal.url}`));
  files.set(
    "/",
    `<!doctype html><link rel="icon" href="data:,"><div id="root">${html}</div>
    <script type="application/json" id="state">${state}</script>
    <script type="module" src="/page.js"></script>`,
  );

  script(site, 2);
  for (const path of [...PATHS, "events"]) site.hold(path);
  site.requests.length = 0;
  const page = await browser.newPage();
  t.after(() => page.close());
  const complaints = [];
  page.on("console", (line) => /error|warning/.test(line.type()) && complaints.push(line.text()));
  page.on("pageerror", (error) => complaints.push(error.message));
  await page.goto(`${server.url}/${search}`);
  const shown = () => page.$$eval("p", (all) => all.map((p) => [p.textContent, p.title]));
  const expected = (version) =>
    [...PATHS, "no-cache", ...hasLatePart ? ["plain"] : []].map((path) =>
      Array(2).fill(`${path} ${version} ${MARKUP}`)
    );

  await until(() => site.requests.length >= PATHS.length);
  assert.deepEqual(await shown(), expected(1));
  for (const path of PATHS) site.release(path);
  const reach = (count) =>
    until(async () => (await shown()).filter(([text]) => text.includes(" 2 ")).length >= count);
  await reach(PATHS.length + 1);
  assert.deepEqual(site.requests.toSorted(), PATHS.toSorted());

  site.release("events");
  await until(() => site.streams());
  site.invalidate("plain");
  await until(() => site.requests.length > PATHS.length);
  await page.evaluate(() => globalThis.loadLate?.());
  await reach(expected(2).length);
  await page.waitForSelector("[data-state=open]");
  assert.deepEqual(await shown(), expected(2));
  assert.deepEqual(complaints, []);
  assert.deepEqual(
    await page.evaluate(() => [original.every((p) => p.isConnected), /loading/.test(texts)]),
    [true, false],
  );
}

test("a rendered page hydrates with no mismatch or fallback, then revalidates once", {
  ...inBrowser,
  timeout: 180_000,
}, async (t) => {
  const browser = await launch();
  t.after(() => browser.close());
  for (const name in FRAMEWORKS) await t.test(name, (t) => check(t, browser, name, ""));
  await t.test("on the default client", (t) => check(t, browser, "React 19", "?default"));
});
