// The recipes of docs/server.md, docs/hub.md and docs/production.md, as they are printed.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { hubFor, listen } from "../hub/listen.js";
import { serveSockets } from "../hub/sockets.js";
import { until } from "../support/until.js";
import { startBlock } from "./program.js";

const post = (url, body) => fetch(url, { method: "POST", body });
const as = (cookie) => ({ cookie });

async function open(t, url, headers) {
  const stream = await listen(t, url, headers);
  stream.cursor = (await stream.verdict()).id;
  return stream;
}

/** The stream of `block` delivers an event at once, and replays it after a cursor. */
async function assertStreams(t, block) {
  const stream = await open(t, `${block.url}/events`);
  await block.evaluate(`hub.invalidate(["a"])`);
  await stream.next("invalidate");
  const byHeader = await open(t, `${block.url}/events`, { "last-event-id": stream.cursor });
  const byQuery = await open(t, `${block.url}/events?lastEventId=${stream.cursor}`);
  for (const { story } of [byHeader, byQuery]) {
    assert.deepEqual(story(), [`invalidate ["a"]`, "resumed"]);
  }
  return stream;
}

describe("server.md and hub.md", { concurrency: 2 }, () => {
  test("the first server tags its reads, and announces its writes", async (t) => {
    const { url } = await startBlock(t, "server.md", "notes.push(");
    const stream = await open(t, `${url}/events`);
    await post(url, "Hello");
    assert.equal((await stream.next("invalidate")).data, `["notes"]`);
    const response = await fetch(url);
    assert.deepEqual([response.headers.get("cache-tags"), await response.json()], ["notes", [
      "Hello",
    ]]);
  });

  test("Fastify streams with a plugin's headers, and closes", async (t) => {
    const after = `
      app.addHook("onRequest", async (_, reply) => void reply.header("x-plugin", "yes"));
      await app.listen({ host: "127.0.0.1", port: FREE_PORT });`;
    const block = await startBlock(t, "server.md", "Fastify()", { runtime: "Node", after });
    const stream = await assertStreams(t, block);
    assert.equal(stream.response.headers.get("x-plugin"), "yes");
    await block.evaluate("app.close()");
    await stream.done;
    assert.equal(stream.error, undefined);
  });

  test("Koa streams", async (t) => {
    const options = { runtime: "Node", after: `app.listen(FREE_PORT, "127.0.0.1");` };
    await assertStreams(t, await startBlock(t, "server.md", "new Koa()", options));
  });

  test("Hono streams, and keeps its ETags elsewhere", async (t) => {
    const after = `app.get("/", (c) => c.text("home")); Deno.serve(app.fetch);`;
    const block = await startBlock(t, "server.md", "hono/etag", { after });
    await assertStreams(t, block);
    assert.ok((await fetch(block.url)).headers.has("etag"));
  });

  test("a write's response and its event have the same receipt", async (t) => {
    const before = "async function closeIssue() {}";
    const after =
      `const seen = []; hub.addConnection({ writeSSE: ({ data }) => seen.push(data) });`;
    const block = await startBlock(t, "server.md", "closeIssue", { before, after });
    const receipt = (await post(block.url)).headers.get("cache-receipt");
    assert.equal(await block.evaluate("seen[1]"), `["issues","freshet-receipt:${receipt}"]`);
  });

  test("a channel reaches its members alone, and a stranger gets 401", async (t) => {
    const before = `const userOf = async ({ headers }) =>
      headers.has("cookie") ? { id: headers.get("cookie"), team: "a" } : undefined;`;
    const block = await startBlock(t, "server.md", "userOf(request)", { before });
    for (const headers of [{}, { cookie: "7", "freshet-user": "8" }]) {
      assert.equal((await fetch(block.url, { headers })).status, 401);
    }
    const streams = [await open(t, block.url, as("7")), await open(t, block.url, as("8"))];
    await block.evaluate(`hub.invalidate(["inbox"], { to: "user:7" })`);
    await block.evaluate(`hub.broadcast("note", "all", { to: "team:a" })`);
    for (const stream of streams) await stream.next("note");
    assert.deepEqual(streams.map(({ story }) => story().slice(1, -1)), [
      [`invalidate ["inbox"]`],
      [],
    ]);
  });

  test("a removed member's stream ends after the removal", async (t) => {
    const before = "const sizes = []; const removeFromTeam = async () => sizes.push(hub.size);";
    const after = `Deno.serve((request) =>
      hub.respond(request, { channels: ["user:" + request.headers.get("cookie")] }));`;
    const block = await startBlock(t, "server.md", "removeMember", { before, after });
    const [ann] = [await open(t, block.url, as("ann")), await open(t, block.url, as("bob"))];
    assert.deepEqual(await block.evaluate(`removeMember("ann").then(() => [...sizes, hub.size])`), [
      2,
      1,
    ]);
    await ann.done;
  });

  test("a stream of the application's own resumes, and ends after ten minutes", async (t) => {
    const before = `const timers = [];
      const setTimeout = (task, delay) => void timers.push({ task, delay });`;
    const block = await startBlock(t, "hub.md", "streamSSE(request", { before });
    const stream = await assertStreams(t, block);
    assert.equal(await block.evaluate("timers[0].task(), timers[0].delay"), 600_000);
    await stream.done;
  });
});

