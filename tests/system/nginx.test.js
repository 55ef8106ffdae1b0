import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { createClient } from "../../mod.ts";
import { tagged } from "../../server.ts";
import { hubFor, listen } from "../hub/listen.js";
import { get } from "../support/api.js";
import { scratch } from "../support/packaging.js";
import { program } from "../support/programs.js";
import { freePort } from "../support/redis.js";
import { serve, serveNode } from "../support/serve.js";
import { until } from "../support/until.js";

const { path, skip } = program("nginx");

/** Puts nginx, with its default proxy settings and gzip for JSON, in front of `upstream`. */
function behindNginx(t, upstream) {
  t.after(upstream.close);
  return startNginx(t, `location / { proxy_pass ${upstream.url}; }`);
}

async function startNginx(t, locations) {
  const folder = mkdtempSync(join(tmpdir(), "freshet-nginx-"));
  const port = await freePort();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${folder};`).join(" ");
  writeFileSync(
    join(folder, "nginx.conf"),
    `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
    http {
      access_log off; ${temporary}
      gzip on; gzip_types application/json;
      server { listen 127.0.0.1:${port}; ${locations} }
    }`,
  );
  const nginx = spawn(path, ["-p", folder, "-c", "nginx.conf", "-e", "stderr"], {
    stdio: "inherit",
  });
  const exited = once(nginx, "exit");
  t.after(async () => {
    nginx.kill("SIGKILL");
    await exited;
    rmSync(folder, { recursive: true });
  });
  const url = `http://127.0.0.1:${port}`;
  await until(() => fetch(url, { method: "HEAD" }).catch(() => {}));
  return url;
}

const ENDPOINTS = {
  respond: (hub) => serve((request) => hub.respond(request)),
  attach: (hub) => serveNode((req, res) => hub.attach(req, res)),
};

for (const [name, serveHub] of Object.entries(ENDPOINTS)) {
  test(`${name}: each event passes nginx with nothing behind to push it`, { skip }, async (t) => {
    const hub = hubFor(t, { heartbeat: 0 });
    const url = await behindNginx(t, await serveHub(hub));
    const first = await listen(t, url);
    await first.verdict();
    await hub.invalidate(["a"]);
    const { id } = await first.next("invalidate");
    first.leave();
    await until(() => hub.size === 0);
    const second = await listen(t, url, { "last-event-id": id });
    assert.equal((await second.verdict()).event, "resumed");
  });
}

test("an ETag that nginx has weakened still gets a 304 with its tags", { skip }, async (t) => {
  const api = await serve((request) => tagged(request, Response.json("x".repeat(5000)), ["a"]));
  const url = await behindNginx(t, api);
  const first = await fetch(url);
  await first.json();
  const etag = first.headers.get("etag");
  assert.match(etag, /^W\//);
  const second = await fetch(url, { headers: { "if-none-match": etag } });
  assert.deepEqual([second.status, second.headers.get("cache-tags")], [304, "a"]);
});

test(
  "a file rewritten within a second is read anew once nginx's ETag is off",
  { skip },
  async (t) => {
    const folder = scratch();
    const write = (value) => {
      writeFileSync(join(folder, "a.json"), `${value}`);
      utimesSync(join(folder, "a.json"), 1e9, 1e9);
    };
    const baseUrl = await startNginx(
      t,
      `location = / { return 204; }
    location /default/ { alias ${folder}/; }
    location /advised/ { alias ${folder}/; etag off; if_modified_since off; }`,
    );
    const client = createClient({ baseUrl, storage: false });
    t.after(() => client.close());
    const read = () =>
      Promise.all([get(client, "/default/a.json"), get(client, "/advised/a.json")]);
    write(1);
    await read();
    write(2);
    await client.invalidate(["*"]);
    assert.deepEqual(await read(), [1, 2]);
  },
);
