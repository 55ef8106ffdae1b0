// Runs every benchmark, or those named as arguments, each in a process of its own.
import { spawnSync } from "node:child_process";
import { cpus, totalmem } from "node:os";
import process from "node:process";
import { fileURLToPath } from "node:url";

const ALL = [
  "lookup",
  "lookup_browser",
  "feel",
  "pages",
  "outbox",
  "match",
  "change",
  "repository",
  "hub",
  "hub_channels",
  "hub_scale",
  "postgres",
  "autotags",
  "size",
];
const names = process.argv.length > 2 ? process.argv.slice(2) : ALL;
const unknown = names.find((name) => !ALL.includes(name));
if (unknown) throw new Error(`Cannot run "${unknown}": the benchmarks are ${ALL.join(", ")}`);

const memory = Math.round(totalmem() / 2 ** 30);
console.log(`${cpus().length} × ${cpus()[0].model}, ${memory} GiB, Deno ${Deno.version.deno}`);
for (const name of names) {
  const file = fileURLToPath(new URL(`${name}.js`, import.meta.url));
  const flags = [
    "-A",
    "--node-modules-dir=manual",
    "--unstable-no-legacy-abort",
    "--v8-flags=--max-old-space-size=4096",
  ];
  // Deno's zlib packs a little differently, and the budgets are checked on Node.
  // hub_scale forks processes that run on Node.
  const isOnNode = name === "size" || name === "hub_scale";
  const [program, ...args] = isOnNode ? ["node"] : [process.execPath, "run", ...flags];
  if (spawnSync(program, [...args, file], { stdio: "inherit" }).status !== 0) process.exitCode = 1;
}
