// What spares a client a second read: the recent window, receipts, and the hub's cursor.
import assert from "node:assert/strict";
import { test } from "node:test";
import FakeTimers from "@sinonjs/fake-timers";
import fc from "fast-check";
import { CacheHub } from "../../server.ts";
import { MAX_EVENT_LENGTH } from "../../src/wire/events.ts";
import { errorsIn, hubFor, join, recorder } from "./listen.js";

function fakeClock(t) {
  const clock = FakeTimers.install({
    toFake: ["setTimeout", "clearTimeout", "performance", "Date"],
  });
  t.after(() => clock.uninstall());
  return clock;
}

/** The `recent` term of the verdict that opens a connection now. */
async function recentOf(hub, subscription) {
  const stream = recorder();
  hub.addConnection(stream, subscription);
  await undefined;
  hub.removeConnection(stream);
  return JSON.parse(stream.messages.at(-1).data).recent;
}

function drivenHub(t) {
  let log;
  const backplane = { follow: (follower) => log = follower, publish: async () => {} };
  return { hub: hubFor(t, { backplane }), log };
}

test("a client with no cursor is told each recent tag that it may hear, with its latest age", async (t) => {
  const clock = fakeClock(t);
  const hub = hubFor(t);
  await hub.invalidate(["old"]);
  clock.tick(20_000);
  await hub.invalidate(["a", "post:*"]);
  await hub.invalidate(["his"], { to: "bob" });
  await hub.preloadHint(["/hint"]);
  clock.tick(300);
  await hub.invalidate(["a", "/path"], { to: "ann", receipt: "r1" });
  clock.tick(50);
  clock.setSystemTime(0);
  assert.deepEqual(await recentOf(hub), { span: 10_000, tags: [["a", 350], ["post:*", 350]] });
  assert.deepEqual((await recentOf(hub, { channels: ["ann"] })).tags, [
    ["a", 50],
    ["/path", 50],
    ["post:*", 350],
  ]);
  assert.deepEqual((await recentOf(hub, { channels: ["ann"], interests: ["post:1"] })).tags, [
    ["/path", 50],
    ["post:*", 350],
  ]);
});

test("no other verdict has a recent window", async (t) => {
  const clock = fakeClock(t);
  class Filtering extends CacheHub {
    invalidate() {}
  }
  const subclass = hubFor(t, undefined, Filtering);
  const { hub, log } = drivenHub(t);
  log.start("0", []);
  clock.tick(1000);
  assert.equal(await recentOf(subclass), undefined);
  assert.equal(await recentOf(hub, { lastEventId: "0" }), undefined);
  assert.equal(await recentOf(hub, { lastEventId: "unknown" }), undefined);
  const stream = recorder();
  hub.addConnection(stream);
  log.lose();
  await clock.tickAsync(3000);
  assert.equal(await recentOf(hub), undefined);
  log.deliver([]);
  await clock.tickAsync(0);
  assert.deepEqual(stream.messages.map(({ data }) => "recent" in JSON.parse(data)), [
    true,
    false,
    false,
  ]);
});

test("the window stops short of the hub's start, a gap, an outage and the end of history", async (t) => {
  const clock = fakeClock(t);
  const { hub, log } = drivenHub(t);
  for (
    const interrupt of [
      () => log.start("0", []),
      () => log.start("5", [{ event: "invalidate", data: `["a"]`, id: "6" }]),
      () => (log.lose(), clock.tick(3000), log.deliver([])),
    ]
  ) {
    interrupt();
    clock.tick(500);
    assert.deepEqual(await recentOf(hub), { span: 499, tags: [] });
  }
  const short = hubFor(t, { history: 1 });
  for (const tag of ["a", "b"]) {
    clock.tick(100);
    await short.invalidate([tag]);
  }
  assert.deepEqual(await recentOf(short), { span: 99, tags: [["b", 0]] });
});

