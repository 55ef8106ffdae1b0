// Runs the core of the browser suite in "firefox" or "webkit", or the test files named after that.
import { spawnSync } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";

const CORE = ["cache/cache", "live/tabs", "client/count_cachula", "outbox/database"]
  .map((name) => `tests/${name}.browser.test.js`);
// These speak Chromium's debugging protocol.
const CHROMIUM_ONLY = ["back/forward cache", "hangs with the lock", "Chromium:"];
const LEFT_OUT = {
  firefox: CHROMIUM_ONLY,
  // WebKit's inspector cannot take a page offline.
  webkit: [...CHROMIUM_ONLY, "failed offline"],
};

const [browser, ...files] = process.argv.slice(2);
const { status } = spawnSync("node", [
  "--import=tsx",
  "--test",
  "--test-reporter=spec",
  "--test-concurrency=1",
  // Node 20 cannot skip by name, and runs every test if the pattern matches their parent.
  `--test-name-pattern=^(?!<root>|.*(${LEFT_OUT[browser].join("|")}))`,
  ...files.length ? files : CORE,
], {
  cwd: fileURLToPath(new URL("..", import.meta.url)),
  // CI=true makes a missing browser a failure.
  env: { ...process.env, FRESHET_BROWSER: browser, CI: "true" },
  stdio: "inherit",
});
process.exitCode = status ?? 1;
