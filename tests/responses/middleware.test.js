import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { connect } from "node:net";
import { Readable } from "node:stream";
import { describe, test } from "node:test";
import compression from "compression";
import express5 from "express";
import express4 from "express-4";
import { idempotent, idempotentMiddleware } from "../../server.ts";
import { serveNode } from "../support/serve.js";
import { deferred, until } from "../support/until.js";

const pause = () => new Promise((resolve) => setTimeout(resolve, 5));
const scope = (req) => req.headers["x-user"] ?? "ann";

/** A store that takes a while, as a database does. */
function slowStore() {
  const records = new Map();
  return {
    records,
    get: (_scope, key) => pause().then(() => records.get(key)),
    add: ({ key, value }) => pause().then(() => records.set(key, value)),
  };
}

async function start(t, app) {
  app.use((error, _req, res, _next) => res.status(error.status ?? 500).send(error.message));
  const server = await serveNode(app);
  t.after(server.close);
  const post = (key, body = "{}", { path = "/", headers, ...init } = {}) => {
    const keyed = key && { "idempotency-key": key };
    headers = { "content-type": "application/json", ...keyed, ...headers };
    return fetch(server.url + path, { method: "POST", headers, body, duplex: "half", ...init });
  };
  return { ...server, post };
}

async function summary(answer) {
  const response = await answer;
  return [response.status, response.headers.has("idempotent-replayed"), await response.text()];
}

