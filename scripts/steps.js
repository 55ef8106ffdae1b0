// Runs the steps of a test command, and ends with one line of totals.
import { spawn } from "node:child_process";
import process from "node:process";

/** A step that runs test files with Node's runner. */
export function onNode(files, concurrency = 2) {
  const flags = ["--import=tsx", "--test", "--test-reporter=spec"];
  return {
    command: ["node", ...flags, `--test-concurrency=${concurrency}`, ...files],
    totals: [/^ℹ pass (\d+)/gm, /^ℹ (?:fail|cancelled) (\d+)/gm, /^ℹ skipped (\d+)/gm],
  };
}

function run({ command: [program, ...args], folder, env }) {
  return new Promise((resolve) => {
    const child = spawn(program, args, {
      cwd: folder?.(),
      env: { ...process.env, NO_COLOR: "1", ...env },
      stdio: ["ignore", "pipe", "pipe"],
      timeout: 600_000,
    });
    let output = "";
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => {
        output += text;
        process.stdout.write(text);
      });
    }
    child.on("error", (error) => console.error(error.message));
    child.on("close", (code) => resolve({ ok: code === 0, output }));
  });
}

/** The names given as arguments, or all of `known` if there are none. */
export function chosen(known) {
  const names = process.argv.slice(2);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown) throw new Error(`Cannot run "${unknown}": the choices are ${known.join(", ")}`);
  return names.length ? names : known;
}

/**
 * Runs `[name, step]` pairs. A step has a `command`, and may have `env`, a function that makes its
 * working `folder`, and `totals`: patterns for the counts of passed, failed and skipped tests.
 */
export async function runSteps(steps) {
  const sum = { passed: 0, failed: 0, skipped: 0 };
  const summary = [];
  for (const [name, step] of steps) {
    console.log(`\n== ${name} ==`);
    const started = Date.now();
    const { ok, output } = await run(step);
    const [passed = 0, failed = 0, skipped = 0] = (step.totals ?? []).map((pattern) =>
      [...output.matchAll(pattern)].reduce((total, [, count]) => total + Number(count), 0)
    );
    sum.passed += passed;
    // A step that crashed counts as a failure even if it named none.
    sum.failed += ok ? failed : Math.max(failed, 1);
    sum.skipped += skipped;
    summary.push(
      `${name}: ${ok ? "ok" : "FAILED"} in ${Math.round((Date.now() - started) / 1000)} s`,
    );
  }

  console.log(`\n${summary.join("\n")}`);
  if (sum.skipped) console.log(`Skipped ${sum.skipped}; the reasons are above.`);
  console.log(`${sum.passed} passed, ${sum.failed} failed`);
  process.exitCode = sum.failed ? 1 : 0;
}
