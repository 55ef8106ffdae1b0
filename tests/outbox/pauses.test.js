// One tab's queued writes make way for the refetches of another, which holds back responses.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createWorld, hang, WRITES } from "./support.js";

const after = (delay) => new Promise((resolve) => setTimeout(resolve, delay));
const writes = {
  note: (text, write) => ({
    ...WRITES.note(text, write),
    optimistic: [{ match: "notes", update: (notes) => [...notes, { text }] }],
  }),
};

/** The write "a" is applied and will be answered in 1,400 ms. The reader holds back /notes. */
async function setup(t) {
  const world = createWorld(t);
  const latency = {};
  const slowly = (request) =>
    after(latency[new URL(request.url).pathname]).then(() => world.api.answer(request));
  const [writer, reader] = [world.tab({ writes }), world.tab({ writes, fetch: slowly })];
  const shown = reader.watch();
  await world.pass(100);
  world.once((apply) => apply().then((response) => after(1500).then(() => response)));
  await writer.send("a");
  await reader.client.invalidate(["/notes"]);
  await world.pass(100);
  latency["/notes"] = 400;
  return { world, writer, reader, latency, shown };
}

test("a write waits for an overdue refetch, though its lane was empty", async (t) => {
  const { world, writer, shown } = await setup(t);
  await world.pass(1450);
  await writer.send("b");
  await world.pass(50);
  await writer.send("c");
  assert.deepEqual(world.applied(), ["a", "b"]);
  await world.pass(3000);
  assert.deepEqual([world.applied(), shown.at(-1)], [["a", "b", "c"], "a,b,c"]);
});

test("the very next write waits, and the refetch waits for no other tab's read", async (t) => {
  const { world, writer } = await setup(t);
  await writer.send("b");
  world.storage.before = (operation) => operation === "delete" && after(10);
  navigator.locks = {
    request: (name, ...args) => name.includes(" read ") ? hang() : Promise.resolve(args.at(-1)()),
  };
  await world.pass(1600);
  assert.deepEqual(world.applied(), ["a"]);
  await world.pass(800);
  assert.deepEqual(world.applied(), ["a", "b"]);
});

test("a write also waits for a refetch that becomes overdue meanwhile", async (t) => {
  const { world, writer, reader, latency } = await setup(t);
  reader.client.fetch("/more").json().observe(() => {}, () => {});
  await world.pass(700);
  await reader.client.invalidate(["/more"]);
  await world.pass(50);
  latency["/more"] = 1200;
  await world.pass(700);
  await writer.send("b");
  await world.pass(50);
  await writer.send("c");
  await world.pass(1000);
  assert.deepEqual(world.applied(), ["a", "b"]);
  await world.pass(3000);
  assert.deepEqual(world.applied(), ["a", "b", "c"]);
});