for (const [name, express] of [["Express 4", express4], ["Express 5", express5]]) {
  describe(`idempotentMiddleware on ${name}`, () => {
    const json = () => express.json({ limit: "1mb" });
    const orders = {
      "before the parser": (guard) => [guard, json()],
      "after the parser": (guard) => [json(), guard],
      "after slow middleware": (guard) => [(_req, _res, next) => pause().then(next), guard, json()],
      "mounted twice": (guard) => [guard, json(), guard],
    };
    for (const [order, arrange] of Object.entries(orders)) {
      test(`a route runs once for a key, ${order}`, async (t) => {
        let runs = 0;
        const guard = idempotentMiddleware({ scope, store: slowStore() });
        const route = (req, res) => res.status(201).json([++runs, req.body?.text?.length ?? 0]);
        const { post } = await start(t, express().use(arrange(guard)).post("/", route));
        const large = JSON.stringify({ text: "é".repeat(200_000) });
        assert.deepEqual(await summary(post("a", large)), [201, false, "[1,200000]"]);
        assert.deepEqual(await summary(post("a", large)), [201, true, "[1,200000]"]);
        assert.equal((await summary(post("a", '{"text":"other"}')))[0], 422);
        assert.equal((await summary(post("a", large, { path: "/?other" })))[0], 422);
        assert.equal((await summary(post("b", "{")))[0], 400);
        assert.equal((await summary(post("a b")))[0], 400);
        assert.deepEqual(await summary(post("c", "")), [201, false, "[2,0]"]);
        const chunked = new Response(large).body;
        assert.deepEqual(await summary(post("d", chunked)), [201, false, "[3,200000]"]);
        assert.deepEqual(await summary(post(undefined)), [201, false, "[4,0]"]);
      });
    }

    test("every way to answer is replayed, under the headers of each try's middleware", async (t) => {
      const text = "naïve ".repeat(500);
      const type = { "content-type": "text/plain", "x-route": "yes" };
      const routes = {
        send: (res) => res.set(type).send(text),
        object: (res) => res.writeHead(200, "Fine", type).end(text),
        pieces: (res) => (res.set(type).write("na"), res.end(Buffer.from(text.slice(2)))),
        latin1: (res) => res.set(type).end(Buffer.from(text).toString("latin1"), "latin1"),
        piped: (res) => Readable.from([text.slice(0, 9), text.slice(9)]).pipe(res.set(type)),
      };
      for (const isCompressionFirst of [true, false]) {
        let tries = 0;
        const pair = [compression(), idempotentMiddleware({ scope, store: slowStore() })];
        const app = express()
          .use((_req, res, next) => (res.set("x-try", `${++tries}`), next()))
          .use(isCompressionFirst ? pair : pair.reverse())
          .post("/:way", (req, res) => void routes[req.params.way](res.cookie("secret", "1")));
        const { post } = await start(t, app);
        for (const way of Object.keys(routes)) {
          for (const isReplay of [false, true]) {
            const response = await post(way, "{}", { path: `/${way}` });
            assert.deepEqual(await summary(response), [200, isReplay, text], way);
            const seen = ["x-route", "x-try"].map((name) => response.headers.get(name));
            assert.deepEqual(seen, ["yes", `${tries}`], way);
            assert.equal(response.headers.has("set-cookie"), !isReplay);
          }
        }
      }
    });

    test("a failure runs again, and no user gets another's answer", async (t) => {
      let runs = 0;
      const app = express().use(idempotentMiddleware({ scope })).post("/", (req, res) => {
        if (++runs === 1) throw new Error("down");
        res.send(scope(req));
      });
      const { post } = await start(t, app);
      const key = crypto.randomUUID();
      assert.deepEqual(await summary(post(key)), [500, false, "down"]);
      assert.deepEqual(await summary(post(key)), [200, false, "ann"]);
      const bob = { headers: { "x-user": "bob" } };
      assert.deepEqual(await summary(post(key, "{}", bob)), [200, false, "bob"]);
    });

    test("a write whose client left is running, and is then replayed", async (t) => {
      const [store, started, gate] = [slowStore(), deferred(), deferred()];
      const app = express().use(idempotentMiddleware({ scope, store }), json());
      app.post("/", async (_req, res) => {
        started.resolve(res);
        await gate.promise;
        res.send("done");
      });
      const { post } = await start(t, app);
      const leaving = new AbortController();
      post("a", "{}", { signal: leaving.signal }).catch(() => {});
      const closed = once(await started.promise, "close");
      leaving.abort();
      await closed;
      assert.equal((await summary(post("a")))[0], 409);
      gate.resolve();
      await until(() => store.records.size);
      assert.deepEqual(await summary(post("a")), [200, true, "done"]);
    });

    test("an error that a disconnect may have caused is not remembered", async (t) => {
      const [started, failed] = [deferred(), deferred()];
      let runs = 0;
      const app = express().use(idempotentMiddleware({ scope, store: slowStore() }));
      app.post("/", (_req, res) => {
        if (++runs > 1) return void res.send("done");
        res.on("close", () => failed.resolve(res.status(400).end()));
        started.resolve();
      });
      const { post } = await start(t, app);
      const leaving = new AbortController();
      post("a", "{}", { signal: leaving.signal }).catch(() => {});
      await started.promise;
      leaving.abort();
      await failed.promise;
      assert.deepEqual(await summary(post("a")), [200, false, "done"]);
    });

    test("too large a body gets 413, at once if it is declared", async (t) => {
      const app = express().use(idempotentMiddleware({ scope, maxBytes: 10 }));
      const { post, port } = await start(t, app);
      assert.equal((await summary(post("a", new Response("x".repeat(11)).body)))[0], 413);
      const socket = connect(port, "127.0.0.1");
      socket.write(
        "POST / HTTP/1.1\r\nHost: a\r\nIdempotency-Key: a\r\nContent-Length: 99\r\n\r\n",
      );
      assert.match(String(await once(socket, "data")), /^HTTP\/1.1 413/);
      socket.destroy();
    });

    test("a failing scope or store reaches the error handler, and the route does not run", async (t) => {
      const store = { get: () => Promise.reject(new Error("store down")), add() {} };
      const cases = [
        [{ scope: (req) => req.user?.id }, /scope must name the user.*undefined/],
        [{ scope: () => Promise.reject(new Error("no session")) }, /no session/],
        [{ scope, store }, /store down/],
      ];
      for (const [options, message] of cases) {
        const app = express().use(idempotentMiddleware(options), (_req, res) => res.send("ran"));
        const { post } = await start(t, app);
        assert.match((await summary(post("a")))[2], message);
        assert.deepEqual(await summary(post(undefined)), [200, false, "ran"]);
      }
    });

    test("it replays what idempotent stored for the same request", async (t) => {
      const store = slowStore();
      const headers = { "content-type": "application/json", "idempotency-key": "a" };
      const init = { method: "POST", headers, body: '{ "a": 1 }' };
      const request = new Request("http://localhost/api/notes?q=1", init);
      await idempotent(request, { scope: "ann", store }, () => new Response("first"));
      const { post } = await start(
        t,
        express().use("/api", idempotentMiddleware({ scope, store })),
      );
      const replay = post("a", init.body, { path: "/api/notes?q=1" });
      assert.deepEqual(await summary(replay), [200, true, "first"]);
    });
  });
}

test("idempotentMiddleware refuses bad options when it is made", () => {
  assert.throws(() => idempotentMiddleware(), /scope must be a function.*received undefined/);
  assert.throws(() => idempotentMiddleware({ scope: "ann" }), /scope must be a function.*string/);
  assert.throws(() => idempotentMiddleware({ scope, store: {} }), /methods get and add/);
  assert.throws(() => idempotentMiddleware({ scope, maxBytes: -1 }), /maxBytes must be/);
});
