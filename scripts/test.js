// Runs every check and suite, or those named as arguments.
import { existsSync, readdirSync } from "node:fs";
import process from "node:process";
import { copyWithModules, readJson, root, tool } from "../tests/support/packaging.js";
import { chosen, onNode, runLanes } from "./steps.js";

process.chdir(root);

const entries = Object.values(readJson("deno.json").exports);
const testsIn = (folder) =>
  readdirSync(`tests/${folder}`, { recursive: true }).filter((file) => file.endsWith(".test.js"))
    .map((file) => `./tests/${folder}/${file}`).sort();
const NOT_PORTABLE = ["browser", "fixtures", "node_modules", "system"];
const portableFolders = readdirSync("tests", { withFileTypes: true })
  .filter((entry) => entry.isDirectory() && !NOT_PORTABLE.includes(entry.name))
  .map(({ name }) => name);
const portable = portableFolders.flatMap(testsIn);
const typeTests = portableFolders.map((folder) => `tests/${folder}/types.ts`).filter(existsSync);

// The versions of the lock files, which npm has installed.
const deno = (command, ...rest) => [tool("deno"), command, "--node-modules-dir=manual", ...rest];

const STEPS = {
  fmt: { command: [tool("deno"), "fmt", "--check"] },
  lint: { command: [tool("deno"), "lint"] },
  check: { command: deno("check", ...entries, "examples/bugs", ...typeTests) },
  // An example in a doc comment may import a package that only the tests install.
  examples: { command: deno("test", "-A", "--doc", ...entries, "src"), folder: copyWithModules },
  deno: {
    command: deno("test", "-A", "--no-check", "--parallel", ...portable),
    totals: [/\| (\d+) passed/g, /\| (\d+) failed/g, /\| (\d+) ignored/g],
  },
  bun: {
    command: [tool("bun"), "test", "--timeout=60000", ...portable],
    totals: [/^ *(\d+) pass$/gm, /^ *(\d+) fail$/gm, /^ *(\d+) skip$/gm],
  },
  node: onNode(portable, { inOneProcess: true }),
  browser: onNode(testsIn("browser")),
  system: onNode(testsIn("system")),
};

// One lane works while the other waits for a server, a browser or an install. Both steps that use
// Deno's Cache API, which is one database for the whole project, are in the same lane.
const LANES = [
  ["fmt", "lint", "check", "examples", "bun", "browser"],
  ["deno", "node", "system"],
];

const names = chosen(LANES.flat());
await runLanes(
  LANES.map((lane) =>
    lane.filter((name) => names.includes(name)).map((name) => [name, STEPS[name]])
  ),
);
