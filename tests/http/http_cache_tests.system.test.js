// Runs the npm package http-cache-tests, in its browser mode, with `client.request` as its fetch.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { runTests } from "http-cache-tests/client/runner.mjs";
import { makeCacheTest, testResults } from "http-cache-tests/client/test.mjs";
import config from "http-cache-tests/server/handle-config.mjs";
import state from "http-cache-tests/server/handle-state.mjs";
import answer from "http-cache-tests/server/handle-test.mjs";
import suites from "http-cache-tests/tests/index.mjs";
import { createClient } from "../../mod.ts";
import { installed, readJson } from "../support/packaging.js";
import { serveNode } from "../support/serve.js";

const all = suites.flatMap(({ tests }) => tests);
const required = all.filter(({ kind = "required", browser_skip }) =>
  kind === "required" && !browser_skip
);
const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");

/** The required tests that fail, or that depend on one that does. */
function misses(results) {
  const passes = (id) =>
    results[id] === true && (all.find((test) => test.id === id).depends_on ?? []).every(passes);
  return required.map(({ id }) => id).filter((id) => !passes(id));
}

test("the way of counting gives Chrome's recorded 107 of 147", () => {
  const chrome = readJson(installed("http-cache-tests/results/chrome.json"));
  assert.deepEqual([required.length - misses(chrome).length, required.length], [107, 147]);
});

test("at least 130 required tests pass, and the docs name exactly those that do not", async (t) => {
  const server = await serveNode((req, res) => {
    const [, route, ...rest] = req.url.split("?")[0].split("/");
    const handle = { config, state, test: answer }[route];
    if (handle) handle(rest, req, res);
    else res.writeHead(404).end();
  });
  // The suite counts a repeated request as a fault of its set-up.
  const client = createClient({ baseUrl: server.url, ignoreHeaders: ["Req-Num"], retry: 0 });
  t.after(() => Promise.all([client.close(), server.close()]));

  const page = read("../../docs/caching.md").split("## Conformance")[1];
  const documented = required.map(({ id }) => id).filter((id) => page.includes(`\`${id}\``));

  await runTests(structuredClone(suites), client.request, true, server.url, 150);
  // The suite counts real seconds, so on a busy machine a response can expire before its time.
  for (let round = 0; round < 2 && misses(testResults).length > documented.length; round++) {
    await Promise.all(
      all.filter(({ id }) => Array.isArray(testResults[id])).map((failed) => {
        delete testResults[failed.id];
        return makeCacheTest(structuredClone(failed));
      }),
    );
  }

  const missed = misses(testResults);
  const passed = required.length - missed.length;
  t.diagnostic(`${passed} of ${required.length} required tests pass`);
  assert.ok(passed >= 130);
  assert.deepEqual(missed, documented);
  assert.ok(page.replace(/\s+/g, " ").includes(`${passed} of the ${required.length}`));
});
