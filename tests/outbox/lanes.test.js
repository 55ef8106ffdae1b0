import assert from "node:assert/strict";
import { test } from "node:test";
import { createWorld, hang, offline, status, WRITES } from "./support.js";

/** The first letter of a note names its lane. */
const writes = { note: (text, write) => ({ ...WRITES.note(text, write), lane: text[0] }) };
const textOf = async (request) => (await request.clone().json()).text;

/** Answers the notes of lane `a` with `trouble`, and carries out the others. */
const troubleLane = (trouble) => async (apply, request) =>
  (await textOf(request))[0] === "a" ? trouble() : apply();

const TROUBLES = {
  "a request that hangs": hang,
  "500": status(500),
  "Retry-After": status(429, { "retry-after": "20" }),
  "401": status(401),
};
for (const [name, trouble] of Object.entries(TROUBLES)) {
  test(`${name} holds up its own lane and no other, also after a reload`, async (t) => {
    const world = createWorld(t);
    const first = world.tab({ writes });
    world.answer = troubleLane(trouble);
    await first.send("a1", "b1", "a2", "b2");
    await world.pass(100);
    assert.deepEqual(world.applied(), ["b1", "b2"]);
    await first.client.close();

    // The lane is stored, so it holds without the definition.
    const second = world.tab();
    await second.send("default");
    assert.deepEqual(second.outbox.writes.map(({ args }) => args), ["a1", "a2"]);
    world.online();
    await second.outbox.retry(second.outbox.writes[0].id);
    await world.pass(60_000);
    assert.deepEqual(world.applied(), ["b1", "b2", "default", "a1", "a2"]);
  });
}

test("a tab sends its own lane while another tab's hangs, and both show every update", async (t) => {
  const world = createWorld(t);
  const tabs = [world.tab({ writes }), world.tab({ writes })];
  const shown = tabs.map((tab) => tab.watch());
  world.answer = troubleLane(hang);
  await tabs[0].send("a1");
  await tabs[1].send("a2", "b1");
  await world.pass(5000);
  assert.deepEqual([world.applied(), world.tries.length], [["b1"], 2]);
  assert.deepEqual(shown.map((texts) => texts.at(-1)), ["b1,a1,a2", "b1,a1,a2"]);
});

test("signing in again lets every paused lane go on", async (t) => {
  const world = createWorld(t);
  const tab = world.tab({ writes });
  world.answer = status(401);
  await tab.send("a1", "b1", "c1");
  assert.deepEqual(tab.outbox.writes.map(({ paused }) => paused), [true, true, true]);
  world.online();
  await tab.outbox.retry(tab.outbox.writes[0].id);
  await world.pass(100);
  assert.deepEqual(world.applied().sort(), ["a1", "b1", "c1"]);
});

test("with a lane for each write, 32 send at once and the work stays linear", async (t) => {
  const world = createWorld(t);
  // A lone tab gets every lock at once.
  navigator.locks = { request: (...args) => Promise.resolve(args.at(-1)()) };
  const tab = world.tab({
    writes: { note: (text, write) => ({ ...WRITES.note(text, write), lane: text }) },
  });
  await world.pass();
  let listings = 0;
  world.storage.before = (operation) => void (listings += operation === "keys");
  world.answer = () => new Promise((resolve) => setTimeout(resolve, 1000)).then(offline);
  await tab.send(...Array.from({ length: 100 }, (_, index) => `${index}`));
  assert.deepEqual([world.tries.length, listings], [32, 0]);
  world.online();
  await world.pass(5000);
  assert.deepEqual([new Set(world.applied()).size, tab.list()], [100, []]);
});
