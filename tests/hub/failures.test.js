// What goes wrong with one connection must reach no other, and never the process.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:http2";
import process from "node:process";
import { Readable } from "node:stream";
import { test } from "node:test";
import { CacheHub } from "../../server.ts";
import { serveNode } from "../support/serve.js";
import { deferred, until } from "../support/until.js";
import { errorsIn, hubFor, join, read } from "./listen.js";

const fail = () => assert.fail("broken");

test("a response whose write or destroy throws is dropped, even in a heartbeat", async (t) => {
  const logged = errorsIn(t);
  const hub = hubFor(t, { heartbeat: 5 });
  const res = { writeHead() {}, on() {}, write: () => true, destroy: fail };
  hub.attach({ headers: {} }, res);
  const other = join(hub);
  res.write = fail;
  await other.next("heartbeat");
  assert.deepEqual([hub.size, logged.length], [1, 2]);
});

test("a socket whose terminate throws keeps no event from the next reader", async (t) => {
  errorsIn(t);
  const hub = hubFor(t);
  const socket = { readyState: 1, send() {}, close() {}, terminate: fail };
  hub.accept(socket);
  const other = join(hub);
  socket.send = fail;
  await hub.invalidate(["a"]);
  await other.next("invalidate");
  assert.equal(hub.size, 1);
});

test("a subclass that throws as a socket opens closes that socket", (t) => {
  const logged = errorsIn(t);
  class Throwing extends CacheHub {
    addConnection = fail;
  }
  const on = {};
  const socket = {
    readyState: 0,
    send() {},
    close: (code) => socket.code = code,
    addEventListener: (type, listener) => on[type] = listener,
  };
  hubFor(t, undefined, Throwing).accept(socket);
  socket.readyState = 1;
  on.open();
  assert.deepEqual([socket.code, logged.length], [1013, 1]);
});

test("a cursor that a query parser has made a list of is no cursor", async (t) => {
  const stream = join(hubFor(t), "", { lastEventId: ["a", "b"] });
  assert.equal((await stream.verdict()).event, "reset");
});

test("a close that fails is logged, in case nobody awaits it", async (t) => {
  const logged = errorsIn(t);
  const hub = new CacheHub({ backplane: { follow() {}, async publish() {}, close: fail } });
  hub.close();
  await until(() => logged.length);
  await assert.rejects(hub.close(), /broken/);
});

for (const maxConnections of [0, 1]) {
  test(`attach leaves alone a request that a time-out has answered (${maxConnections})`, async (t) => {
    const hub = hubFor(t, { maxConnections });
    const attached = deferred();
    const server = await serveNode((req, res) => {
      res.writeHead(504).end();
      attached.resolve(Promise.resolve().then(() => hub.attach(req, res)));
    });
    t.after(server.close);
    await Promise.all([fetch(server.url).then((response) => response.text()), attached.promise]);
    assert.equal(hub.size, 0);
  });
}

/** Serves `listener` on `node:http2`, and returns a function that makes a request to it. */
async function serveHttp2(t, listener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  const session = connect(`http://127.0.0.1:${server.address().port}`).on("error", () => {});
  t.after(() => (session.destroy(), server.close()));
  return (headers) => session.request({ ":path": "/events", ...headers }).on("error", () => {});
}

test("node:http2: a stream delivers, resumes, is reset by its client, and is refused", async (t) => {
  const warnings = [];
  const onWarning = ({ message }) => warnings.push(message);
  process.on("warning", onWarning);
  t.after(() => process.off("warning", onWarning));
  const hub = hubFor(t, { heartbeat: 5 });
  const request = await serveHttp2(t, (req, res) => hub.attach(req, res));
  const listen = (source) => read({ body: Readable.toWeb(source) });
  const source = request();
  const { id } = await listen(source).verdict();
  source.close(8);
  await hub.invalidate(["a"]);
  await until(() => hub.size === 0);

  const stream = listen(request({ "last-event-id": id }));
  await stream.verdict();
  await hub.close();
  await stream.done;
  assert.deepEqual(stream.story(), [`invalidate ["a"]`, "resumed"]);
  const [headers] = await once(request().resume(), "response");
  assert.equal(headers[":status"], 503);
  assert.deepEqual(warnings.filter((message) => /connection header/.test(message)), []);
});

for (const maxConnections of [0, 1]) {
  test(`node:http2: a client may leave while it is authenticated (${maxConnections})`, async (t) => {
    const hub = hubFor(t, { maxConnections });
    const [arrived, attached] = [deferred(), deferred()];
    const request = await serveHttp2(t, (req, res) => {
      arrived.resolve();
      attached.resolve(once(req.stream, "close").then(() => hub.attach(req, res)));
    });
    const source = request();
    await arrived.promise;
    source.close(8);
    await attached.promise;
    assert.deepEqual([hub.size, hub.stats.refused], [0, 0]);
  });
}

test("node:http2: a reader that takes nothing is dropped", async (t) => {
  const hub = hubFor(t, { maxBufferedBytes: 1000 });
  const request = await serveHttp2(t, (req, res) => hub.attach(req, res));
  request().pause();
  await until(() => hub.size);
  await until(async () => (await hub.broadcast("note", "x".repeat(100_000)), hub.stats.dropped));
  assert.equal(hub.size, 0);
});
