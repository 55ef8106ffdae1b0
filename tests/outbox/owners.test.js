// Whose write it is: which user's, and which client's.
import assert from "node:assert/strict";
import { test } from "node:test";
import { deferred } from "../support/until.js";
import { createWorld, hang, offline, status } from "./support.js";

/** Who each applied note was sent as. */
function recordUsers(world) {
  const sent = [];
  world.online = () =>
    world.answer = async (apply, request) => {
      sent.push(`${(await request.clone().json()).text} as ${request.headers.get("freshet-user")}`);
      return apply();
    };
  return sent;
}

async function setUser(world, tab, user) {
  tab.client.setUser(user);
  await world.pass(100);
}

for (const storage of [true, false]) {
  const options = storage ? {} : { storage };
  const place = storage ? "storage" : "memory";

  test(`in ${place}, a user's writes wait for their return, and clear() spares them`, async (t) => {
    const world = createWorld(t);
    const sent = recordUsers(world);
    const tab = world.tab({ ...options, user: "ann" });
    const lists = [];
    tab.outbox.subscribe((writes) => lists.push(writes.map(({ args }) => args).join()));
    world.answer = hang;
    const { done } = await tab.send("ann 1", "ann 2");
    tab.client.setUser("bob");
    assert.deepEqual([tab.list(), lists.at(-1)], [[], ""]);
    await assert.rejects(done, /waits for its own user's return/);
    const shown = tab.watch();
    world.online();
    await tab.send("bob 1");
    world.answer = offline;
    await tab.send("bob 2");
    await tab.client.clear();
    await world.pass(60_000);
    assert.doesNotMatch(shown.join(), /ann/);
    world.online();
    for (const user of [null, "ann", "bob"]) await setUser(world, tab, user);
    assert.deepEqual(sent, ["bob 1 as bob", "ann 1 as ann", "ann 2 as ann"]);
  });

  test(`in ${place}, the first user who is named takes over the writes, and their done`, async (t) => {
    const world = createWorld(t);
    const sent = recordUsers(world);
    const tab = world.tab(options);
    world.answer = offline;
    const { done } = await tab.send("a");
    const late = tab.outbox.send("note", "b");
    tab.client.setUser("ann");
    await tab.send("c");
    world.online();
    await world.pass(1000);
    assert.deepEqual([(await done).status, (await (await late).done).status], [201, 201]);
    assert.deepEqual([sent, world.stored()], [["a as ann", "b as ann", "c as ann"], []]);
  });
}

test("a write that is being stored as the user changes stays its caller's, in every tab", async (t) => {
  const world = createWorld(t);
  const sent = recordUsers(world);
  const tabs = [world.tab({ user: "ann" }), world.tab({ user: "ann" })];
  await world.pass();
  world.online();
  const disk = deferred();
  world.storage.before = (operation, url) =>
    operation === "put" && url.includes("/writes/") && disk.promise;
  const sending = tabs[0].outbox.send("note", "ann");
  await setUser(world, tabs[1], "bob");
  const shown = tabs.map((tab) => tab.watch());
  disk.resolve();
  await sending;
  await world.pass(60_000);
  assert.deepEqual([sent, shown, tabs.flatMap((tab) => tab.list())], [[], [[""], [""]], []]);
  await setUser(world, tabs[1], "ann");
  await world.pass(5000);
  assert.deepEqual(new Set(sent), new Set(["ann as ann"]));
});

test("a take-over may die at any step, and no second user gets its writes", async (t) => {
  const world = createWorld(t);
  const sent = recordUsers(world);
  for (let last = 0, isDone = false; !isDone; last++) {
    const name = `${last}`;
    world.answer = offline;
    const unnamed = world.tab({ name });
    await unnamed.send("a", "b");
    await unnamed.client.close();
    let steps = 0;
    const doomed = world.tab({ name, user: "ann" });
    world.storage.before = (operation) =>
      void (doomed.isDead ||= operation === "put" && steps++ === last);
    await world.pass();
    isDone = !doomed.isDead;
    doomed.isDead = true;
    world.storage.before = () => {};

    world.online();
    sent.length = 0;
    const tab = world.tab({ name, user: isDone ? "bob" : "ann" });
    for (const user of ["bob", "ann"]) await world.pass(100).then(() => setUser(world, tab, user));
    assert.deepEqual([sent, world.stored()], [["a as ann", "b as ann"], []], `step ${last}`);
    await tab.client.close();
  }
});

test("nobody's writes and a user's are kept apart", async (t) => {
  const world = createWorld(t);
  const sent = recordUsers(world);
  const tab = world.tab();
  world.answer = offline;
  await tab.send("before");
  await setUser(world, tab, null);
  await tab.send("nobody's");
  assert.deepEqual(tab.list(), ["nobody's waiting"]);
  world.online();
  await setUser(world, tab, "ann");
  await world.pass(60_000);
  assert.deepEqual(sent, ["before as ann"]);
});

test("earlier writes wait for the first user, though only the second opens an outbox", async (t) => {
  const world = createWorld(t);
  const sent = recordUsers(world);
  const unnamed = world.tab();
  world.answer = offline;
  await unnamed.send("before");
  await unnamed.client.close();
  await world.pass(100);
  const tab = world.tab({ writes: null });
  await setUser(world, tab, null);
  // They are not nobody's to discard.
  await Promise.all([tab.client.clear(), world.pass(100)]);
  for (const user of ["ann", "bob"]) await setUser(world, tab, user);
  world.online();
  world.tab();
  await world.pass(1000);
  assert.deepEqual(sent, []);
  await setUser(world, tab, "ann");
  assert.deepEqual(sent, ["before as ann"]);
});

test("a page that only remembers its user sends and clears that user's writes", async (t) => {
  const world = createWorld(t);
  const sent = recordUsers(world);
  for (const isCleared of [true, false]) {
    world.answer = offline;
    const first = world.tab();
    await setUser(world, first, "ann");
    await first.send(`cleared: ${isCleared}`);
    await first.client.close();
    world.online();
    const tab = world.tab();
    if (isCleared) await tab.client.clear();
    await world.pass(1000);
    await tab.client.close();
  }
  assert.deepEqual([sent, world.stored()], [["cleared: false as ann"], []]);
});

test("clear() also deletes the writes that its user has taken over", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.answer = offline;
  await tab.send("a");
  await setUser(world, tab, "ann");
  await tab.client.clear();
  world.online();
  await world.pass(60_000);
  assert.deepEqual([world.applied(), world.stored(), tab.list()], [[], [], []]);
});

