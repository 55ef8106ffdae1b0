// Runs the slow tests of tests/fixtures, or those named as arguments. Each builds Freshet, and
// installs it beside a framework, a test runner or an earlier release.
import { readdirSync } from "node:fs";
import process from "node:process";
import { pack, root } from "../tests/support/packaging.js";
import { chosen, onNode, runLanes } from "./steps.js";

process.chdir(root);

const names = readdirSync("tests/fixtures").filter((file) => file.endsWith(".test.js"))
  .map((file) => file.replace(".test.js", ""));
const files = chosen(names).map((name) => `tests/fixtures/${name}.test.js`);

const step = { ...onNode(files), env: { FRESHET_TARBALL: await pack() } };
await runLanes([[["fixtures", step]]]);
