import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import { blockWith } from "../support/manual.js";
import { root, run, scratch, tool } from "../support/packaging.js";
import { serveNode } from "../support/serve.js";

/** Bundles `contents` with the server's entry into a new folder, as main.js. */
function bundled(contents) {
  const folder = scratch();
  buildSync({
    stdin: { contents, loader: "ts" },
    outfile: join(folder, "main.js"),
    bundle: true,
    format: "esm",
    external: ["node:*", "cloudflare:*"],
    alias: { "@freshet/freshet/server": join(root, "server.ts") },
  });
  return folder;
}

test("the manual's SQLite store replays a write whose process died after the commit", async () => {
  const recipe = blockWith("idempotency.md", "import { DatabaseSync }");
  const folder = bundled(`${recipe}
    const [fate] = Deno.args;
    const exec = db.exec.bind(db);
    db.exec = (sql) => {
      if (sql === "commit" && fate === "before") Deno.exit();
      exec(sql);
      if (sql === "commit" && fate === "after") Deno.exit();
    };
    const init = { method: "POST", headers: { "idempotency-key": '"k"' }, body: "Hello" };
    const response = await addNote(new Request("http://127.0.0.1/notes", init), "ann");
    const notes = db.prepare("select * from notes").all();
    const replayed = response.headers.get("idempotent-replayed");
    console.log(JSON.stringify([response.status, replayed, await response.json(), notes]));
  `);
  const attempt = (fate) => run(folder, tool("deno"), "run", "-qA", "main.js", fate);
  assert.deepEqual([await attempt("before"), await attempt("after")], ["", ""]);
  assert.deepEqual(JSON.parse(await attempt("lives")), [201, "true", { id: 1 }, [{
    text: "Hello",
  }]]);
});

const TEXT = "A body that is worth compressing. ".repeat(40);

const WORKER = `
  import { SharedResponses, tagged } from "@freshet/freshet/server";
  const text = ${JSON.stringify(TEXT)};
  const gzip = { "content-encoding": "gzip", "content-type": "text/plain" };
  const packed = () => new Response(text).body.pipeThrough(new CompressionStream("gzip"));
  const responses = {
    plain: () => new Response(text),
    gzip: () => fetch("http://upstream/gzip"),
    br: () => fetch("http://upstream/br"),
    automatic: () => new Response(text, { headers: gzip }),
    manual: () => new Response(packed(), { headers: gzip, encodeBody: "manual" }),
  };
  export class Lists {
    shared = new SharedResponses();
    loads = 0;
    fetch(request) {
      return this.shared.respond(request, { key: "a", tags: [] }, () => new Response(text + ++this.loads));
    }
  }
  export default {
    async fetch(request, env) {
      const make = responses[new URL(request.url).pathname.slice(1)];
      if (!make) return env.LISTS.get(env.LISTS.idFromName("a")).fetch(request);
      return tagged(request, await make(), ["t"]);
    },
  };
`;

/** Serves WORKER on workerd until the test ends. Its `fetch` reaches `upstream` and no other. */
async function startWorker(t, upstream) {
  const folder = bundled(WORKER);
  writeFileSync(
    join(folder, "config.capnp"),
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "upstream", external = (address = "127.0.0.1:${upstream.port}", http = ())),
        (name = "main", worker = (
          modules = [(name = "main.js", esModule = embed "main.js")],
          compatibilityDate = "2026-01-01",
          durableObjectNamespaces = [(className = "Lists", uniqueKey = "lists")],
          durableObjectStorage = (inMemory = void),
          bindings = [(name = "LISTS", durableObjectNamespace = "Lists")],
          globalOutbound = "upstream",
        )),
      ],
      sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
    );`,
  );
  // The program itself: the package's launcher would leave it running when killed.
  const workerd = createRequire(import.meta.url)("workerd").default;
  const child = spawn(workerd, ["serve", "config.capnp", "--control-fd=3"], {
    cwd: folder,
    stdio: ["ignore", "inherit", "inherit", "pipe"],
  });
  const ended = once(child, "close");
  t.after(() => (child.kill("SIGKILL"), ended));
  const [line] = await Promise.race([
    once(child.stdio[3], "data"),
    ended.then(() => Promise.reject(new Error("workerd did not start"))),
  ]);
  return `http://127.0.0.1:${JSON.parse(String(line).split("\n")[0]).port}`;
}

test("tagged works in a Worker, and SharedResponses in a Durable Object", async (t) => {
  const upstream = await serveNode((req, res) => {
    const coding = req.url.slice(1);
    res.writeHead(200, { "content-encoding": coding, "content-type": "text/plain" });
    res.end(coding === "gzip" ? gzipSync(TEXT) : brotliCompressSync(TEXT));
  });
  t.after(upstream.close);
  const url = await startWorker(t, upstream);
  for (const path of ["plain", "gzip", "br", "automatic", "manual"]) {
    const first = await fetch(`${url}/${path}`);
    assert.deepEqual([first.headers.get("cache-tags"), await first.text()], ["t", TEXT], path);
    const headers = { "if-none-match": first.headers.get("etag") };
    assert.equal((await fetch(`${url}/${path}`, { headers })).status, 304, path);
  }

  const whole = await fetch(`${url}/list`);
  assert.equal(await whole.text(), `${TEXT}1`);
  const headers = { "a-im": `freshet;base=${whole.headers.get("delta-version")}` };
  const answers = await Promise.all([1, 2, 3].map(() => fetch(`${url}/list`, { headers })));
  assert.deepEqual(answers.map(({ status }) => status), [226, 226, 226]);
});