test("however many tags there were, the window is short and leaves out none of its span", async (t) => {
  const clock = fakeClock(t);
  const step = fc.record({
    wait: fc.constantFrom(0, 1, 40, 4000),
    to: fc.constantFrom(undefined, "ann", "bob"),
    first: fc.nat(300),
    count: fc.constantFrom(1, 1, 90, 250),
    width: fc.constantFrom(0, 0, 0, 300),
    visited: fc.boolean(),
  });
  const property = fc.asyncProperty(fc.array(step), fc.nat(12), async (steps, history) => {
    const hub = new CacheHub({ history });
    const times = new Map();
    for (const { wait, to, first, count, width, visited } of steps) {
      const tags = Array.from({ length: count }, (_, n) => `${first + n}`.padEnd(width, "x"));
      await hub.invalidate(tags, { to });
      for (const tag of to === "bob" ? [] : tags) times.set(tag, clock.now);
      clock.tick(wait);
      if (visited) await recentOf(hub);
    }
    const recent = await recentOf(hub, { channels: ["ann"] });
    await hub.close();
    if (!recent) return;
    const ages = [...times].map(([tag, time]) => [tag, clock.now - time]);
    assert.deepEqual(recent.tags.sort(), ages.filter(([, age]) => age <= recent.span).sort());
    assert.ok(recent.tags.length <= 200 && JSON.stringify(recent).length < 20_000);
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test("a receipt ends its event, live and replayed, for all who hear any of its tags", async (t) => {
  const hub = hubFor(t);
  const { cursor } = hub;
  const subscriptions = [{}, { interests: ["b"] }, { interests: ["freshet-*"] }];
  const live = subscriptions.map((subscription) => join(hub, cursor, subscription));
  await hub.invalidate(["a", "b"], { receipt: `"*\\` });
  await hub.invalidate([], { receipt: "empty" });
  const replayed = subscriptions.map((subscription) => join(hub, cursor, subscription));
  await hub.close();
  const receipt = `freshet-receipt:"*\\`;
  for (const streams of [live, replayed]) {
    await Promise.all(streams.map(({ done }) => done));
    const lists = streams.map(({ events }) =>
      events.filter(({ event }) => event === "invalidate").map(({ data }) => JSON.parse(data))
    );
    assert.deepEqual(lists, [[["a", "b", receipt]], [["b", receipt]], []]);
  }
});

test("each part of a split list has the receipt, and debounce merges nothing with it", async (t) => {
  const hub = hubFor(t, { debounce: 60_000, maxBufferedBytes: Infinity });
  const stream = join(hub);
  const tags = Array.from({ length: 3000 }, (_, n) => `${n}`.padEnd(1000, "x"));
  await hub.invalidate(["other"]);
  await hub.invalidate(tags, { receipt: "r" });
  await hub.close();
  await stream.done;
  const parts = stream.events.slice(2).map(({ data }) => data);
  assert.equal(parts.pop(), `["other"]`);
  assert.ok(parts.every((data) => data.length <= MAX_EVENT_LENGTH));
  const lists = parts.map((data) => JSON.parse(data));
  assert.deepEqual(lists.map((list) => list.pop()), Array(4).fill("freshet-receipt:r"));
  assert.deepEqual(lists.flat(), tags);
});

test("a receipt that no header could carry is refused", async (t) => {
  errorsIn(t);
  const hub = hubFor(t);
  for (const receipt of ["", "a b", "é", "a\n", "x".repeat(101), 7, null]) {
    await assert.rejects(hub.invalidate(["a"], { receipt }), /receipt must be 1 to 100/);
  }
  await assert.rejects(hub.broadcast("note", "", { receipt: "r" }), /the key "receipt"/);
});

test("a client resumes from hub.cursor, and hears what came after it was taken", async (t) => {
  const hub = hubFor(t);
  await hub.invalidate(["before"]);
  const { cursor } = hub;
  await hub.invalidate(["after"]);
  const stream = join(hub, cursor);
  assert.equal((await stream.verdict()).id, hub.cursor);
  assert.deepEqual(stream.story(), [`invalidate ["after"]`, "resumed"]);
});

test("hub.cursor is undefined while the hub could not replay from it", async (t) => {
  const { hub, log } = drivenHub(t);
  const cursors = [hub.cursor];
  for (const step of [() => log.start("0", []), () => log.lose(), () => log.deliver([])]) {
    step();
    cursors.push(hub.cursor);
  }
  await hub.close();
  assert.deepEqual([...cursors, hub.cursor], [undefined, "0", undefined, "0", undefined]);
  class Filtering extends CacheHub {
    invalidate() {}
  }
  assert.equal(hubFor(t, undefined, Filtering).cursor, undefined);
});
