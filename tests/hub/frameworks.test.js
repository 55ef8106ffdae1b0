// The recipes of docs/server.md for frameworks whose middleware would break the stream.
import assert from "node:assert/strict";
import { test } from "node:test";
import fastifyCors from "@fastify/cors";
import koaCors from "@koa/cors";
import Fastify from "fastify";
import { Hono } from "hono";
import { except } from "hono/combine";
import { cors as honoCors } from "hono/cors";
import { etag } from "hono/etag";
import Koa from "koa";
import { serve, serveNode } from "../support/serve.js";
import { until } from "../support/until.js";
import { hubFor, listen } from "./listen.js";

const origin = "https://app.example.com";

const RECIPES = {
  async Fastify(hub) {
    const app = Fastify();
    await app.register(fastifyCors, { origin, credentials: true });
    app.get("/events", (request, reply) => {
      reply.hijack();
      for (const [name, value] of Object.entries(reply.getHeaders())) {
        if (value !== undefined) reply.raw.setHeader(name, value);
      }
      hub.attach(request.raw, reply.raw);
    });
    app.addHook("preClose", () => hub.close());
    return { url: await app.listen({ host: "127.0.0.1", port: 0 }), close: () => app.close() };
  },

  Koa(hub) {
    // On Deno and Bun, Koa logs each client that leaves.
    const app = Object.assign(new Koa(), { silent: true });
    app.use(koaCors({ origin, credentials: true }));
    app.use(async (ctx, next) => {
      if (ctx.path !== "/events") return await next();
      ctx.respond = false;
      hub.attach(ctx.req, ctx.res);
    });
    return serveNode(app.callback());
  },

  "Hono with etag()"(hub) {
    const app = new Hono();
    app.use(honoCors({ origin, credentials: true }));
    app.use(except("/events", etag()));
    app.get("/events", (c) => hub.respond(c.req.raw));
    return serve(app.fetch);
  },
};

for (const [name, start] of Object.entries(RECIPES)) {
  test(`${name}: the stream has its CORS headers, delivers at once, resumes and ends`, async (t) => {
    const hub = hubFor(t, { heartbeat: 0 });
    const { url, close } = await start(hub);
    t.after(close);
    const first = await listen(t, `${url}/events`, { origin });
    const { status, headers } = first.response;
    assert.deepEqual(
      [status, headers.get("content-type"), headers.get("access-control-allow-origin")],
      [200, "text/event-stream", origin],
    );
    assert.equal(headers.get("access-control-allow-credentials"), "true");
    const { id } = await first.verdict();
    await hub.invalidate(["a"]);
    await first.next("invalidate");
    first.leave();
    await until(() => hub.size === 0);

    const second = await listen(t, `${url}/events?lastEventId=${id}`, { origin });
    await second.verdict();
    await hub.close();
    await second.done;
    assert.deepEqual(second.story(), [`invalidate ["a"]`, "resumed"]);
    const refused = await fetch(`${url}/events`, { headers: { origin } });
    await refused.text();
    assert.deepEqual(
      [refused.status, refused.headers.get("access-control-allow-origin")],
      [503, origin],
    );
  });
}

test("Fastify: closing the application ends its streams, and does not wait for them", async (t) => {
  const { url, close } = await RECIPES.Fastify(hubFor(t));
  const stream = await listen(t, `${url}/events`);
  await stream.verdict();
  await close();
  await stream.done;
  assert.equal(stream.error, undefined);
});
