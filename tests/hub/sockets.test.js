import assert from "node:assert/strict";
import { connect } from "node:net";
import { test } from "node:test";
import { CacheHub } from "../../server.ts";
import { until } from "../support/until.js";
import { hubFor, join } from "./listen.js";
import { listenToSocket, serveSockets } from "./sockets.js";

async function start(t, { subscription, Hub, withWs, tellsOfLeaving = true, ...options } = {}) {
  const hub = hubFor(t, { heartbeat: 0, ...options }, Hub);
  const accepted = [];
  const server = await serveSockets({
    withWs,
    accept(socket, url) {
      accepted.push(socket);
      hub.accept(socket, { ...subscription, url });
    },
    leave: (socket) => tellsOfLeaving && hub.removeConnection(socket),
  });
  t.after(server.close);
  const listen = (query = "") => listenToSocket(t, `${server.socketUrl}/events${query}`);
  return { hub, accepted, listen, ...server };
}

test("a socket carries the very events of a stream: replay, verdict, channels and interests", async (t) => {
  const subscription = { channels: ["ann"], interests: ["post:*"] };
  const { hub, listen } = await start(t, { subscription });
  const { cursor } = hub;
  await hub.invalidate(["post:1", "user:1"]);
  const [socket, stream] = [listen(`?lastEventId=${cursor}`), join(hub, cursor, subscription)];
  await socket.verdict();
  hub.broadcast("note", "his", { to: "bob" });
  hub.broadcast("note", "two\nlines 😀", { to: "ann" });
  hub.preloadHint(["/next"]);
  await hub.close();
  await Promise.all([socket.done, stream.done]);
  assert.deepEqual(socket.story(), [
    `invalidate ["post:1"]`,
    "resumed",
    "note two\nlines 😀",
    `preload ["/next"]`,
  ]);
  assert.deepEqual(socket.events, stream.events);
  assert.ok(socket.retry >= 500);
  assert.deepEqual([socket.code, hub.size], [1001, 0]);
});

test("a burst larger than the buffer's limit arrives in short frames of whole events", async (t) => {
  const { hub, listen } = await start(t, { maxBufferedBytes: 100_000 });
  const socket = listen();
  await socket.verdict();
  await Promise.all(Array.from({ length: 1000 }, () => hub.broadcast("note", "x".repeat(2000))));
  await hub.broadcast("last", "");
  await socket.next("last");
  assert.equal(socket.story().length, 1002);
  assert.ok(socket.frames.every((frame) => frame.length <= 65_536 && frame.endsWith("\n\n")));
});

test("a full hub closes a socket with 1013 until a client leaves, and so does a closed one", async (t) => {
  const { hub, listen } = await start(t, { maxConnections: 1 });
  const assertRefused = async () => {
    const refused = listen();
    await refused.done;
    assert.deepEqual([refused.code, refused.frames], [1013, []]);
  };
  const first = listen();
  await first.verdict();
  await assertRefused();
  first.leave();
  await until(() => hub.size === 0);
  await listen().verdict();
  await hub.close();
  await assertRefused();
});

test("heartbeats come, and find a socket that left with no word to the hub", async (t) => {
  const { hub, listen } = await start(t, { heartbeat: 20, tellsOfLeaving: false });
  const socket = listen();
  assert.equal((await socket.next("heartbeat")).id, hub.cursor);
  socket.leave();
  await until(() => hub.size === 0);
});

test("a socket is accepted once, and removeConnection closes it", async (t) => {
  const { hub, listen, accepted } = await start(t);
  const socket = listen();
  await socket.verdict();
  hub.accept(accepted[0]);
  hub.removeConnection(accepted[0]);
  await socket.done;
  assert.deepEqual([socket.story(), hub.size], [["reset"], 0]);
});

for (const [name, withWs] of [["the runtime's socket", false], ["a socket of ws", true]]) {
  test(`${name} that is never read is dropped, and others go on`, async (t) => {
    const { hub, listen, port } = await start(t, { withWs });
    const stuck = connect(port, "127.0.0.1").on("error", () => {});
    stuck.pause().write(
      "GET / HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n" +
        `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${btoa("0123456789abcdef")}\r\n\r\n`,
    );
    try {
      const healthy = listen();
      await until(() => hub.size === 2);
      // The kernel's buffers take some megabytes first.
      for (let sent = 0; hub.size === 2; sent++) {
        assert.ok(sent < 200, "still connected after 100 MB");
        await hub.broadcast("bulk", "x".repeat(500_000));
        await healthy.next("bulk");
      }
      await hub.invalidate(["a"]);
      await healthy.next("invalidate");
    } finally {
      stuck.destroy();
    }
  });
}

test("a client's frames are ignored, and a large one ends only its own socket", async (t) => {
  const { hub, listen } = await start(t);
  const [talker, shouter] = [listen(), listen()];
  await Promise.all([talker.verdict(), shouter.verdict()]);
  talker.socket.send(`event: invalidate\ndata: ["*"]\n\n`);
  talker.socket.send(new Uint8Array(10));
  shouter.socket.send(new Uint8Array(100_000));
  await shouter.done;
  await until(() => hub.size === 1);
  await hub.broadcast("note", "still here");
  await talker.next("note");
  assert.deepEqual(talker.story(), ["reset", "note still here"]);
});

// Bun gives frames to the application's handler, where the hub does not see them.
test("a flood of small frames ends the socket", { skip: "Bun" in globalThis }, async (t) => {
  const { hub, listen } = await start(t);
  const talker = listen();
  await talker.verdict();
  for (let n = 0; n < 121; n++) talker.socket.send("");
  await talker.done;
  assert.deepEqual([talker.code, hub.size], [1008, 0]);
});

test("a socket that loses a frame is ended, and never carries on past it", async (t) => {
  for (const lose of [() => 0, () => assert.fail("Gone")]) {
    const hub = hubFor(t);
    const calls = [];
    hub.accept({
      readyState: 1,
      send: (text) => text.includes("lost") ? lose() : calls.push(/event: (\w+)/.exec(text)[1]),
      close: (code) => calls.push(code),
    });
    await hub.broadcast("lost", "");
    await hub.broadcast("next", "");
    assert.deepEqual([calls, hub.size], [["connected", "reset", 1013], 0]);
  }
});

test("a subclass gets a socket as a stream that it can write to", async (t) => {
  class Welcoming extends CacheHub {
    addConnection(stream) {
      super.addConnection(stream);
      stream.writeSSE({ event: "welcome", data: "hello" });
    }
  }
  const { hub, listen } = await start(t, { Hub: Welcoming, subscription: { channels: ["ann"] } });
  const socket = listen();
  assert.equal((await socket.verdict()).id, "");
  await hub.broadcast("note", "hers", { to: "ann" });
  await socket.next("note");
  assert.deepEqual(socket.story(), ["reset", "welcome hello", "note hers"]);
});

test("what is no socket, or no subscription, is refused by name", (t) => {
  const hub = hubFor(t);
  const socket = { readyState: 1, send() {}, close() {} };
  assert.throws(() => hub.accept({ socket }), /expected a WebSocket/);
  assert.throws(() => hub.accept(), /expected a WebSocket, received undefined/);
  assert.throws(() => hub.accept(socket, { channel: "ann" }), /the key "channel"/);
  assert.equal(hub.size, 0);
});