test("websockets.md: the client connects on Node, with the WebSocket of ws", async (t) => {
  const hub = hubFor(t);
  const server = await serveSockets({ accept: (socket, url) => hub.accept(socket, { url }) });
  t.after(server.close);
  const block = await startBlock(t, "websockets.md", "client.connect(", {
    runtime: "Node",
    listens: false,
    before: `import { WebSocket } from "${import.meta.resolve("ws")}";
      globalThis.WebSocket = WebSocket;`,
    addresses: {
      "https://app.example.com": `http://127.0.0.1:${server.port}`,
      "wss://app.example.com": server.socketUrl,
    },
  });
  await until(() => hub.size);
  await block.evaluate("client.close()");
  await until(() => !hub.size);
});

describe("production.md", { concurrency: 2 }, () => {
  test("the health check passes until the hub closes", async (t) => {
    const block = await startBlock(t, "production.md", '"/health"');
    async function check() {
      const response = await fetch(`${block.url}/health`);
      return [response.status, await response.json()];
    }
    await assertStreams(t, block);
    assert.deepEqual(await check(), [200, { reachable: true, unsent: 0 }]);
    await block.evaluate("hub.close()");
    assert.deepEqual(await check(), [503, { reachable: false, unsent: 0 }]);
  });

  test("the metrics are every member of stats, each with its type", async (t) => {
    const block = await startBlock(t, "production.md", '"/metrics"');
    await assertStreams(t, block);
    const text = await (await fetch(`${block.url}/metrics`)).text();
    assert.match(
      text,
      /^(# TYPE (freshet_[a-z]+) gauge\n\2 \d+\n){3}(# TYPE (\w+_total) counter\n\4 \d+\n){10}$/,
    );
    for (const line of ["connections 3", "reachable 1", "resumed_total 2", "published_total 1"]) {
      assert.ok(text.includes(`\nfreshet_${line}\n`), line);
    }
  });

  test("the log has a line for a refusal", async (t) => {
    const block = await startBlock(t, "production.md", "hub.onEvent(", { listens: false });
    await block.evaluate(`hub.close(), hub.respond(new Request("http://127.0.0.1/")).status`);
    assert.equal(await until(() => block.printed[0]), `{"type":"refused","reason":"closed"}`);
  });

  test("on SIGTERM the server ends its streams and exits", async (t) => {
    const block = await startBlock(t, "production.md", '"SIGTERM"', { runtime: "Node" });
    const stream = await assertStreams(t, block);
    block.child.stdin.end();
    block.child.kill("SIGTERM");
    await stream.done;
    assert.deepEqual([stream.error, await block.exited], [undefined, [0, null]]);
  });
});
