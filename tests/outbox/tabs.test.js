// Races between tabs, stepped through on a fake clock. outbox.browser.test.js has them with real tabs.
import assert from "node:assert/strict";
import { test } from "node:test";
import { deferred } from "../support/until.js";
import { createWorld, hang, offline, status } from "./support.js";

async function openTwo(t) {
  const world = createWorld(t);
  const tabs = [world.tab(), world.tab()];
  await world.pass();
  return [world, ...tabs];
}

test("every tab shows what waits, and one sends each write once", async (t) => {
  const [world, first, second] = await openTwo(t);
  const shown = second.watch();
  const answer = deferred();
  world.once((apply) => answer.promise.then(apply));
  await first.send("a");
  const { done } = await second.send("b");
  await world.pass(20_000);
  assert.deepEqual([first.list(), shown.at(-1)], [["a sending", "b waiting"], "a,b"]);
  assert.deepEqual(second.list(), first.list());
  answer.resolve();
  await world.pass();
  assert.deepEqual([world.tries.length, second.list(), shown.at(-1)], [2, [], "a,b"]);
  const response = await done;
  assert.deepEqual([response.headers.get("x-note"), await response.json()], ["b", { count: 2 }]);
});

test("a refusal in one tab rejects done in another, which can retry it", async (t) => {
  const [world, first, second] = await openTwo(t);
  const answer = deferred();
  world.once((apply) => answer.promise.then(apply), status(403));
  await first.send("a");
  const { id, done } = await second.send("b");
  answer.resolve();
  await world.pass();
  await assert.rejects(done, { status: 403 });
  assert.deepEqual([first.list(), second.list()], [["b refused"], ["b refused"]]);
  await Promise.all([first.outbox.retry(id), second.outbox.retry(id)]);
  await world.pass(5000);
  assert.deepEqual([world.applied(), first.list(), second.list()], [["a", "b"], [], []]);
});

test("tabs that add at once agree on one order, which keeps that of each", async (t) => {
  const world = createWorld(t);
  const tabs = [world.tab(), world.tab()];
  const shown = tabs.map((tab) => tab.watch());
  world.answer = offline;
  await Promise.all(
    tabs.flatMap(({ outbox }, index) =>
      ["abcd", "1234"][index].split("").map((text) => outbox.send("note", text))
    ),
  );
  await world.pass(100);
  const order = shown[0].at(-1);
  assert.equal(shown[1].at(-1), order);
  world.online();
  await world.pass(10_000);
  assert.equal(world.applied().join(), order);
  assert.deepEqual([order.match(/[a-d]/g), order.match(/\d/g)], [[..."abcd"], [..."1234"]]);
});

test("a tab that missed the news of a write, and whose clock went back, keeps the order", async (t) => {
  const [world, first, second] = await openTwo(t);
  second.delayMessages();
  world.once(offline);
  await first.send("a");
  first.isDead = true;
  world.api.clock.setSystemTime(Date.now() - 60_000);
  await second.send("b");
  assert.deepEqual(world.applied(), ["a", "b"]);
});

test("the order holds when a slow tab sets the counter back, and then the clock goes back", async (t) => {
  const [world, first, second] = await openTwo(t);
  first.delayMessages();
  world.answer = offline;
  const slow = deferred();
  world.storage.before = (operation, url) => {
    if (operation !== "put" || !url.endsWith("/head")) return;
    world.storage.before = () => {};
    return slow.promise;
  };
  first.outbox.send("note", "a");
  await world.pass(100);
  await second.send("b");
  second.isDead = true;
  world.api.clock.setSystemTime(Date.now() - 60_000);
  const sending = first.outbox.send("note", "c");
  await world.pass();
  slow.resolve();
  await sending;
  first.isDead = true;
  world.online();
  world.tab();
  await world.pass(10_000);
  assert.deepEqual(world.applied(), ["a", "b", "c"]);
});

