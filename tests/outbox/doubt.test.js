import assert from "node:assert/strict";
import { test } from "node:test";
import { createWorld, offline, WRITES } from "./support.js";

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
