// The recipes of docs/workers.md as they are written there, on workerd.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { get } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import { build } from "esbuild";
import { createClient } from "../../mod.ts";
import { listen } from "./listen.js";
import { listenToSocket } from "./sockets.js";
import { json, realApi, validated, watch } from "../support/api.js";
import { blockWith } from "../support/manual.js";
import { root, scratch } from "../support/packaging.js";
import { until } from "../support/until.js";

// The program itself: the package's launcher would leave it running when killed.
const WORKERD = createRequire(import.meta.url)("workerd").default;

const HUB_RECIPE = blockWith("workers.md", "// worker.js");
const CLIENT_RECIPE = blockWith("workers.md", "createClient(");
const config = JSON.parse(blockWith("workers.md", "// wrangler.jsonc").replace(/^\/\/.*/, ""));

const APP = `
  const notes = {};
  export const userOf = (request) => {
    const id = request.headers.get("cookie");
    return id && { id };
  };
  export const listNotes = ({ id }) => notes[id] ?? [];
  export const addNote = ({ id }, text) => void (notes[id] ??= []).push(text);
`;

/** The recipe, with a route that calls the object's \`size\`, \`flood\` or \`evict\`. */
const INSTRUMENTED = `
  import recipe, { Hub as Base } from "./recipe.js";
  export class Hub extends Base {
    size() { return this.hub.size; }
    flood() { return this.hub.broadcast("bulk", "x".repeat(500_000)).then(() => this.hub.size); }
    evict() { this.ctx.abort(); }
  }
  export default {
    async fetch(request, env) {
      const method = new URL(request.url).searchParams.get("call");
      if (!method) return recipe.fetch(request, env);
      return Response.json(await env.HUB.getByName("hub")[method]().catch(() => null));
    },
  };
`;

/** workerd's own form of configuration, in which a Worker's `fetch` reaches `api` and no other. */
const configFor = (api) => `
  using Workerd = import "/workerd/workerd.capnp";
  const config :Workerd.Config = (
    services = [
      (name = "api", external = (address = "${new URL(api.url).host}", http = ())),
      (name = "main", worker = (
        modules = [(name = "worker.js", esModule = embed "${config.main}")],
        compatibilityDate = "${config.compatibility_date}",
        bindings = [(name = "API_URL", text = "${api.url}")],
        globalOutbound = "api",
      )),
    ],
    sockets = [(name = "http", http = (), service = "main")],
  );
`;

/** Serves `source` until the test ends. Rejects with workerd's output if it does not start. */
async function startWorker(t, source, api) {
  const folder = scratch();
  const files = { "main.js": source, "recipe.js": HUB_RECIPE, "app.js": APP };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  await build({
    entryPoints: [join(folder, "main.js")],
    outfile: join(folder, config.main),
    bundle: true,
    format: "esm",
    external: ["cloudflare:workers"],
    alias: {
      "@freshet/freshet": join(root, "mod.ts"),
      "@freshet/freshet/server": join(root, "server.ts"),
    },
  });
  const file = api ? "config.capnp" : "wrangler.json";
  const bundled = { ...config, no_bundle: true };
  writeFileSync(join(folder, file), api ? configFor(api) : JSON.stringify(bundled));
  const child = spawn(WORKERD, ["serve", file, "-s", "http=127.0.0.1:0", "--control-fd=3"], {
    cwd: folder,
    stdio: ["ignore", "ignore", "pipe", "pipe"],
  });
  const ended = once(child, "close");
  t.after(() => (child.kill("SIGKILL"), ended));
  let output = "";
  child.stderr.on("data", (text) => output += text);
  const [line] = await Promise.race([
    once(child.stdio[3], "data"),
    ended.then(() => Promise.reject(new Error(output))),
  ]);
  const { port } = JSON.parse(String(line).split("\n")[0]);
  const url = `http://127.0.0.1:${port}`;
  return {
    url,
    socketUrl: `ws://127.0.0.1:${port}`,
    call: async (method) => (await fetch(`${url}/?call=${method}`)).json(),
    post: (cookie, body) => fetch(`${url}/notes`, { method: "POST", headers: { cookie }, body }),
  };
}

const TRANSPORTS = {
  SSE: (t, { url }, headers, query = "") => listen(t, `${url}/events${query}`, headers),
  WebSocket: (t, { socketUrl }, headers, query = "") =>
    listenToSocket(t, `${socketUrl}/events${query}`, { headers, perMessageDeflate: false }),
};

for (const [name, open] of Object.entries(TRANSPORTS)) {
  test(`${name}: a Durable Object's hub serves many users, replays, and ends on eviction`, async (t) => {
    const worker = await startWorker(t, INSTRUMENTED);
    const ann = await open(t, worker, { cookie: "ann" });
    const bob = await open(t, worker, { cookie: "bob", "x-user": "ann" });
    const { id } = await ann.verdict();
    await bob.verdict();
    await worker.post("ann", "Hello");
    await ann.next("invalidate");
    ann.leave();
    // workerd notices that the reader of a response has left only when it next writes.
    await until(async () => (await worker.post("ann", "Gone?"), await worker.call("size") === 1));

    const back = await open(t, worker, { cookie: "ann" }, `?lastEventId=${id}`);
    await back.verdict();
    assert.deepEqual([...new Set(back.story())], [`invalidate ["notes"]`, "resumed"]);
    await worker.call("evict");
    await Promise.all([back.done, bob.done]);
    assert.deepEqual(bob.story(), ["reset"]);
    const after = await open(t, worker, { cookie: "ann" }, `?lastEventId=${id}`);
    assert.equal((await after.verdict()).event, "reset");
  });
}