test("a write that is heard of late takes its place in one step", async (t) => {
  const [world, first, second] = await openTwo(t);
  const shown = second.watch();
  await world.pass();
  world.answer = hang;
  await second.send("a");
  const deliver = second.delayMessages();
  await first.send("b");
  await second.send("c");
  deliver();
  await world.pass();
  assert.deepEqual(shown, ["", "a", "a,c", "a,b,c"]);
});

test("late news does not bring back a write that has left", async (t) => {
  const [world, first, second] = await openTwo(t);
  const deliver = second.delayMessages();
  world.once(offline);
  await first.send("a");
  first.isDead = true;
  await second.send("b");
  const sizes = [];
  second.outbox.subscribe((writes) => sizes.push(writes.length));
  deliver();
  await world.pass(10_000);
  assert.deepEqual([sizes, world.tries.length], [[0], 3]);
});

test("a tab that missed a discard does not send that write", async (t) => {
  const [world, first, second] = await openTwo(t);
  const shown = first.watch();
  world.once(offline);
  const { id, done } = await first.send("a");
  first.delayMessages();
  await second.outbox.discard(id);
  await world.pass(10_000);
  await assert.rejects(done, /no known outcome/);
  assert.deepEqual([world.applied(), first.list(), shown.at(-1)], [[], [], ""]);
});

test("done waits for an answer whose news comes after the record has gone", async (t) => {
  const [world, first] = await openTwo(t);
  world.once(offline);
  const { done } = await first.send("a");
  const deliver = first.delayMessages();
  await world.pass(1000);
  assert.deepEqual([world.applied(), first.list()], [["a"], []]);
  deliver();
  assert.equal((await done).status, 201);
});

for (const [name, failure] of Object.entries({ 401: status(401), offline, hang })) {
  test(`a tab that alone fails (${name}) lets another send`, async (t) => {
    const world = createWorld(t);
    const broken = world.tab({ fetch: (request) => Promise.resolve(failure(request)) });
    world.tab();
    await world.pass();
    const { done } = await broken.send("a");
    await world.pass(35_000);
    assert.deepEqual([(await done).status, world.applied()], [201, ["a"]]);
  });
}

test("tabs that are all signed out try once each, and all show the pause", async (t) => {
  const [world, ...tabs] = await openTwo(t);
  world.answer = status(401);
  await tabs[0].send("a");
  await world.pass(600_000);
  assert.equal(world.tries.length, 2);
  assert.deepEqual(tabs.map(({ outbox }) => outbox.writes[0].paused), [true, true]);
});

test("a tab that is signed out shows the pause again when the one that sends dies", async (t) => {
  const [world, first, second] = await openTwo(t);
  world.once(status(401), hang);
  await first.send("a");
  assert.deepEqual(first.list(), ["a sending"]);
  second.isDead = true;
  await world.pass(5000);
  assert.deepEqual([first.list(), first.outbox.writes[0].paused], [["a waiting"], true]);
});

test("a tab may die before any of its steps, and each write is applied once, in order", async (t) => {
  const world = createWorld(t);
  for (let last = 0, isDone = false; !isDone; last++) {
    const name = `${last}`;
    const survivor = last % 2 ? world.tab({ name }) : undefined;
    await world.pass();
    const doomed = world.tab({ name });
    let steps = 0;
    const step = () => void (doomed.isDead ||= steps++ === last >> 1);
    world.storage.before = step;
    world.answer = (apply) => (step(), apply());
    world.notes.length = 0;
    const accepted = [];
    for (const text of "ab") {
      doomed.outbox.send("note", text).then(() => accepted.push(text), () => {});
    }
    await world.pass();
    isDone = !doomed.isDead;
    doomed.isDead = true;
    const next = survivor ?? world.tab({ name });
    await next.send("c");
    await world.pass(5000);
    // A write that was stored as its tab died is sent, though `send` never resolved.
    const applied = world.applied().join("");
    assert.ok(["c", "ac", "abc"].includes(applied), `${applied} at step ${last}`);
    assert.ok(applied.startsWith(accepted.join("")), `${applied} at step ${last}`);
    assert.deepEqual([next.list(), world.stored()], [[], []]);
    await next.client.close();
    doomed.client.close();
  }
});
