import assert from "node:assert/strict";
import { test } from "node:test";
import { inBrowser, launch } from "../support/browser.js";
import { serveSites } from "./scenarios/api.js";
import { bundleFor, FRAMEWORKS, PRODUCTION } from "./scenarios/frameworks.js";

const SUITE = `
  import * as harness from "./tests/bindings/scenarios/harness.jsx";
  ${
  [
    "reading",
    "failing",
    "busy",
    "holding",
    "queries",
    "functions",
    "live",
    "mutations",
    "repository",
  ].map((
    name,
  ) => `import "./tests/bindings/scenarios/${name}.jsx";`).join("")
}
  globalThis.harness = harness;
`;

async function runSuite(t, browser, alias, options) {
  const server = await serveSites(
    new Map([
      ["/", '<!doctype html><script type="module" src="/suite.js"></script>'],
      ["/suite.js", await bundleFor(alias, SUITE, { ignoreAnnotations: true, ...options })],
    ]),
  );
  t.after(server.close);
  const context = await browser.newContext();
  t.after(() => context.close());
  const page = await context.newPage();
  await page.goto(server.url);
  const titles = await page.evaluate(() => harness.titles());
  assert.ok(titles.length > 0);
  for (const [index, title] of titles.entries()) {
    await t.test(
      title,
      inBrowser,
      () => page.evaluate((args) => harness.run(...args), [title, `s${index}`]),
    );
  }
}

// The scenarios mostly wait, so the pages run side by side.
test("hooks", { ...inBrowser, timeout: 480_000, concurrency: true }, async (t) => {
  const browser = await launch();
  t.after(() => browser.close());
  const builds = [
    ...Object.entries(FRAMEWORKS),
    ["React 19, minified for production", FRAMEWORKS["React 19"], PRODUCTION],
  ];
  await Promise.all(
    builds.map(([name, alias, options]) =>
      t.test(name, { concurrency: 1 }, (t) => runSuite(t, browser, alias, options))
    ),
  );
});
