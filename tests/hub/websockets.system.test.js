// The server recipes of docs/websockets.md as they are written there, each on its runtime.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { build } from "esbuild";
import { listenToSocket } from "./sockets.js";
import { blockWith } from "../support/manual.js";
import { moduleFolders, root, scratch, tool } from "../support/packaging.js";
import { freePort } from "../support/redis.js";
import { until } from "../support/until.js";

const origin = "https://app.example.com";

/** How to run each recipe, and the text to change so that it listens on a port of loopback. */
const RECIPES = {
  Deno: {
    recipe: blockWith("websockets.md", "Deno.upgradeWebSocket"),
    command: [tool("deno"), "run", "-A"],
    listen: (port) => ["Deno.serve(", `Deno.serve({ hostname: "127.0.0.1", port: ${port} }, `],
  },
  Node: {
    recipe: blockWith("websockets.md", "new WebSocketServer"),
    command: [process.execPath],
    listen: (port) => ["listen(3000)", `listen(${port}, "127.0.0.1")`],
  },
  Bun: {
    recipe: blockWith("websockets.md", "Bun.serve"),
    command: [tool("bun")],
    listen: (port) => ["Bun.serve({", `Bun.serve({ hostname: "127.0.0.1", port: ${port},`],
  },
};

// The cookie is the user's name. Each line of input is a user to tell how many are connected.
const APPLICATION = `
  globalThis.userOf = async (cookie) => cookie;
  require("node:process").stdin.on("data", (user) => {
    hub.broadcast("size", String(hub.size), { to: "user:" + user });
  });
`;

for (const [name, { recipe, command: [program, ...flags], listen }] of Object.entries(RECIPES)) {
  test(`${name}: the recipe serves a user's channel, and refuses strangers and other sites`, async (t) => {
    const port = await freePort();
    const outfile = join(scratch(), "server.cjs");
    await build({
      stdin: {
        contents: recipe.replace(...listen(port)) + APPLICATION,
        loader: "ts",
        resolveDir: root,
      },
      outfile,
      bundle: true,
      platform: "node",
      nodePaths: moduleFolders,
      alias: { "@freshet/freshet/server": join(root, "server.ts") },
    });
    const child = spawn(program, [...flags, outfile], { stdio: ["pipe", "ignore", "ignore"] });
    const exited = once(child, "exit");
    t.after(() => (child.kill("SIGKILL"), exited));
    await until(() => fetch(`http://127.0.0.1:${port}`, { method: "HEAD" }).catch(() => {}));
    const open = (headers, query = "") =>
      listenToSocket(t, `ws://127.0.0.1:${port}/events${query}`, { headers });

    for (const headers of [{ origin }, { cookie: "ann" }, { cookie: "ann", origin: "null" }]) {
      const refused = open(headers);
      await refused.done;
      assert.match(refused.refusal, /403/);
    }
    const mistaken = open({ origin, cookie: "bob" }, "?freshet-user=ann");
    await mistaken.done;
    assert.match(mistaken.refusal, /403/);
    const [ann, bob] = [open({ origin, cookie: "ann" }), open({ origin, cookie: "bob" })];
    const [{ id }] = await Promise.all([ann.verdict(), bob.verdict()]);
    child.stdin.write("ann");
    await ann.next("size");
    for (const [cookie, story] of [["ann", ["size 2", "resumed"]], ["bob", ["resumed"]]]) {
      const back = open({ origin, cookie }, `?lastEventId=${id}`);
      await back.verdict();
      assert.deepEqual(back.story(), story);
    }
  });
}
