import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient } from "../../mod.ts";
import { CacheHub } from "../../server.ts";
import { watch } from "../support/api.js";
import { behindNginx, withNginx } from "../support/nginx.js";
import { serveNode } from "../support/serve.js";
import { memoryStorage } from "../support/storage.js";
import { until } from "../support/until.js";

const BUFFERING = "proxy_buffering on; proxy_ignore_headers X-Accel-Buffering;";

test("behind nginx with buffering forced on, polls keep replay and trust", withNginx, async (t) => {
  const hub = new CacheHub();
  const versions = { "/a": 0, "/b": 0 };
  const reads = [];
  let polls = 0;
  const server = await serveNode((req, res) => {
    if (req.headers.accept?.endsWith("poll=next")) polls++;
    if (req.url === "/events") return hub.attach(req, res);
    if (req.url in versions) reads.push(req.url);
    res.writeHead(200, { "cache-tags": `tag${req.url}` }).end(`${versions[req.url]}`);
  });
  t.after(() => hub.close().then(server.close));
  const baseUrl = await behindNginx(t, server.url, BUFFERING);
  const storage = memoryStorage();
  const change = () => (versions["/a"]++, hub.invalidate(["tag/a"]));
  async function visit() {
    const client = createClient({ baseUrl, storage });
    t.after(() => client.close());
    polls = 0;
    await client.connect("/events", { trust: true });
    await until(() => polls);
    const [a, b] = ["/a", "/b"].map((path) => watch(client.fetch(path).json()));
    await Promise.all([a.reach(versions["/a"]), b.reach(0)]);
    return { client, a };
  }

  const { client, a } = await visit();
  await change();
  await a.reach(1);
  await client.close();
  await change();
  await visit();
  assert.deepEqual(reads.sort(), ["/a", "/a", "/a", "/b"]);
});
