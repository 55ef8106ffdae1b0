import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { root, tool } from "../support/packaging.js";

export const RUNTIMES = {
  Deno: [
    tool("deno"),
    "run",
    "-A",
    "--node-modules-dir=manual",
    "--v8-flags=--expose-gc",
  ],
  Bun: [tool("bun")],
  Node: [process.execPath, "--import=tsx", "--expose-gc"],
};

/** Runs a script of this folder until the test ends. `line` is the first that it prints. */
export function run(t, runtime, script, ...args) {
  const [program, ...flags] = RUNTIMES[runtime];
  const child = spawn(program, [...flags, `tests/hub/${script}`, ...args], { cwd: root });
  const exited = once(child, "exit");
  let errors = "";
  child.stderr.on("data", (text) => errors += text);
  const line = new Promise((resolve, reject) => {
    child.stdout.once("data", (text) => resolve(String(text).trim()));
    child.on("close", () => reject(new Error(`${script} ended on ${runtime}:\n${errors}`)));
  });
  const kill = () => (child.kill("SIGKILL"), child.stdin.destroy(), exited);
  t.after(kill);
  return { line, exited, kill, terminate: () => child.kill("SIGTERM") };
}
