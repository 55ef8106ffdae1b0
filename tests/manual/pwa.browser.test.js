// The getting-started application with the service worker of docs/pwa.md.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { bundle, inBrowser } from "../support/browser.js";
import { blockWith, ENTRIES } from "../support/manual.js";
import { root, scratch } from "../support/packaging.js";
import { serveNode } from "../support/serve.js";
import { profile } from "../support/tabs.js";
import { until } from "../support/until.js";

function compile(contents, options) {
  const stdin = { contents, loader: "tsx", resolveDir: join(root, "tests") };
  return bundle("", { stdin, alias: ENTRIES, absWorkingDir: root, jsx: "automatic", ...options });
}

test("it opens offline, sends its writes later, and is never stale", inBrowser, async (t) => {
  const folder = scratch();
  const write = (file, text) => writeFileSync(join(folder, file), text);
  const guide = readFileSync(join(root, "docs/getting-started.md"), "utf8");
  const app = await compile(
    blockWith("getting-started.md", "createOutbox(") + blockWith("pwa.md", ".register("),
  );
  mkdirSync(join(folder, "public"));
  write("public/index.html", /^echo '(.*)' > public/m.exec(guide)[1]);
  write("public/app.js", app);
  write("public/sw.js", blockWith("pwa.md", "const SHELL"));
  const server = blockWith("getting-started.md", "new CacheHub(");
  write("server.mjs", await compile(server, { platform: "node" }));
  const child = spawn(process.execPath, ["server.mjs"], { cwd: folder, env: { PORT: "0" } });
  t.after(() => child.kill());
  const origin = `${await once(child.stdout, "data")}`.trim();
  const add = (text) =>
    fetch(`${origin}/notes`, { method: "POST", body: JSON.stringify({ id: text, text }) });

  // The browser's own offline switch does not reach a service worker.
  let isOffline = false;
  const network = await serveNode((req, res) => {
    if (isOffline) return res.destroy();
    const { method, headers } = req;
    const forwarded = request(origin + req.url, { method, headers }, (answer) => {
      answer.pipe(res.writeHead(answer.statusCode, answer.headers));
    });
    req.pipe(forwarded).on("error", () => res.destroy());
    res.on("close", () => forwarded.destroy());
  });
  t.after(network.close);
  const { open } = await profile(t);
  const lists = (tab, ...notes) =>
    until(async () => `${await tab.locator("li").allTextContents()}` === `${notes}`, 30_000);

  await add("First");
  const online = await open(network.url);
  await online.evaluate(() => navigator.serviceWorker.ready.then(() => {}));
  await online.reload();
  assert.ok(await online.evaluate(() => !!navigator.serviceWorker.controller));
  await add("Second");
  await lists(online, "First", "Second");
  await until(() =>
    online.evaluate(async () => {
      const cache = await caches.open("freshet:default");
      const texts = await Promise.all((await cache.matchAll()).map((record) => record.text()));
      return texts.some((text) => text.includes("Second"));
    })
  );
  await online.close();

  isOffline = true;
  const offline = await open(`${network.url}/any/route`);
  await lists(offline, "First", "Second");
  await offline.fill("input", "From the train");
  await offline.press("input", "Enter");
  await offline.waitForSelector("text=1 unsent");
  await offline.reload();
  await lists(offline, "First", "Second", "From the train");
  await offline.close();

  await add("Meanwhile");
  write("public/app.js", `${app}\ndocument.title = "Deployed";`);
  isOffline = false;
  const back = await open(network.url);
  const stored = async () => (await (await fetch(`${origin}/notes`)).json()).length;
  await until(async () => await stored() > 3, 30_000);
  await back.waitForSelector("text=0 unsent");
  await lists(back, "First", "Second", "Meanwhile", "From the train");
  assert.deepEqual([await stored(), await back.title()], [4, "Deployed"]);
});
