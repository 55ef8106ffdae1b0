// `read(table)` reads a table: `issues` and `projects` are watched, and `secrets` cannot be tagged.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import express from "express";
import { Hono } from "hono";
import { CacheHub, SharedResponses, tagged } from "../../server.ts";
import { serve, serveNode } from "../support/serve.js";
import { deferred } from "../support/until.js";
import { get, tagsIn } from "./tags.js";

const tagsFor = async ({ auto, read }, ...tables) =>
  (await auto.track(() => Promise.all(tables.map(read)))).tags.sort();

/** A body that runs `work` only when it is read. */
function lazily(work, type) {
  const pull = async (controller) => {
    await sleep(1);
    controller.enqueue(new TextEncoder().encode(JSON.stringify(await work())));
    controller.close();
  };
  const headers = { "content-type": type };
  return new Response(new ReadableStream({ pull }, { highWaterMark: 0 }), { headers });
}

export const SERVING = {
  async "a Hono app gets tags, an ETag and a 304, and keeps its own tags"(given) {
    const { auto, read, defer } = given;
    const app = new Hono()
      .get("/issues", async (c) => c.json(await read("issues")))
      .get("/missing", async (c) => c.json(await read("issues"), 404))
      .get("/text", async (c) => c.text(`${(await read("issues")).length}`))
      .get("/both", async (c) => tagged(c.req.raw, c.json(await read("issues")), ["weather"]))
      .post("/issues", async (c) => c.json(await read("secrets")));
    const { url, close } = await serve(auto.handler(app));
    defer(close);
    const ask = async (path, init) => {
      const response = await fetch(url + path, init);
      await response.arrayBuffer();
      return {
        ...Object.fromEntries(response.headers),
        status: response.status,
        tags: tagsIn(response).sort(),
      };
    };
    const expected = await tagsFor(given, "issues");
    const { tags, etag, "access-control-expose-headers": exposed } = await ask("/issues");
    assert.deepEqual(tags, expected);
    assert.match(exposed, /Cache-Tags/);
    const again = await ask("/issues", { headers: { "if-none-match": etag } });
    assert.deepEqual([again.status, again.tags], [304, expected]);
    assert.deepEqual((await ask("/missing")).tags, expected);
    assert.deepEqual((await ask("/text")).tags, expected);
    assert.deepEqual((await ask("/both")).tags, [...expected, "weather"]);
    assert.deepEqual((await ask("/issues", { method: "POST" })).tags, []);
  },

  async "an event stream and a response that read nothing pass as they are"({ auto, read, defer }) {
    const hub = new CacheHub();
    defer(() => hub.close());
    for (const response of [hub.respond(get("/")), new Response(null, { status: 204 })]) {
      const handle = auto.handler(async () => (response.body && await read("issues"), response));
      assert.equal(await handle(get("/")), response);
      await response.body?.cancel();
    }
  },

  async "a read while the body streams is tagged in JSON, and breaks any other body"(given) {
    const { auto, read } = given;
    const handle = auto.handler((_, work, type) => lazily(work, type));
    const json = await handle(get("/"), () => read("issues"), "application/json");
    assert.deepEqual(tagsIn(json).sort(), await tagsFor(given, "issues"));
    const late = await handle(get("/"), () => read("issues").catch(() => []), "text/html");
    await assert.rejects(late.text(), /the headers of its response have been sent/);
    const allowed = await handle(get("/"), () => auto.untracked(() => read("issues")), "text/html");
    assert.match(await allowed.text(), /^\[/);
  },

  async "work that goes on after its response is not failed"({ auto, read }) {
    const sent = deferred();
    let work;
    const handle = auto.handler(() => {
      work = sent.promise.then(() => read("secrets"));
      return new Response("Hello", { headers: { "content-type": "text/html" } });
    });
    await (await handle(get("/"))).text();
    sent.resolve();
    assert.deepEqual(await work, []);
  },

  async "track nests, and it and untracked start a lazy query inside"(given) {
    const { auto, read } = given;
    const lazy = (table) => ({ then: (...settle) => read(table).then(...settle) });
    const outer = await auto.track(async () => {
      await auto.untracked(() => lazy("secrets"));
      await read("projects");
      return await auto.track(() => lazy("issues"));
    });
    assert.deepEqual(outer.value.tags.sort(), await tagsFor(given, "issues"));
    assert.deepEqual(outer.tags.sort(), await tagsFor(given, "issues", "projects"));
    assert.equal(auto.untracked(() => 7), 7);
  },

  async "the middleware tags Express's responses, however they are sent"(given) {
    const { auto, read, defer } = given;
    const shared = new SharedResponses();
    const { error } = console;
    console.error = () => {};
    defer(() => console.error = error);
    const app = express().use(auto.middleware)
      .get(
        "/json",
        async (_, res) => res.cookie("a", "1").cookie("b", "2").json(await read("issues")),
      )
      .get("/head", async (_, res) => {
        await read("issues");
        res.writeHead(200, { "Cache-Tags": "own", "Cache-Control": "max-age=5" }).end();
      })
      .get(
        "/shared",
        (req, res) =>
          shared.attach(req, res, { key: "a" }, async () => Response.json(await read("issues"))),
      )
      .get("/caught", async (_, res) => res.json(await read("secrets").catch(() => [])))
      .get("/late", async (_, res) => {
        res.type("html").write("<ul>");
        res.end(`${await read("issues").catch(() => [])}`);
      });
    const { url, close } = await serveNode(app);
    defer(close);
    const expected = await tagsFor(given, "issues");
    const paths = ["/json", "/head", "/caught", "/shared", "/shared"];
    const [json, head, caught, ...sharers] = await Promise.all(
      paths.map((path) => fetch(url + path)),
    );
    for (const response of [json, ...sharers]) assert.deepEqual(tagsIn(response).sort(), expected);
    assert.equal(json.headers.getSetCookie().length, 2);
    assert.deepEqual(tagsIn(head).sort(), [...expected, "own"]);
    assert.equal(head.headers.get("cache-control"), "max-age=5");
    assert.equal(caught.status, 500);
    await Promise.all([json, head, caught, ...sharers].map((response) => response.text()));
    await assert.rejects(fetch(`${url}/late`).then((response) => response.text()));
  },

  async "bad arguments, and use after close, get an error that says so"({ auto, read }) {
    assert.throws(() => auto.handler({}), /Cannot wrap a handler: expected a function/);
    await assert.rejects(auto.track(read("issues")), /expected a function, received a Promise/);
    await auto.close();
    await assert.rejects(auto.track(() => {}), /close\(\) has been called/);
    assert.deepEqual(await read("secrets"), []);
  },
};
