import assert from "node:assert/strict";
import { utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createClient } from "../../mod.ts";
import { tagged } from "../../server.ts";
import { hubFor, listen } from "./listen.js";
import { get } from "../support/api.js";
import { behindNginx, startNginx, withNginx } from "../support/nginx.js";
import { scratch } from "../support/packaging.js";
import { serve, serveNode } from "../support/serve.js";
import { until } from "../support/until.js";

function proxied(t, upstream) {
  t.after(upstream.close);
  return behindNginx(t, upstream.url);
}

const ENDPOINTS = {
  respond: (hub) => serve((request) => hub.respond(request)),
  attach: (hub) => serveNode((req, res) => hub.attach(req, res)),
};

for (const [name, serveHub] of Object.entries(ENDPOINTS)) {
  test(`${name}: each event passes nginx with nothing behind to push it`, withNginx, async (t) => {
    const hub = hubFor(t, { heartbeat: 0 });
    const url = await proxied(t, await serveHub(hub));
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

test("an ETag that nginx has weakened still gets a 304 with its tags", withNginx, async (t) => {
  const api = await serve((request) => tagged(request, Response.json("x".repeat(5000)), ["a"]));
  const url = await proxied(t, api);
  const first = await fetch(url);
  await first.json();
  const etag = first.headers.get("etag");
  assert.match(etag, /^W\//);
  const second = await fetch(url, { headers: { "if-none-match": etag } });
  assert.deepEqual([second.status, second.headers.get("cache-tags")], [304, "a"]);
});

test(
  "a file rewritten within a second is read anew once nginx's ETag is off",
  withNginx,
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
