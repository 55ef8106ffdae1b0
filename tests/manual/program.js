// Runs a block of the manual as a program of its own.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { RUNTIMES } from "../hub/processes.js";
import { moduleWith } from "../support/manual.js";
import { root, scratch } from "../support/packaging.js";
import { freePort } from "../support/redis.js";
import { until } from "../support/until.js";

/** Evaluates each line of input in the block's own scope, and prints the result. */
const EVALUATOR = `
  import { createInterface as linesOf } from "node:readline";
  linesOf({ input: globalThis.process.stdin }).on("line", async (line) => {
    console.log("=" + JSON.stringify(await eval(JSON.parse(line)) ?? null));
  });
  console.log("=null");`;

/**
 * Starts the block of `page` that holds `text`, until the test ends. Only addresses are changed: it
 * listens on a free port of loopback, and `addresses` maps those that it connects to. `before`
 * defines what it declares, and `after` may start a server that it only sets up, on `FREE_PORT`.
 */
export async function startBlock(t, page, text, options = {}) {
  const { runtime = "Deno", before = "", after = "", addresses = {}, listens = true } = options;
  const port = await freePort();
  let code = decodeURIComponent(moduleWith(page, text).replace("data:text/javascript,", ""));
  code = code.replace("listen(3e3)", `listen(${port}, "127.0.0.1")`);
  for (const [printed, address] of Object.entries(addresses)) {
    assert.ok(code.includes(printed), `The block no longer names ${printed}`);
    code = code.replace(printed, address);
  }
  const file = join(scratch(), "block.mjs");
  writeFileSync(file, [`const FREE_PORT = ${port};`, before, code, after, EVALUATOR].join("\n"));

  const [program, ...flags] = RUNTIMES[runtime];
  const env = { ...process.env, DENO_SERVE_ADDRESS: `tcp:127.0.0.1:${port}`, ...options.env };
  const child = spawn(program, [...flags, file], { cwd: root, env });
  const exited = once(child, "exit");
  t.after(() => (child.kill("SIGKILL"), exited));
  const block = { url: `http://127.0.0.1:${port}`, child, exited, printed: [], errors: "" };
  const results = [];
  child.stderr.on("data", (text) => block.errors += text);
  createInterface({ input: child.stdout })
    .on("line", (line) => line[0] === "=" ? results.push(line.slice(1)) : block.printed.push(line));
  async function result() {
    await until(() => results.length || child.exitCode !== null, 60_000);
    if (!results.length) throw new Error(`The block of ${page} has ended:\n${block.errors}`);
    return JSON.parse(results.shift());
  }
  block.evaluate = (source) => (child.stdin.write(`${JSON.stringify(source)}\n`), result());
  await result();
  if (listens) await untilListening(port);
  return block;
}

export function untilListening(port) {
  return until(() => {
    const socket = connect(port, "127.0.0.1");
    return once(socket, "connect").then(() => socket.destroy(), () => false);
  }, 60_000);
}