test("a trusting client ends on a change that was made just after an eviction", async (t) => {
  const worker = await startWorker(t, INSTRUMENTED);
  const client = createClient({ baseUrl: worker.url, headers: { cookie: "ann" }, storage: false });
  t.after(() => client.close());
  const connection = await client.connect("/events", { trust: true });
  await new Promise((resolve) => connection.on("reset", resolve));
  const seen = watch(client.fetch("/notes").json());
  await seen.reach([]);
  await worker.post("ann", "before");
  await seen.reach(["before"]);
  await worker.call("evict");
  await worker.post("ann", "after");
  await seen.reach(["before", "after"]);
});

test("the recipe tags and confirms reads, and refuses strangers and other sites", async (t) => {
  const worker = await startWorker(t, HUB_RECIPE);
  const read = (headers) => fetch(`${worker.url}/notes`, { headers });
  const etag = (await read({ cookie: "ann" })).headers.get("etag");
  const again = await read({ cookie: "ann", "if-none-match": etag });
  assert.deepEqual([again.status, again.headers.get("cache-tags")], [304, "notes"]);
  for (const [headers, status] of [[{}, 401], [{ cookie: "ann", origin: "http://a.test" }, 403]]) {
    const socket = TRANSPORTS.WebSocket(t, worker, headers);
    await socket.done;
    assert.match(socket.refusal, new RegExp(`${status}`));
  }
});

test("readers that stop are dropped, over either transport", async (t) => {
  const worker = await startWorker(t, INSTRUMENTED);
  const socket = TRANSPORTS.WebSocket(t, worker, { cookie: "ann" });
  await socket.verdict();
  socket.socket.pause();
  t.after(() => socket.socket.terminate());
  const stream = await new Promise((resolve) =>
    get(`${worker.url}/events`, { headers: { cookie: "ann" } }, resolve)
  );
  t.after(() => stream.on("error", () => {}).destroy());
  assert.equal(await worker.call("size"), 2);
  for (let sent = 0; await worker.call("flood") !== 0; sent++) {
    assert.ok(sent < 200, "still connected after 100 MB");
  }
});

test("a hub at the top level of a Worker says why it cannot start", async (t) => {
  const source = `
    import { CacheHub } from "@freshet/freshet/server";
    const hub = new CacheHub();
    export class Hub {}
    export default { fetch: (request) => hub.respond(request) };
  `;
  await assert.rejects(
    startWorker(t, source),
    /Cannot create a hub: the top level.*Durable Object/,
  );
});

test("a hub that a Worker keeps between requests says why it cannot serve the next", async (t) => {
  const worker = await startWorker(
    t,
    `import { CacheHub } from "@freshet/freshet/server";
    let hub;
    export class Hub {}
    export default {
      async fetch(request) {
        hub ??= new CacheHub();
        try {
          return request.method === "GET" ? hub.respond(request) : await hub.invalidate(["a"]);
        } catch ({ message }) {
          return new Response(message);
        }
      },
    };`,
  );
  await (await listen(t, worker.url)).verdict();
  for (const [method, action] of [["GET", "add a connection"], ["POST", "invalidate"]]) {
    assert.match(
      await (await fetch(worker.url, { method })).text(),
      new RegExp(`^Cannot ${action}: .*another request.*Durable Object`),
    );
  }
});

test("the client reads in a Worker, for each request as its user", async (t) => {
  const api = await realApi(t, (request) => json(request.headers.get("authorization")));
  const worker = await startWorker(t, CLIENT_RECIPE, api);
  for (const authorization of ["ann", "bob"]) {
    const response = await fetch(worker.url, { headers: { authorization } });
    assert.equal(await response.text(), `"${authorization}"`);
  }
});

test(
  "the client in a Worker revalidates, writes and takes every cache mode, with default options",
  async (t) => {
    let count = 0;
    const api = await realApi(t, (request) => {
      if (request.method === "POST") count++;
      return validated(request, count);
    });
    const worker = await startWorker(
      t,
      `import { createClient } from "@freshet/freshet";
    export default {
      async fetch(request, env) {
        const client = createClient({ baseUrl: env.API_URL });
        const read = async (init) => (await client.request("/count", init)).json();
        try {
          const seen = [await read(), await read()];
          await client.mutate("/count", { method: "POST" });
          for (const cache of ["default", "reload", "no-cache", "no-store", "force-cache"]) {
            seen.push(await read({ cache }));
          }
          await client.clear();
          await client.close();
          return Response.json(seen);
        } catch (error) {
          return new Response(error.stack);
        }
      },
    };`,
      api,
    );
    assert.equal(await (await fetch(worker.url)).text(), "[0,0,1,1,1,1,1]");
    assert.equal(api.requests[1].headers.get("if-none-match"), `"0"`);
  },
);
