import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { installed } from "../support/packaging.js";

const modules = existsSync(installed("@sinonjs/fake-timers")) ? "manual" : "none";

/** Each runtime plays seeds of its own, as many as it gets through in a few seconds. */
const RUNTIMES = {
  bun: { flags: [], first: 1, count: 144 },
  deno: { flags: ["run", "-A", `--node-modules-dir=${modules}`], first: 145, count: 120 },
  node: { flags: ["--import=tsx"], first: 265, count: 60 },
};
const { flags, first, count } =
  RUNTIMES[globalThis.Bun ? "bun" : globalThis.Deno ? "deno" : "node"];
const PATIENT = { timeout: 300_000 };

/**
 * Runs a program on this runtime, and resolves with what it printed. It has a process to itself,
 * since a timer left over from another test would end up on the simulation's clock.
 */
function run(file, ...args) {
  const path = fileURLToPath(new URL(file, import.meta.url));
  return new Promise((resolve, reject) =>
    execFile(
      process.execPath,
      [...flags, path, ...args.map(String)],
      PATIENT,
      (error, output) => error ? reject(new Error(`${error.message}\n${output}`)) : resolve(output),
    )
  );
}

test(`in ${count} random schedules no observer stays stale or goes back`, PATIENT, async () => {
  const output = await run("../../scripts/simulate.js", count, first);
  assert.match(output, new RegExp(`^${count} of ${count} schedules .* 0 failed$`, "m"));
});

test("a seed replays exactly, whatever ran before it", PATIENT, async () => {
  const digests = (await run("./replay.js", 1, 2, 3, 4, 5, 5, 4, 3, 2, 1)).trim().split("\n");
  assert.equal(new Set(digests).size, 5);
  assert.deepEqual(digests.toReversed(), digests);
});
