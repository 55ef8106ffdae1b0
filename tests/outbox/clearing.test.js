import assert from "node:assert/strict";
import { test } from "node:test";
import { createOutbox } from "../../mod.ts";
import { storedText } from "../support/storage.js";
import { deferred } from "../support/until.js";
import { createWorld, hang, offline, status, WRITES } from "./support.js";

/** Lets the next user write in a new page, and checks that nothing else is ever sent. */
async function assertGone(world) {
  world.storage.before = () => {};
  world.online();
  await world.pass();
  await world.tab().send("bob");
  await world.pass(60_000);
  assert.deepEqual([world.applied(), world.stored()], [["bob"], []]);
}

for (const storage of [true, false]) {
  test(`clear() discards waiting and refused writes in ${storage ? "storage" : "memory"}`, async (t) => {
    const world = createWorld(t);
    const tab = world.tab(storage ? {} : { storage });
    world.once(status(400));
    world.answer = offline;
    const { done } = await tab.send("secret 1", "secret 2");
    await tab.client.clear();
    assert.deepEqual(tab.list(), []);
    assert.doesNotMatch(storedText(world.storage), /secret/);
    await assert.rejects(done, { name: "AbortError" });
    world.online();
    const shown = tab.watch();
    await tab.send("bob");
    await world.pass(60_000);
    assert.deepEqual([world.applied(), shown.at(-1)], [["bob"], "bob"]);
  });
}

test("clear() on a page that has no outbox empties the queue, also of other tabs", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.answer = offline;
  const { done } = await tab.send("a");
  await world.tab({ writes: null }).client.clear();
  await assert.rejects(done, { name: "AbortError" });
  await assertGone(world);
});

test("clear() empties a queue that no open page has loaded", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.answer = offline;
  await tab.send("a");
  await tab.client.close();
  await world.tab({ writes: null }).client.clear();
  await assertGone(world);
});

for (const where of ["this tab", "another tab", "another tab, unheard"]) {
  test(`clear() in ${where} may come at any step of a send`, async (t) => {
    const world = createWorld(t);
    for (let last = 0, isDone = false; !isDone; last++) {
      const name = `${last}`;
      const tab = world.tab({ name });
      const other = where === "this tab" ? tab : world.tab({ name, writes: null });
      await world.pass();
      if (where.endsWith("unheard")) tab.delayMessages();
      world.answer = offline;
      const gate = deferred();
      let steps = 0;
      world.storage.before = () => steps++ === last && gate.promise;
      tab.outbox.send("note", "ann").catch(() => {});
      // An unheard clear() cannot stop a request whose record has just been read.
      if (where.endsWith("unheard")) world.once(offline);
      await world.pass();
      isDone = steps <= last;
      world.storage.before = () => {};
      await other.client.clear();
      world.online();
      gate.resolve();
      await world.pass(5000);
      assert.deepEqual([world.applied(), world.stored(), tab.list()], [[], [], []], `step ${last}`);
      await tab.client.close();
    }
  });
}

test("clear() ends a request under way", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  let signal;
  world.once((_, request) => (signal = request.signal, hang()));
  await tab.send("a", "b");
  await tab.client.clear();
  assert.equal(signal.aborted, true);
  await assertGone(world);
});

for (const option of ["headers", "renew"]) {
  test(`a write that is waiting for ${option} is not sent after clear()`, async (t) => {
    const world = createWorld(t);
    const signIn = deferred();
    const tab = world.tab({ [option]: () => signIn.promise });
    world.answer = status(401);
    await tab.send("a");
    await tab.client.clear();
    world.online();
    signIn.resolve({ authorization: "bob" });
    await assertGone(world);
  });
}

test("a tab that hears of clear() late does not discard the next user's writes", async (t) => {
  const world = createWorld(t);
  const [first, late] = [world.tab(), world.tab()];
  world.answer = offline;
  await first.send("ann");
  for (const wait of [0, 2000]) {
    const deliver = late.delayMessages();
    await first.client.clear();
    await first.send(`bob ${wait}`);
    // Given time, the late tab finds the new cache before it hears why.
    await world.pass(wait);
    deliver();
    await world.pass();
    assert.deepEqual(late.outbox.writes.map(({ args }) => args), [`bob ${wait}`]);
  }
  world.online();
  await world.pass(60_000);
  assert.deepEqual(world.applied(), ["bob 2000"]);
});

test("a tab that hears of clear() before the deletion sends nothing meanwhile", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.once(offline);
  await tab.send("ann");
  const deletion = deferred();
  world.storage.before = (operation) => operation === "drop" && deletion.promise;
  const clearing = world.tab({ writes: null }).client.clear();
  await world.pass(1000);
  deletion.resolve();
  await clearing;
  await tab.send("bob");
  assert.deepEqual(world.applied(), ["bob"]);
});

test("a tab that finds the next user's cache first, made as clear() was called, leaves it", async (t) => {
  const world = createWorld(t);
  const first = world.tab();
  await first.send("ann");
  world.answer = offline;
  const late = world.tab({ writes: null });
  const deliver = late.delayMessages();
  // The clock stands still, so it cannot say which came first.
  await first.client.clear();
  await first.outbox.send("note", "bob");
  createOutbox(late.client, WRITES);
  await world.pass();
  deliver();
  await world.pass();
  world.online();
  await world.pass(60_000);
  assert.deepEqual(world.applied(), ["ann", "bob"]);
});
