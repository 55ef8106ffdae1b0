import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { test } from "node:test";
import { inBrowser, launch } from "../support/browser.js";
import { serveSites } from "./scenarios/api.js";
import { bundleFor, FRAMEWORKS } from "./scenarios/frameworks.js";

const SERVER = `
  import { renderToHtml } from "render";
  import { dehydrate, loadQuery } from "./mod.ts";
  import { app, clientOf, issue } from "./tests/bindings/scenarios/rendered_function.jsx";

  export async function render(hook, { loads }) {
    const client = clientOf("old");
    if (loads) await loadQuery(client, issue);
    return { hook, html: await renderToHtml(app(client, hook)), state: dehydrate(client) };
  }
`;

const PAGE = `
  import { createRoot, hydrateRoot } from "react-dom/client";
  import { createQuery, hydrate, loadQuery } from "./mod.ts";
  import { app, clientOf, issue, commits } from "./tests/bindings/scenarios/rendered_function.jsx";

  async function until(isDone) {
    while (!isDone()) await new Promise((resolve) => setTimeout(resolve, 5));
  }

  globalThis.start = async ({ hook, html, state }, { loads, revalidated }) => {
    const root = document.body.appendChild(document.createElement("div"));
    root.innerHTML = html;
    const original = root.querySelector("p");
    const client = clientOf("new");
    hydrate(client, state);
    if (loads) await loadQuery(client, issue);
    if (revalidated) {
      const earlier = createQuery(client, revalidated === "function" ? issue : "/issue");
      earlier.subscribe(() => {});
      await until(() => earlier.state.data === "new");
    }
    commits.length = 0;
    const hydrated = hydrateRoot(root, app(client, hook));
    await until(() => root.textContent === "new");
    const result = { first: commits[0], markup: original.isConnected && original.outerHTML };

    // As when a router goes back.
    hydrate(client, state);
    commits.length = 0;
    const other = createRoot(document.createElement("div"));
    other.render(app(client, hook));
    await until(() => commits.length);
    hydrated.unmount();
    other.unmount();
    client.close();
    return { ...result, later: commits[0] };
  };
`;

async function setUp(t, browser, alias) {
  const module = {};
  const source = await bundleFor(alias, SERVER, { platform: "node", format: "cjs" });
  new Function("module", "require", source)(module, createRequire(import.meta.url));
  const server = await serveSites(
    new Map([
      ["/", '<link rel="icon" href="data:,"><body><script type="module" src="/page.js"></script>'],
      ["/page.js", await bundleFor(alias, PAGE)],
    ]),
  );
  t.after(() => server.close());
  const page = await browser.newPage();
  t.after(() => page.close());
  const complaints = [];
  page.on("console", (line) => /error|warning/.test(line.type()) && complaints.push(line.text()));
  page.on("pageerror", (error) => complaints.push(error.message));
  await page.goto(server.url);

  return async (hook, onServer, inPage) => {
    const rendered = await module.exports.render(hook, onServer);
    const result = await page.evaluate((args) => globalThis.start(...args), [rendered, inPage]);
    assert.deepEqual(complaints.splice(0), []);
    return { ...rendered, ...result };
  };
}

const SETTLED = ['<p title="new">new</p>', "new"];

test("a function query hydrates as the server rendered it", inBrowser, async (t) => {
  const browser = await launch();
  t.after(() => browser.close());
  for (const [name, alias] of Object.entries(FRAMEWORKS)) {
    const visit = await setUp(t, browser, alias);

    await t.test(`${name}: useQuery, wherever loadQuery ran`, async () => {
      for (const onServer of [false, true]) {
        for (const inPage of [false, true]) {
          const { html, state, first, markup, later } = await visit(
            "useQuery",
            { loads: onServer },
            { loads: inPage },
          );
          assert.match(html, /<p title="loading">loading</);
          assert.doesNotMatch(state, /s3cret/);
          assert.deepEqual([first, markup, later], ["loading", ...SETTLED]);
        }
      }
    });

    // It never asks what the server rendered.
    if (name === "Preact 10") continue;
    for (const hook of ["useFetch", "useFetchAll"]) {
      await t.test(`${name}: ${hook}, after an earlier part has revalidated`, async () => {
        for (const revalidated of ["url", "function"]) {
          const { html, first, markup } = await visit(hook, {}, { revalidated });
          assert.match(html, /<p title="old">old</);
          assert.deepEqual([first, markup], ["old", SETTLED[0]]);
        }
      });
    }
  }
});
