// The recipes of docs/install.md for Vite's development server.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createServer } from "vite";
import { CacheHub } from "../../server.ts";
import { bundle, inBrowser } from "../support/browser.js";
import { blockWith } from "../support/manual.js";
import { scratch } from "../support/packaging.js";
import { serveNode } from "../support/serve.js";
import { profile } from "../support/tabs.js";
import { until } from "../support/until.js";

// It accepts its own updates, as a file of components does, and follows a read of the client.
const MAIN = `
  import * as freshet from "@freshet/freshet";
  import * as module from "./client.js";
  const stop = (module.client ?? freshet).fetch("/count").json()
    .observe((count) => document.body.textContent = "edit " + module.edit + " count " + count);
  import.meta.hot.accept();
  import.meta.hot.dispose(stop);`;

function countChannels() {
  const channels = globalThis.channels = new Set();
  globalThis.BroadcastChannel = class extends BroadcastChannel {
    constructor(name) {
      super(name);
      channels.add(this);
    }
    close() {
      super.close();
      channels.delete(this);
    }
  };
}

const RECIPES = [
  { name: "createClient", code: blockWith("install.md", "hot.data.client"), loads: 1 },
  { name: "configure", code: blockWith("install.md", "location.reload()"), loads: 8 },
];

for (const { name, code, loads } of RECIPES) {
  test(`seven edits of the module that calls ${name} leak nothing`, inBrowser, async (t) => {
    const folder = scratch();
    const write = (file, text) => writeFileSync(join(folder, file), text);
    const edit = (number) => write("client.js", `${code}\nexport const edit = ${number};`);
    write("index.html", '<body><script type="module" src="/main.js"></script>');
    write("freshet.js", await bundle('export * from "./mod.ts"'));
    write("main.js", MAIN);
    edit(0);
    const hub = new CacheHub();
    let count = 0;
    const api = await serveNode((req, res) =>
      req.url === "/events" ? hub.attach(req, res) : res.end(`${count}`)
    );
    const vite = await createServer({
      root: folder,
      configFile: false,
      logLevel: "error",
      resolve: { alias: { "@freshet/freshet": join(folder, "freshet.js") } },
      server: { host: "127.0.0.1", port: 0, proxy: { "/count": api.url, "/events": api.url } },
    });
    await vite.listen();
    t.after(() => hub.close().then(() => vite.close()).then(api.close));

    const { context } = await profile(t);
    await context.addInitScript(countChannels);
    const page = await context.newPage();
    const errors = [];
    let loaded = 0;
    page.on("pageerror", (error) => errors.push(error));
    page.on(
      "console",
      (message) => /Failed to reload/.test(message.text()) && errors.push(message),
    );
    page.on("load", () => loaded++);
    const held = () =>
      page.evaluate(async () => {
        const { held, pending } = await navigator.locks.query();
        return `${channels.size} channels, ${held.length + pending.length} locks`;
      });

    await page.goto(vite.resolvedUrls.local[0]);
    for (let number = 0; number <= 7; number++) {
      if (number) edit(number);
      await page.getByText(`edit ${number} count ${count}`).waitFor();
      count++;
      await hub.invalidate(["/count"]);
      await page.getByText(`edit ${number} count ${count}`).waitFor();
    }
    await until(async () => hub.size === 1 && await held() === "3 channels, 1 locks");
    assert.deepEqual([errors, loaded], [[], loads]);
  });
}
