// Runs the steps of a test command, and ends with one line of totals.
import { spawn } from "node:child_process";
import process from "node:process";

/** A step that runs test files with Node's runner. */
export function onNode(files, { inOneProcess = false } = {}) {
  // Loading the library through tsx takes longer than most files of quick tests do.
  const imports = files.map((file) => `import ${JSON.stringify(file)};`).join("");
  const args = inOneProcess
    ? ["--input-type=module", "--eval", imports]
    : ["--test", "--test-concurrency=2", ...files];
  return {
    command: ["node", "--import=tsx", "--test-reporter=spec", ...args],
    totals: [/^ℹ pass (\d+)/gm, /^ℹ (?:fail|cancelled) (\d+)/gm, /^ℹ skipped (\d+)/gm],
  };
}

function run({ command: [program, ...args], folder, env }, onOutput) {
  return new Promise((resolve) => {
    const child = spawn(program, args, {
      cwd: folder?.(),
      env: { ...process.env, NO_COLOR: "1", ...env },
      stdio: ["ignore", "pipe", "pipe"],
      timeout: 900_000,
    });
    let output = "";
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => {
        output += text;
        onOutput(text);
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

/** Runs a step, and resolves with its counts and a line for the summary. */
async function runStep(name, step, isAlone) {
  const heading = `\n== ${name} ==\n`;
  const started = Date.now();
  if (isAlone) process.stdout.write(heading);
  const { ok, output } = await run(step, (text) => isAlone && process.stdout.write(text));
  if (!isAlone) process.stdout.write(heading + output);
  const [passed = 0, failed = 0, skipped = 0] = (step.totals ?? []).map((pattern) =>
    [...output.matchAll(pattern)].reduce((total, [, count]) => total + Number(count), 0)
  );
  const line = `${name}: ${ok ? "ok" : "FAILED"} in ${Math.round((Date.now() - started) / 1000)} s`;
  // A step that crashed counts as a failure even if it named none.
  return { passed, failed: ok ? failed : Math.max(failed, 1), skipped, line };
}

/**
 * Runs lanes side by side, and the steps of each in turn. A lane is a list of `[name, step]`. A step
 * has a `command`, and may have `env`, a function that makes its working `folder`, and `totals`:
 * patterns for the counts of passed, failed and skipped tests.
 */
export async function runLanes(lanes) {
  const isAlone = lanes.filter((lane) => lane.length).length === 1;
  const results = [];
  await Promise.all(lanes.map(async (lane) => {
    for (const [name, step] of lane) results.push(await runStep(name, step, isAlone));
  }));

  const sum = (count) => results.reduce((total, result) => total + result[count], 0);
  console.log(`\n${results.map(({ line }) => line).join("\n")}`);
  if (sum("skipped")) console.log(`Skipped ${sum("skipped")}; the reasons are above.`);
  console.log(`${sum("passed")} passed, ${sum("failed")} failed`);
  process.exitCode = sum("failed") ? 1 : 0;
}
