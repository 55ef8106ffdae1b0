import assert from "node:assert/strict";
import { test } from "node:test";
import { deferred } from "../support/until.js";
import { createWorld, hang, offline, WRITES } from "./support.js";

const html = (text, headers) =>
  new Response(text, { headers: { "content-type": "text/html", ...headers } });

test("a gateway's page is no success: the write stays on show, and is tried again", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const shown = tab.watch();
  await world.pass();
  world.once(() => html("\n<!doctype html><p>Accept the terms"));
  await tab.send("kept");
  assert.deepEqual([tab.list(), world.applied()], [["kept waiting"], []]);
  await world.pass(5000);
  assert.deepEqual([tab.list(), world.applied()], [[], ["kept"]]);
  assert.deepEqual([...new Set(shown.slice(1))], ["kept"]);
});

const SUCCESSES = {
  "plain text that is called HTML": () => html("OK"),
  "a page that the API replays": () => html("<li>Saved", { "idempotent-replayed": "true" }),
};

for (const [name, answer] of Object.entries(SUCCESSES)) {
  test(`${name} is a success`, async (t) => {
    const world = createWorld(t);
    const tab = world.tab();
    world.answer = answer;
    await tab.send("done");
    await world.pass(5000);
    assert.deepEqual([tab.list(), world.tries.length], [[], 1]);
  });
}

test("in a long queue, a discarded edit leaves no trace in the row that another write added", async (t) => {
  const world = createWorld(t);
  const updating = (update) => ({ url: "/notes", optimistic: [{ request: "/notes", update }] });
  const tab = world.tab({
    writes: {
      ...WRITES,
      add: (note) => updating((notes) => void notes.push(note)),
      rename: (text) => updating((notes) => void (notes[0].text = text)),
    },
  });
  world.answer = offline;
  const shown = tab.watch();
  await tab.outbox.send("add", { id: "first", text: "original" });
  const rename = await tab.outbox.send("rename", "edited");
  const [last] = await Promise.all(Array.from({ length: 40 }, () => tab.outbox.send("note", "")));
  // This applies all the others again, in one pass.
  await tab.outbox.discard(last.id);
  await world.pass(1000);
  assert.match(shown.at(-1), /^edited/);
  await tab.outbox.discard(rename.id);
  await world.pass(1000);
  assert.match(shown.at(-1), /^original/);
});

test("a write that has succeeded is not guessed again when an earlier one turns up", async (t) => {
  const world = createWorld(t);
  const note = (text, write) => ({
    ...WRITES.note(text, write),
    optimistic: [{ request: "/notes", update: (notes) => [...notes, { text }] }],
  });
  const [slow, quick] = [0, 1].map(() => world.tab({ writes: { note } }));
  const shown = quick.watch();
  await world.pass(1000);
  // The slow tab has its place in the queue, but has yet to store its write.
  const put = deferred();
  world.storage.before = (operation, url) =>
    operation === "put" && url.includes("/writes/") && put.promise;
  slow.outbox.send("note", "first");
  await world.pass(10);
  // The other's write succeeds, and neither its removal nor the refetch ends.
  world.storage.before = (operation) => operation === "delete" && hang();
  world.api.handler = ({ method }) =>
    method === "GET" ? hang() : new Response(null, { status: 204 });
  await quick.send("second");
  await world.pass(1000);
  put.resolve();
  await world.pass(10);
  assert.equal(shown.at(-1), "second,first");
});
