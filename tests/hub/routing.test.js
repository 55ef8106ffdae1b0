import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { CacheHub, streamSSE } from "../../server.ts";
import { serveNode } from "../support/serve.js";
import { errorsIn, hubFor, join, recorder } from "./listen.js";
import { MIXES } from "./mixes.js";

/** How often `task` searches a string or an array: a measure of work that no load can change. */
async function searchesIn(task) {
  const methods = [String.prototype, Array.prototype].map((owner) => [owner, owner.includes]);
  let count = 0;
  for (const [owner, includes] of methods) {
    owner.includes = function (...args) {
      count++;
      return includes.apply(this, args);
    };
  }
  try {
    await task();
  } finally {
    for (const [owner, includes] of methods) owner.includes = includes;
  }
  return count;
}

for (const [name, mix] of Object.entries(MIXES)) {
  test(`${name}: an event for each user costs each a few steps, in one turn or many`, async (t) => {
    const hub = hubFor(t);
    const users = Array.from({ length: 400 }, (_, n) => {
      const [subscription, ...change] = mix(n);
      const stream = recorder();
      hub.addConnection(stream, subscription);
      return { stream, change };
    });
    const searches = await searchesIn(async () => {
      await Promise.all(users.map(({ change }) => hub.invalidate(...change)));
      for (const { change } of users) await hub.invalidate(...change);
    });
    assert.ok(searches < 50 * users.length, `${searches} searches`);
    for (const { stream } of users) {
      assert.deepEqual(stream.names(), ["reset", "invalidate", "invalidate"]);
    }
  });
}

test("one connection with many interests costs each tag a few steps", async (t) => {
  const hub = hubFor(t);
  const tags = Array.from({ length: 400 }, (_, n) => `post:${n}:likes`);
  const stream = recorder();
  hub.addConnection(stream, { interests: tags.map((tag) => tag.replace("likes", "*")) });
  const searches = await searchesIn(() => hub.invalidate(tags));
  assert.ok(searches < 50 * tags.length, `${searches} searches`);
  assert.deepEqual(JSON.parse(stream.messages[1].data), tags);
});

