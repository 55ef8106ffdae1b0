import assert from "node:assert/strict";
import { test } from "node:test";
import FakeTimers from "@sinonjs/fake-timers";
import { CacheHub } from "../../server.ts";
import { errorsIn, headOf, hubFor, join, recorder } from "./listen.js";

function eventsOf(hub) {
  const events = [];
  hub.onEvent((event) => events.push(event));
  return events;
}

/** An open WebSocket, whose listeners are in `on`. */
function fakeSocket() {
  const on = {};
  const addEventListener = (type, listener) => on[type] = listener;
  return { readyState: 1, bufferedAmount: 0, send() {}, close() {}, addEventListener, on };
}

test("stats counts connections, verdicts and events, and is a snapshot", async (t) => {
  const hub = hubFor(t);
  const events = eventsOf(hub);
  const before = hub.stats;
  const cursor = await headOf(hub);
  await hub.invalidate(["a"]);
  await hub.broadcast("note", "b");
  join(hub, cursor);
  join(hub, "unknown");
  join(hub, "", { channels: ["ann"] });
  await hub.disconnect({ channel: "ann" });
  assert.deepEqual(hub.stats, {
    connections: 2,
    reachable: true,
    unsent: 0,
    accepted: 4,
    refused: 0,
    dropped: 0,
    disconnected: 1,
    resumed: 1,
    resets: 1,
    published: 3,
    received: 3,
    outages: 0,
    gaps: 0,
  });
  assert.equal(before.accepted, 0);
  await hub.close();
  assert.deepEqual([hub.stats.reachable, hub.stats.connections], [false, 0]);
  assert.deepEqual(events, [{ type: "disconnected", channels: ["ann"] }]);
});

test("each way of turning a connection away is reported once, and a 405 is not", async (t) => {
  const hub = hubFor(t, { maxConnections: 0 });
  const events = eventsOf(hub);
  const url = "http://127.0.0.1/events";
  hub.respond(new Request(url, { method: "POST" }));
  hub.respond(new Request(url));
  hub.attach({ headers: {} }, { writeHead() {}, end() {} });
  hub.accept(fakeSocket());
  hub.addConnection(recorder());
  await hub.close();
  await hub.respond(new Request(url));
  const reasons = ["full", "full", "full", "full", "closed"];
  assert.deepEqual(events, reasons.map((reason) => ({ type: "refused", reason })));
  assert.deepEqual([hub.stats.refused, hub.stats.accepted], [5, 0]);
});

test("each kind of dropped reader is reported, and one that leaves is not", async (t) => {
  const hub = hubFor(t, { maxBufferedBytes: 1000 });
  const events = eventsOf(hub);
  const on = (name) => ({ channels: [name] });
  hub.respond(new Request("http://127.0.0.1/events"), on("response"));
  hub.addConnection({ writeSSE: () => new Promise(() => {}) }, on("own"));
  const [slow, chatty] = [fakeSocket(), fakeSocket()];
  hub.accept(slow, on("socket"));
  hub.accept(chatty, on("chatty"));
  slow.bufferedAmount = 20_000;
  chatty.on.message({ data: "x".repeat(70_000) });
  await join(hub, "", on("left")).leave();
  for (let n = 0; n < 5; n++) await hub.broadcast("note", "x".repeat(20_000));
  assert.deepEqual(
    events.map(({ type, reason, channels }) => `${type} ${channels} ${reason}`).sort(),
    ["dropped chatty flooding", "dropped own slow", "dropped response slow", "dropped socket slow"],
  );
  assert.deepEqual([hub.stats.dropped, hub.size], [4, 0]);
});

test("an outage is reported once, with its recovery and any gap", async (t) => {
  const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout", "performance"] });
  t.after(() => clock.uninstall());
  let log;
  const hub = hubFor(t, {
    backplane: { follow: (follower) => log = follower, async publish() {} },
  });
  const events = eventsOf(hub);
  assert.equal(hub.stats.reachable, false);
  await clock.tickAsync(2500);
  log.start("0", []);
  hub.addConnection(recorder());
  const error = new Error("No route");
  log.lose(error);
  log.lose(new Error("Still none"));
  assert.equal(hub.stats.reachable, false);
  await clock.tickAsync(3000);
  log.start("7", []);
  await clock.tickAsync(0);
  assert.match(events[0].error.message, /has not answered/);
  assert.deepEqual(events.slice(1), [
    { type: "recovery", durationMs: 500 },
    { type: "outage", error },
    { type: "gap" },
    { type: "recovery", durationMs: 3000 },
  ]);
  const { reachable, outages, gaps, resets } = hub.stats;
  assert.deepEqual([reachable, outages, gaps, resets], [true, 2, 1, 2]);
});

test("a listener that fails harms no other, and one that is stopped hears no more", async (t) => {
  const logged = errorsIn(t);
  const hub = hubFor(t, { maxConnections: 0 });
  hub.onEvent(() => assert.fail("thrown"));
  hub.onEvent(() => Promise.reject(new Error("rejected")));
  hub.onEvent(() => assert.fail("stopped"))();
  const events = eventsOf(hub);
  hub.addConnection(recorder());
  await hub.close();
  assert.deepEqual([events.length, logged.map(({ message }) => message)], [1, [
    "thrown",
    "rejected",
  ]]);
  assert.throws(() => hub.onEvent("dropped"), /must be a function, received "dropped"/);
});

test("a subclass that was written with stats of its own keeps them", (t) => {
  class Counting extends CacheHub {
    constructor() {
      super();
      this.stats = { sent: 0 };
    }
  }
  const hub = hubFor(t, undefined, Counting);
  hub.stats.sent++;
  assert.deepEqual(hub.stats, { sent: 1 });
});
