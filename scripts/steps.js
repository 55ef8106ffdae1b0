// Runs the steps of a test command. It prints a line for each, what failed, and the totals.
import { spawn } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";

const REPORTER = fileURLToPath(new URL("reporter.js", import.meta.url));

/** A step that runs test files with Node's runner. */
export function onNode(files, { inOneProcess = false } = {}) {
  // Loading the library through tsx takes longer than most files of quick tests do.
  const imports = files.map((file) => `import ${JSON.stringify(file)};`).join("");
  const args = inOneProcess
    ? ["--input-type=module", "--eval", imports]
    : ["--test", "--test-concurrency=2", ...files];
  return {
    command: ["node", "--import=tsx", `--test-reporter=${REPORTER}`, ...args],
    totals: [/^ℹ pass (\d+)/gm, /^ℹ (?:fail|cancelled) (\d+)/gm, /^ℹ skipped (\d+)/gm],
  };
}

async function run({ command: [program, ...args], folder, env }) {
  const child = spawn(program, args, {
    cwd: folder?.(),
    env: { ...process.env, NO_COLOR: "1", ...await env?.() },
    stdio: ["ignore", "pipe", "pipe"],
    timeout: 1_500_000,
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => output += text);
  }
  child.on("error", (error) => output += error.message);
  const code = await new Promise((resolve) => child.on("close", resolve));
  return { ok: code === 0, output };
}

/** Runs a step, prints its outcome, and resolves with its counts. */
async function runStep(name, step) {
  const started = Date.now();
  const { ok, output } = await run(step);
  const [passed = 0, failed = 0, skipped = 0] = (step.totals ?? []).map((pattern) =>
    [...output.matchAll(pattern)].reduce((total, [, count]) => total + Number(count), 0)
  );
  console.log(`${name}: ${ok ? "ok" : "FAILED"} in ${Math.round((Date.now() - started) / 1000)} s`);
  // Deno prints a line with a dot for each test that passes.
  if (!ok) console.log(output.replace(/^\.\n/gm, ""));
  else for (const advice of new Set(output.match(/^Skipped, .*/gm))) console.log(`  ${advice}`);
  // A step that crashed counts as a failure even if it named none.
  return { passed, failed: ok ? failed : Math.max(failed, 1), skipped };
}

/**
 * Runs stages in turn, the lanes of a stage side by side, and the steps of a lane in turn. A lane
 * is a list of `[name, step]`. A step has a `command`. It may have functions that make its `env` and
 * its working `folder`, and `totals`: patterns for the counts of passed, failed and skipped tests.
 */
export async function runStages(stages) {
  const results = [];
  for (const lanes of stages) {
    await Promise.all(lanes.map(async (lane) => {
      for (const [name, step] of lane) results.push(await runStep(name, step));
    }));
  }

  const sum = (count) => results.reduce((total, result) => total + result[count], 0);
  const skipped = sum("skipped") ? `, ${sum("skipped")} skipped` : "";
  console.log(`${sum("passed")} passed, ${sum("failed")} failed${skipped}`);
  process.exitCode = sum("failed") ? 1 : 0;
}
