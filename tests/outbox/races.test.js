import assert from "node:assert/strict";
import { test } from "node:test";
import { deferred } from "../support/until.js";
import { createWorld, offline, status } from "./support.js";

test("closing the client does not take a waiting write off the screen", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const shown = tab.watch();
  world.answer = offline;
  await tab.send("a");
  await tab.client.close();
  assert.equal(shown.at(-1), "a");
});

test("a client that cannot hear another sends behind a write that was half stored", async (t) => {
  const world = createWorld(t);
  globalThis.BroadcastChannel = undefined;
  const slow = world.tab({ fetch: offline });
  const gate = deferred();
  world.storage.before = (operation, url) =>
    operation === "put" && url.includes("/writes/") && gate.promise;
  const sending = slow.send("a");
  await world.pass(10);
  const other = world.tab();
  await world.pass(10);
  gate.resolve();
  await sending;
  await other.send("b");
  await world.pass(100);
  assert.deepEqual(world.applied(), ["a", "b"]);
});

test("a tab that first reaches the queue after clear() keeps the next user's writes", async (t) => {
  const world = createWorld(t);
  const first = world.tab();
  world.answer = offline;
  await first.send("ann");
  await world.pass(100);
  const gate = deferred();
  let opens = 0;
  const { open, delete: drop } = world.storage;
  const slowOpen = async (name) => {
    if (name.startsWith("outbox:") && opens++) await gate.promise;
    else if (name.startsWith("outbox:")) throw new Error("busy");
    return await open(name);
  };
  world.tab({ storage: { open: slowOpen, delete: drop } });
  await world.pass();
  await first.client.clear();
  await first.send("bob");
  gate.resolve();
  await world.pass(100);
  world.online();
  await world.pass(60_000);
  assert.deepEqual(world.applied(), ["bob"]);
});

test("a tab that finds the next user's queue before it hears of clear() keeps it", async (t) => {
  const world = createWorld(t);
  const first = world.tab();
  world.answer = offline;
  await first.send("ann");
  const gate = deferred();
  const { open, delete: drop } = world.storage;
  const slowOpen = (name) => gate.promise.then(() => open(name));
  const deliver = world.tab({ storage: { open: slowOpen, delete: drop } }).delayMessages();
  const deletion = deferred();
  world.storage.before = (operation) => operation === "drop" && deletion.promise;
  const clearing = first.client.clear();
  await world.pass(10);
  deletion.resolve();
  await clearing;
  await first.send("bob");
  gate.resolve();
  await world.pass(10);
  deliver();
  await world.pass(100);
  world.online();
  await world.pass(60_000);
  assert.deepEqual(world.applied(), ["bob"]);
});

test("a write that outlives the late news of a clear() keeps its update", async (t) => {
  const world = createWorld(t);
  const [first, late] = [world.tab(), world.tab()];
  await world.pass(100);
  const deliver = late.delayMessages();
  await first.client.clear();
  await world.pass(100);
  late.fire("online");
  await world.pass(100);
  const gate = deferred();
  world.storage.before = (operation) => operation === "put" && gate.promise;
  world.answer = offline;
  const sending = late.send("a");
  await world.pass(10);
  deliver();
  gate.resolve();
  await sending;
  const shown = late.watch();
  await world.pass(100);
  assert.deepEqual([late.list(), shown], [["a waiting"], ["a"]]);
});

test("a 401 for a write that another tab has delivered unheard pauses no other", async (t) => {
  const world = createWorld(t);
  const [slow, other] = [world.tab(), world.tab()];
  slow.delayMessages();
  other.delayMessages();
  const answer = deferred();
  world.once(() => answer.promise);
  await slow.send("a");
  other.fire("online");
  await world.pass(100);
  await other.client.close();
  await slow.send("b");
  slow.fire("online");
  await world.pass(100);
  answer.resolve(status(401)());
  await world.pass(10_000);
  assert.deepEqual(world.applied(), ["a", "b"]);
});

test("a Retry-After ends with its write, though another tab delivered that unheard", async (t) => {
  const world = createWorld(t);
  const paused = world.tab();
  paused.delayMessages();
  world.once(status(503, { "retry-after": "600" }));
  await paused.send("a");
  const other = world.tab();
  await world.pass(100);
  await other.client.close();
  await paused.send("b");
  paused.fire("online");
  await world.pass(10_000);
  assert.deepEqual(world.applied(), ["a", "b"]);
});

test("a tab that hears late of two calls of clear() keeps the last user's writes", async (t) => {
  const world = createWorld(t);
  const [first, late] = [world.tab(), world.tab()];
  world.answer = offline;
  await first.send("ann");
  late.delayMessages();
  await first.client.clear();
  await first.client.clear();
  await first.send("bob");
  for (const deliver of late.inbox.splice(0)) {
    deliver();
    await world.pass();
  }
  world.online();
  await world.pass(60_000);
  assert.deepEqual(world.applied(), ["bob"]);
});
