// HOOK_SCHEDULES=2000 plays more schedules than the suite has time for.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import { inBrowser, launch } from "../support/browser.js";
import { serveSites } from "./scenarios/api.js";
import { bundleFor, FRAMEWORKS } from "./scenarios/frameworks.js";

const SCHEDULES = Number(process.env.HOOK_SCHEDULES ?? 40);
const PAGE = `
  import { play } from "./tests/bindings/scenarios/model.jsx";
  globalThis.play = play;
`;

/** Each takes one fix out of a file of src/query. */
const MUTANTS = {
  "a value whose render never mounts is not revalidated": [
    "read_pool.ts",
    "revalidation.set(() => shared.revalidateForMount(), MOUNT_WAIT_MS)",
    "revalidation.clear()",
  ],
  "a component that was hidden keeps the read that it had": [
    "read_source.ts",
    "this.#mount = undefined;",
    "",
  ],
};

function mutation([file, original, replacement]) {
  const setup = (build) =>
    build.onLoad({ filter: new RegExp(`query.${file}$`) }, ({ path }) => {
      const source = readFileSync(path, "utf8");
      assert.ok(source.includes(original), `${file} no longer has ${original}`);
      return { contents: source.replace(original, replacement), loader: "ts" };
    });
  return { name: "mutation", setup };
}

/** The first problem that the schedules find, if they find one. */
async function firstProblem(t, browser, plugins = []) {
  const server = await serveSites(
    new Map([
      ["/", '<!doctype html><script type="module" src="/page.js"></script>'],
      ["/page.js", await bundleFor(FRAMEWORKS["React 19"], PAGE, { plugins })],
    ]),
  );
  const page = await browser.newPage();
  t.after(() => page.close().then(server.close));
  const errors = [];
  // React 19.3 itself throws this when a promise resolves after its hidden Activity was removed.
  page.on("pageerror", ({ message }) => message.includes("_retryCache") || errors.push(message));
  await page.goto(server.url);
  for (let seed = 1; seed <= SCHEDULES; seed++) {
    const problem = await page.evaluate((seed) => play(seed), seed) ?? errors[0];
    if (problem) return problem;
  }
}

test("hooks under random schedules", { ...inBrowser, timeout: SCHEDULES * 5000 }, async (t) => {
  const browser = await launch();
  t.after(() => browser.close());
  await t.test("the page ends on the server's values, and leaves nothing behind", async (t) => {
    assert.equal(await firstProblem(t, browser), undefined);
  });
  for (const [fault, mutant] of Object.entries(MUTANTS)) {
    await t.test(`the schedules notice if ${fault}`, async (t) => {
      assert.match(await firstProblem(t, browser, [mutation(mutant)]) ?? "", /^Seed \d+ shows/);
    });
  }
});