test("whoever comes and goes, each hears live just what a replay would give it", async () => {
  const unit = fc.constantFrom("a", "a", "b", "b", "c", "*", "/");
  const tags = fc.array(fc.string({ unit, minLength: 1, maxLength: 4 }), { maxLength: 3 });
  const subscription = fc.record({
    channels: fc.subarray(["x", "y"]),
    interests: fc.option(tags, { nil: undefined, freq: 10 }),
  });
  const event = fc.record({
    tags,
    to: fc.constantFrom(undefined, "x", "y", "z"),
    receipt: fc.constantFrom(undefined, "r"),
  });
  const round = fc.record({
    joining: fc.array(subscription, { maxLength: 50, size: "max" }),
    leaving: fc.nat(15),
    events: fc.array(event),
  });
  const property = fc.asyncProperty(fc.array(round, { maxLength: 4 }), async (rounds) => {
    const hub = new CacheHub();
    const present = [];
    const add = (subscription) => {
      const stream = recorder();
      hub.addConnection(stream, subscription);
      return stream;
    };
    const heard = ({ messages }) => messages.splice(0).filter((m) => m.event === "invalidate");
    for (const { joining, leaving, events } of rounds) {
      for (const { stream } of present.splice(0, leaving)) hub.removeConnection(stream);
      for (const options of joining) present.push({ options, stream: add(options) });
      const lastEventId = hub.cursor;
      await Promise.all(events.map(({ tags, ...options }) => hub.invalidate(tags, options)));
      const replays = present.map(({ options }) => add({ ...options, lastEventId }));
      await hub.invalidate([]);
      assert.deepEqual(present.map(({ stream }) => heard(stream)), replays.map(heard));
      for (const stream of replays) hub.removeConnection(stream);
    }
    await hub.close();
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test("an invalidation in the log that cannot be read reaches every interest as *", async (t) => {
  let log;
  const hub = hubFor(t, { backplane: { follow: (hub) => log = hub, publish: async () => {} } });
  log.start("0", []);
  const live = join(hub, "0", { interests: ["a"] });
  log.deliver([{ event: "invalidate", data: `["a"`, id: "1" }]);
  for (const stream of [live, join(hub, "0", { interests: ["a"] })]) {
    assert.equal((await stream.next("invalidate")).data, `["*"]`);
  }
});

test("debounce sends to 130,000 channels at once", async () => {
  const hub = new CacheHub({ debounce: 60_000 });
  const last = join(hub, undefined, { channels: ["129999"] });
  for (let n = 0; n < 130_000; n++) hub.invalidate(["inbox"], { to: `${n}` });
  await hub.close();
  await last.done;
  assert.deepEqual(last.story(), ["reset", `invalidate ["inbox"]`]);
});

test("an audience named by any key but `to` is refused, and nobody hears the event", async (t) => {
  errorsIn(t);
  const hub = hubFor(t);
  const stream = join(hub);
  const sends = [
    (options) => hub.invalidate(["secret"], options),
    (options) => hub.preloadHint(["/secret"], options),
    (options) => hub.broadcast("note", "secret", options),
  ];
  for (const send of sends) {
    await assert.rejects(send({ channels: ["ann"] }), /\{ to: .*received the key "channels"/);
    await assert.rejects(send({ to: "team", except: "bob" }), /the key "except"/);
    for (const options of [new Set(["ann"]), Promise.resolve({ to: "ann" }), { to: ["ann"] }]) {
      await assert.rejects(send(options), /channel's name/);
    }
  }
  await hub.close();
  await stream.done;
  assert.deepEqual(stream.story(), ["reset"]);
});

test("a subscription with an unknown key is refused", (t) => {
  const hub = hubFor(t);
  assert.throws(() => join(hub, undefined, { channel: "ann" }), /channels.*the key "channel"/);
  assert.throws(() => hub.addConnection(recorder(), { to: "ann" }), /the key "to"/);
  assert.throws(() => hub.attach({}, {}, Promise.resolve({})), /received a Promise/);
  assert.equal(hub.size, 0);
});

test("an error repeats only the start of a wrong value, of whatever kind", async (t) => {
  errorsIn(t);
  const hub = hubFor(t);
  const long = "x".repeat(100_000);
  const circle = { to: 7n };
  circle.to = circle;
  const calls = [
    () => hub.invalidate(["a"], [long]),
    () => hub.invalidate(["a"], { [long]: 1 }),
    () => hub.invalidate(["a"], { receipt: long }),
    () => hub.invalidate(["a"], circle),
    () => hub.broadcast(`${long}\n`, ""),
    () => join(hub, undefined, [long]),
    () => new CacheHub({ history: long }),
  ];
  for (const call of calls) {
    await assert.rejects(() => Promise.resolve().then(call), { message: /^Cannot .{20,250}$/ });
  }
});

test("only a GET opens a stream: OPTIONS gets 204, and other methods 405", async (t) => {
  const hub = hubFor(t);
  const server = await serveNode((req, res) => hub.attach(req, res));
  t.after(server.close);
  for (const [method, status] of [["OPTIONS", 204], ["POST", 405], ["DELETE", 405]]) {
    const request = new Request(server.url, { method });
    for (const response of [hub.respond(request), await fetch(request)]) {
      assert.deepEqual(
        [response.status, response.headers.get("allow"), await response.text()],
        [status, "GET, HEAD, OPTIONS", ""],
      );
    }
  }
  const preflight = new Request(server.url, { method: "OPTIONS" });
  assert.equal(streamSSE(preflight, (stream) => hub.addConnection(stream)).status, 204);
  assert.equal(hub.size, 0);
});
