// The recipes of responses.md, deltas.md and idempotency.md.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import express5 from "express";
import express4 from "express-4";
import { SharedResponses } from "../../server.ts";
import { moduleWith } from "../support/manual.js";
import { copyWithModules, run, tool } from "../support/packaging.js";
import { serve, serveNode } from "../support/serve.js";
import { runWith, serveRecipe } from "./recipes.js";
import { rowsOf, sharedList } from "./support.js";

const byHeader = (request) => Promise.resolve(request.headers.get("x-user") ?? undefined);
const signIn = (req, _res, next) => (req.user = { id: "ann", team: "red" }, next());

test("tagging a response", async (t) => {
  const url = await serveRecipe(t, moduleWith("responses.md", "import { tagged }"));
  const response = await fetch(url);
  assert.equal(response.headers.get("cache-tags"), "issues,issue:7");
  assert.deepEqual(await response.json(), { title: "Typo" });
});

test("sharing a query", async (t) => {
  const userOf = (request) => byHeader(request).then((id) => id && { id, team: id });
  const globals = { userOf, selectIssues: (team) => [team] };
  const url = await serveRecipe(t, moduleWith("responses.md", "shared.respond("), globals);
  const read = async (team) => (await fetch(url, { headers: { "x-user": team } })).json();
  assert.deepEqual(await Promise.all(["red", "blue"].map(read)), [["red"], ["blue"]]);
  assert.equal((await fetch(url)).status, 401);
});

test("sharing a query in Express", async (t) => {
  const app = express5().use(signIn);
  const globals = { app, shared: new SharedResponses(), selectIssues: (team) => [team] };
  await runWith(t, moduleWith("responses.md", "shared.attach("), globals);
  const server = await serveNode(app);
  t.after(server.close);
  assert.deepEqual(await (await fetch(`${server.url}/issues`)).json(), ["red"]);
});

test("a client with deltas", async (t) => {
  const list = sharedList();
  const server = await serve(list.respond);
  const module = moduleWith("deltas.md", "createClient({ deltas })");
  const { client } = await import(module + encodeURIComponent("export { client };"));
  t.after(() => client.close().then(server.close));
  assert.deepEqual(await (await client.request(server.url)).json(), rowsOf(200));
  list.rows[3].title = "Changed";
  assert.deepEqual(await (await client.request(server.url)).json(), list.rows);
  assert.deepEqual(list.log, [200, 226]);
});

async function write(url, key, body) {
  const headers = { "idempotency-key": key, "x-user": "ann", "content-type": "application/json" };
  const response = await fetch(`${url}/notes`, { method: "POST", headers, body });
  return [response.status, await response.text()];
}

async function assertAppliedOnce(url, key) {
  const body = JSON.stringify({ text: "Hello" });
  assert.deepEqual(await write(url, `${key}-1`, body), [201, '{"id":1}']);
  assert.deepEqual(await write(url, `${key}-1`, body), [201, '{"id":1}']);
  assert.deepEqual(await write(url, `${key}-2`, body), [201, '{"id":2}']);
}

test("a write that is applied once", async (t) => {
  const module = moduleWith("idempotency.md", "await userOf(request)");
  await assertAppliedOnce(await serveRecipe(t, module, { userOf: byHeader }), "deno");
});

for (const [name, express] of [["express-4", express4], ["express", express5]]) {
  test(`a write that is applied once, on ${name}`, async (t) => {
    const app = express().set("env", "test").use(signIn);
    const modules = { express: import.meta.resolve(name) };
    const module = moduleWith("idempotency.md", "app.use(idempotentMiddleware(", modules);
    await runWith(t, module, { app, notes: [] });
    const server = await serveNode(app);
    t.after(server.close);
    assert.equal((await write(server.url, `${name}-broken`, "{"))[0], 400);
    await assertAppliedOnce(server.url, name);
  });
}

test("the helpers keep Hono's types for its RPC client, and fit Express's and node:http2's", () => {
  const folder = copyWithModules();
  writeFileSync(
    join(folder, "tests/types.ts"),
    `import { createServer } from "node:http2";
    // @ts-types="@types/express"
    import express from "express";
    import { Hono } from "hono";
    import { hc } from "hono/client";
    import { idempotent, idempotentMiddleware, SharedResponses, tagged } from "../server.ts";

    const shared = new SharedResponses();
    const resource = { key: "a", tags: [] };
    const app = new Hono()
      .get("/a", (c) => tagged(c.req.raw, c.json({ id: 1 }), []))
      .get("/b", (c) => shared.respond(c.req.raw, resource, async () => c.json({ id: await 1 })))
      .post("/c", (c) => idempotent(c.req.raw, { scope: 1 }, () => c.json({ id: 1 }, 201)));
    const api = hc<typeof app>("/");
    for (const response of [await api.a.$get(), await api.b.$get(), await api.c.$post()]) {
      const body = await response.json();
      body.id.toFixed();
      // @ts-expect-error The body is not any.
      body.name;
    }

    class Subclass extends Response { extra = 1; }
    // @ts-expect-error The copy is a plain Response.
    (await tagged(new Request("/"), new Subclass(), [])).extra;

    createServer((req, res) => shared.attach(req, res, resource, () => new Response()));
    express().use(idempotentMiddleware({ scope: (req) => req.hostname }));
    express().post("/", idempotentMiddleware({ scope: (req) => req.hostname }), (_, res) => void res.end());`,
  );
  return run(
    folder,
    tool("deno"),
    "check",
    "--quiet",
    "--node-modules-dir=manual",
    "tests/types.ts",
  );
});
