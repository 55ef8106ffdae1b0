// Shows that the simulation can fail: it must catch a copy of the source with one safeguard gone.
import assert from "node:assert/strict";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "esbuild";

const SEEDS = 200;

/** For each safeguard: the folder that holds it, its text, and what takes its place. */
const MUTANTS = {
  "the check of a response that was in flight": [
    "cache",
    /const stale = [^;]*;/g,
    "const stale = false;",
  ],
  "the client's reset after a gap": ["live", /\.mark\(marks, "gap"\)/g, ""],
  "the hub's reset for an unknown cursor": ["hub", /\? RESUMED : RESET/g, "? RESUMED : RESUMED"],
};

/** Bundles the simulation with the source, changed if a mutant is given, and returns `simulate`. */
async function bundle(t, [folder, anchor, replacement] = []) {
  const directory = await mkdtemp(join(tmpdir(), "freshet-mutant-"));
  t.after(() => rm(directory, { recursive: true }));
  const outfile = join(directory, "schedule.mjs");
  const changed = [];
  const mutate = async ({ path }) => {
    const source = await readFile(path, "utf8");
    const contents = source.replace(anchor, replacement);
    if (contents !== source) changed.push(path);
    return { contents, loader: "ts" };
  };
  const filter = new RegExp(`src.${folder}.\\w+\\.ts$`);
  await build({
    entryPoints: [fileURLToPath(new URL("../simulation/schedule.js", import.meta.url))],
    outfile,
    bundle: true,
    format: "esm",
    platform: "node",
    target: "node20",
    plugins: folder ? [{ name: "mutate", setup: (build) => build.onLoad({ filter }, mutate) }] : [],
  });
  if (folder) assert.equal(changed.length, 1, `Expected one file of src/${folder} with ${anchor}`);
  return (await import(pathToFileURL(outfile))).simulate;
}

for (const [safeguard, mutant] of Object.entries(MUTANTS)) {
  test(`the simulation finds a stale value without ${safeguard}`, async (t) => {
    const [intact, broken] = await Promise.all([bundle(t), bundle(t, mutant)]);
    for (let seed = 1; seed <= SEEDS; seed++) {
      const { failure = "" } = await broken(seed);
      if (!/ is stale: /.test(failure)) continue;
      t.diagnostic(`Seed ${seed}: ${failure}`);
      return assert.equal((await intact(seed)).failure, undefined);
    }
    assert.fail(`None of ${SEEDS} schedules ended on a stale value`);
  });
}