const RECOVERIES = {
  "a read renews the session": { renews: true, reads: true },
  "its own next try renews the session": { renews: true, reads: false },
  "reads work again": { renews: false, reads: true },
};
for (const [name, { renews, reads }] of Object.entries(RECOVERIES)) {
  test(`a paused queue goes on once ${name}`, async (t) => {
    const world = createWorld(t);
    let isSignedIn = false;
    let renewals = 0;
    const renew = () => renewals++ ? void (isSignedIn = true) : offline();
    const fetch = (request) => isSignedIn ? world.api.answer(request) : status(401)();
    const tab = world.tab({ fetch, renew: renews ? renew : undefined });
    await tab.send("a");
    await world.pass(15_000);
    assert.equal(tab.outbox.writes[0].paused, true);
    isSignedIn = !renews;
    if (reads) await tab.client.request("/notes");
    await world.pass(reads ? 100 : 20_000);
    assert.deepEqual(world.applied(), ["a"]);
  });
}

const APIS = {
  "origins": ["http://a.test/", "http://b.test/"],
  "paths": ["http://api.test/a/", "http://api.test/b/"],
};
const relative = { note: (text) => ({ url: "notes", json: { text } }) };
for (const [name, baseUrls] of Object.entries(APIS)) {
  test(`unnamed clients for APIs at two ${name} each list and send their own`, async (t) => {
    const world = createWorld(t);
    const open = (baseUrl) => world.tab({ baseUrl, writes: relative, headers: { token: baseUrl } });
    const tabs = baseUrls.map(open);
    world.answer = offline;
    for (const [index, tab] of tabs.entries()) await tab.send(`${index}`);
    assert.deepEqual(tabs.map((tab) => tab.list()), [["0 waiting"], ["1 waiting"]]);
    for (const { client } of tabs) await client.close();
    world.online();
    for (const baseUrl of baseUrls.toReversed()) {
      open(baseUrl);
      await world.pass(5000);
    }
    assert.deepEqual(world.applied(), ["1", "0"]);
    for (const { url, headers } of world.tries) assert.equal(url, `${headers.get("token")}notes`);
  });
}

test("after a change of baseUrl a write goes if its URL is the same, or else is listed", async (t) => {
  const world = createWorld(t);
  const writes = { note: (url) => ({ url, json: { text: url } }) };
  const first = world.tab({ baseUrl: "http://api.test/v1/", writes, limits: { maxAge: 5000 } });
  world.answer = offline;
  await first.send("notes", "../notes");
  await first.client.close();
  world.online();
  const tab = world.tab({ baseUrl: "http://api.test/v2/", writes });
  await world.pass(6000);
  tab.fire("online");
  await world.pass();
  assert.deepEqual([world.applied(), tab.list()], [["../notes"], ["notes refused"]]);
  assert.match(tab.outbox.writes[0].error.message, /a client for http:\/\/api.test\/v1\//);
  await tab.outbox.retry(tab.outbox.writes[0].id);
  await world.pass();
  assert.deepEqual(world.applied(), ["../notes", "notes"]);
});
