// How the project's own dependencies are divided among its packages.
import assert from "node:assert/strict";
import { existsSync, lstatSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { copyOfFiles, packages, readJson, root, run } from "../support/packaging.js";

const lockOf = (folder) => readJson(root, folder, "package-lock.json").packages;

test("the root package, which an install from a git URL fetches, takes at most 80 MB", async (t) => {
  const folder = copyOfFiles(root, ["package.json", "package-lock.json"]);
  // Without scripts, since there is nothing here to build.
  await run(folder, "npm", "ci", "--include=dev", "--ignore-scripts");
  const bytes = readdirSync(folder, { recursive: true })
    .reduce((sum, path) => sum + lstatSync(join(folder, path)).size, 0);
  t.diagnostic(`${Math.round(bytes / 1e6)} MB`);
  assert.ok(bytes <= 80e6, `${bytes} bytes`);
});

test("the tests and the example use the copy of each library that src/ does", () => {
  const { dependencies, peerDependencies } = readJson(root, "package.json");
  const shared = Object.keys({ ...dependencies, ...peerDependencies });
  for (const folder of packages.slice(1)) {
    // A benchmark's peer may bring an rxjs of its own, which never meets ours.
    const names = folder === "bench" ? Object.keys(peerDependencies) : shared;
    assert.deepEqual(names.filter((name) => lockOf(folder)[`node_modules/${name}`]), [], folder);
  }
});

// When Deno does the installing, a workspace member sees the root's import map, not its package.json.
test("deno.json maps what the tests and the example take from the root", () => {
  const { dependencies, devDependencies, peerDependencies } = readJson(root, "package.json");
  const { imports } = readJson(root, "deno.json");
  for (
    const [name, range] of Object.entries({ ...dependencies, esbuild: devDependencies.esbuild })
  ) {
    assert.equal(imports[name], `npm:${name}@${range}`);
  }
  assert.deepEqual(Object.keys(peerDependencies).filter((name) => !imports[name]), []);
});

test("a tool that two packages name is locked at one version", () => {
  const versions = {};
  for (const lock of packages.map(lockOf)) {
    for (const name of Object.keys({ ...lock[""].dependencies, ...lock[""].devDependencies })) {
      const { version } = lock[`node_modules/${name}`];
      assert.equal(version, versions[name] ??= version, name);
    }
  }
});

test("no lock file names a registry", () => {
  const below = (parent) => readdirSync(join(root, parent)).map((name) => join(parent, name));
  const locks = [...packages, ...below("examples"), ...below("tests/fixtures")]
    .map((folder) => join(root, folder, "package-lock.json")).filter((path) => existsSync(path));
  assert.ok(locks.length > packages.length);
  assert.deepEqual(locks.filter((path) => /"resolved"/.test(readFileSync(path, "utf8"))), []);
});
