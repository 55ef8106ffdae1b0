// Runs the steps, or the groups of steps, that are named as arguments. With none it runs `quick`.
import { existsSync, readdirSync } from "node:fs";
import process from "node:process";
import { copyWithModules, pack, readJson, root, tool } from "../tests/support/packaging.js";
import { onNode, runStages } from "./steps.js";

process.chdir(root);

const entries = Object.values(readJson("deno.json").exports);
const testsIn = (folder) =>
  readdirSync(`tests/${folder}`).filter((file) => file.endsWith(".test.js"))
    .map((file) => `./tests/${folder}/${file}`).sort();
const folders = readdirSync("tests", { withFileTypes: true })
  .filter((entry) => entry.isDirectory() && !["fixtures", "node_modules"].includes(entry.name))
  .map(({ name }) => name);

const MAIN_JOB = "./tests/manual/getting_started.browser.test.js";
const tests = folders.flatMap(testsIn);
const browser = tests.filter((file) => file.endsWith(".browser.test.js"));
const system = tests.filter((file) => file.endsWith(".system.test.js"));
const portable = tests.filter((file) => !browser.includes(file) && !system.includes(file));
const typeTests = folders.map((folder) => `tests/${folder}/types.ts`).filter(existsSync);

// The versions of the lock files, which npm has installed.
const deno = (command, ...rest) => [tool("deno"), command, "--node-modules-dir=manual", ...rest];

const STEPS = {
  fmt: { command: [tool("deno"), "fmt", "--check"] },
  lint: { command: [tool("deno"), "lint"] },
  check: { command: deno("check", "--quiet", ...entries, "examples/bugs", ...typeTests) },
  main: onNode([MAIN_JOB]),
  bun: {
    command: [tool("bun"), "test", "--only-failures", "--timeout=60000", ...portable],
    totals: [/^ *(\d+) pass$/gm, /^ *(\d+) fail$/gm, /^ *(\d+) skip$/gm],
  },
  // An example in a doc comment may import a package that only the tests install.
  examples: { command: deno("test", "-A", "--doc", ...entries, "src"), folder: copyWithModules },
  deno: {
    command: deno("test", "-A", "--no-check", "--parallel", "--reporter=dot", ...portable),
    totals: [/\| (\d+) passed/g, /\| (\d+) failed/g, /\| (\d+) ignored/g],
  },
  node: onNode(portable, { inOneProcess: true }),
  browser: onNode(browser.filter((file) => file !== MAIN_JOB)),
  system: onNode(system),
  fixtures: {
    ...onNode(testsIn("fixtures")),
    env: async () => ({ FRESHET_TARBALL: await pack() }),
  },
};

// The stages run in turn, and the lanes of a stage side by side: one works while the other waits
// for a server, a browser or an install. Both steps that use Deno's Cache API, which is one
// database for the whole project, are in the same lane.
const QUICK = [[["fmt", "lint", "check", "main"], ["bun"]]];
const SLOW = [[["examples", "deno", "browser"], ["node", "system"]], [["fixtures"]]];
const GROUPS = { quick: QUICK.flat(2), slow: SLOW.flat(2) };

const asked = process.argv.length > 2 ? process.argv.slice(2) : ["quick"];
const names = asked.flatMap((name) => GROUPS[name] ?? name);
const unknown = names.find((name) => !STEPS[name]);
if (unknown) {
  const choices = Object.keys({ ...GROUPS, ...STEPS }).join(", ");
  throw new Error(`Cannot run "${unknown}": the choices are ${choices}`);
}

const chosenIn = (lane) =>
  lane.filter((name) => names.includes(name)).map((name) => [name, STEPS[name]]);
await runStages([...QUICK, ...SLOW].map((lanes) => lanes.map(chosenIn)));
