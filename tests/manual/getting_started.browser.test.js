// Runs the application of docs/getting-started.md, from the page's own code.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { bundle, inBrowser } from "../support/browser.js";
import { blockWith } from "../support/manual.js";
import { root, scratch } from "../support/packaging.js";
import { profile } from "../support/tabs.js";

const page = readFileSync(join(root, "docs/getting-started.md"), "utf8");

const alias = Object.fromEntries(
  [["", "mod"], ["/react", "react"], ["/server", "server"]]
    .map(([path, entry]) => [`@freshet/freshet${path}`, `./${entry}.ts`]),
);

function compile(code, options) {
  const stdin = { contents: code, loader: "tsx", resolveDir: join(root, "tests") };
  return bundle(code, { stdin, alias, absWorkingDir: root, jsx: "automatic", ...options });
}

async function start(t, app) {
  const folder = scratch();
  mkdirSync(join(folder, "public"));
  writeFileSync(join(folder, "public/index.html"), /^echo '(.*)' > public/m.exec(page)[1]);
  writeFileSync(join(folder, "public/app.js"), await compile(app));
  const server = blockWith("getting-started.md", "new CacheHub(");
  writeFileSync(join(folder, "server.mjs"), await compile(server, { platform: "node" }));
  const child = spawn(process.execPath, ["server.mjs"], { cwd: folder, env: { PORT: "0" } });
  t.after(() => child.kill());
  const [line] = await once(child.stdout, "data");
  return `${line}`.trim();
}

const reading = blockWith("getting-started.md", "return <ul>");
const writing = blockWith("getting-started.md", "createOutbox(");

test("the first application shows a note that another program adds", inBrowser, async (t) => {
  const url = await start(t, reading);
  const tab = await (await profile(t)).open(url);
  await tab.waitForSelector("ul", { state: "attached" });
  await fetch(`${url}/notes`, { method: "POST", body: /--data '(.*)'/.exec(page)[1] });
  assert.equal(await tab.textContent("li"), "Hello");
});

test("the second keeps a note that was added offline in a tab now closed", inBrowser, async (t) => {
  const url = await start(t, writing);
  const { open, context } = await profile(t);
  const tab = await open(url);
  await tab.waitForSelector("input");
  await context.setOffline(true);
  await tab.fill("input", "From the train");
  await tab.press("input", "Enter");
  await tab.waitForSelector("text=1 unsent");
  assert.equal(await tab.textContent("li"), "From the train");
  await tab.close();
  await context.setOffline(false);

  const other = await (await profile(t)).open(url);
  await open(url);
  await other.waitForSelector("li");
  assert.deepEqual((await (await fetch(`${url}/notes`)).json()).map(({ text }) => text), [
    "From the train",
  ]);
});
