import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Repository } from "../../repository.ts";
import { captureLog } from "../support/api.js";
import { createWorld, offline, status, WRITES } from "./support.js";

const CACHE = "outbox:freshet:default";

/** Leaves notes in storage, as a page that was offline does. */
async function leave(world, ...texts) {
  const tab = world.tab();
  world.answer = offline;
  await tab.send(...texts);
  await tab.client.close();
  world.tries.length = 0;
}

test("after a reload the updates show again, on a read that begins later", async (t) => {
  const world = createWorld(t);
  await leave(world, "a", "b");
  const tab = world.tab();
  await world.pass(10_000);
  const shown = tab.watch();
  await world.pass();
  await tab.client.invalidate(["notes"]);
  world.online();
  await world.pass(60_000);
  assert.deepEqual([[...new Set(shown)], world.applied()], [["a,b"], ["a", "b"]]);
});

for (const [delay, expected] of [[100, ["a,b"]], [1000, ["", "a,b"]]]) {
  test(`a stored read waits briefly for a queue that loads in ${delay} ms`, async (t) => {
    const world = createWorld(t);
    world.tab({ writes: null }).watch();
    await world.pass(1000);
    await leave(world, "a", "b");
    world.storage.before = (operation) =>
      operation === "keys" && new Promise((resolve) => setTimeout(resolve, delay));
    const shown = world.tab({ fetch: offline }).watch();
    await world.pass(2000);
    assert.deepEqual(shown, expected);
  });
}

test("a repository list shows a pending write, and drops it when it is refused", async (t) => {
  const world = createWorld(t);
  await leave(world, "a");
  const tab = world.tab();
  await world.pass();
  const repository = new Repository({ entities: { notes: { id: "id" } } });
  const list = repository.listQuery("notes", {}, () => tab.client.fetch("/notes").json());
  t.after(() => list.dispose());
  const texts = () => list.$records.value.map(({ text }) => text);
  await tab.send("b");
  await world.pass(100);
  assert.deepEqual(texts(), ["a", "b"]);
  world.forbidden.add("a");
  world.online();
  await world.pass(5000);
  assert.deepEqual(texts(), ["b"]);
});

test("a deploy that drops or breaks a definition loses no write", async (t) => {
  const logged = captureLog(t);
  const world = createWorld(t);
  for (const writes of [{}, { note: (note) => ({ url: note.target.url }) }]) {
    await leave(world, "a");
    world.online();
    const tab = world.tab({ writes });
    await world.pass();
    await tab.client.close();
  }
  assert.deepEqual([world.applied(), logged.length], [["a", "a"], 1]);
});

test("neither a new version nor eviction touches the queue", async (t) => {
  const world = createWorld(t);
  await leave(world, "a");
  const tab = world.tab({ version: "2" });
  world.api.client({ storage: world.storage, limits: { storageBytes: 0 } }).preload(["/notes"]);
  await world.pass(5000);
  world.online();
  await world.pass(60_000);
  assert.deepEqual([world.applied(), tab.list()], [["a"], []]);
});

test("a client whose name looks like a queue's has nothing to do with it", async (t) => {
  const world = createWorld(t);
  await leave(world, "a");
  for (const name of ["default:outbox", CACHE]) await world.tab({ name }).client.clear();
  assert.equal(world.stored().length, 1);
});

test("the order holds when the clock is set back between pages", async (t) => {
  const world = createWorld(t);
  for (const text of "abcd") {
    await leave(world, text);
    world.api.clock.setSystemTime(Date.now() - 365 * 86_400_000);
  }
  world.online();
  world.tab();
  await world.pass();
  assert.deepEqual(world.applied(), [..."abcd"]);
});

const DAMAGE = {
  "a changed byte": (record) => record.bytes[record.bytes.length - 3] ^= 1,
  "a cut end": (record) => record.bytes = record.bytes.slice(0, 20),
  "no header": (record) => record.headers = new Headers(),
};
for (const [name, damage] of Object.entries(DAMAGE)) {
  test(`a record with ${name} is reported once and kept, and stops no other`, async (t) => {
    const world = createWorld(t);
    await leave(world, "a", "b");
    const [record] = world.stored();
    const id = record.url.split("/").pop();
    damage(record);
    world.online();
    const tab = world.tab();
    await tab.send("c");
    await tab.send("d");
    assert.deepEqual([world.applied(), world.stored()], [["b", "c", "d"], [record]]);
    assert.deepEqual(tab.errors.map(({ message }) => message.includes(id)), [true]);
    await tab.outbox.discard(id);
    assert.deepEqual(world.stored(), []);
  });
}

test("a listed write whose record is damaged shows as refused", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.once(offline);
  const { id, done } = await tab.send("a");
  await tab.send("b");
  world.stored()[0].bytes.fill(0);
  await world.pass(500);
  await assert.rejects(done, /its record is damaged/);
  await assert.rejects(tab.outbox.retry(id), /its record cannot be read/);
  assert.deepEqual([world.applied(), tab.list()], [["b"], ["a refused"]]);
});

test("a damaged counter costs no write, no place and no done", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.once(offline);
  const { done } = await tab.send("a");
  world.storage.records().find(({ url }) => url.endsWith("/head")).bytes.fill(0);
  await tab.send("b");
  await world.pass(500);
  assert.deepEqual([(await done).status, world.applied()], [201, ["a", "b"]]);
});

test("storage that fails for a while delays writes, and skips none", async (t) => {
  const world = createWorld(t);
  await leave(world, "a", "b");
  const [{ url: first }] = world.stored();
  world.online();
  world.storage.before = (_, url) => url === first && Promise.reject(new Error("Busy"));
  const tab = world.tab();
  await world.pass(10_000);
  assert.deepEqual([world.tries, tab.errors[0].message], [[], "Busy"]);
  world.storage.before = () => {};
  await world.pass(30_000);
  assert.deepEqual(world.applied(), ["a", "b"]);
});

test("an outcome that cannot be stored neither blocks the queue nor repeats a write", async (t) => {
  const world = createWorld(t);
  await leave(world, "a", "b", "c");
  world.online();
  world.once(status(400));
  world.storage.before = (operation) =>
    ["put", "delete"].includes(operation) && Promise.reject(new Error("Full"));
  const tab = world.tab();
  await world.pass();
  tab.fire("online");
  await world.pass(60_000);
  assert.deepEqual([world.applied(), world.tries.length], [["b", "c"], 3]);
  assert.deepEqual(tab.list(), ["a refused"]);
});

test("when the browser empties storage, done says so and later writes go on", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const shown = tab.watch();
  world.once(offline);
  const { done } = await tab.send("a");
  await world.storage.delete(CACHE);
  await world.pass(5000);
  await assert.rejects(done, /no known outcome/);
  await tab.send("b");
  assert.deepEqual([world.applied(), shown.at(-1)], [["b"], "b"]);
});

test("close rejects done, stops sending, and leaves the write for the next page", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.answer = offline;
  const { done } = await tab.send("a");
  await tab.client.close();
  await assert.rejects(done, /closed/);
  await world.pass(60_000);
  assert.deepEqual([world.tries.length, world.stored().length], [1, 1]);
  assert.equal(world.api.clock.countTimers(), 0);
});

// These bytes are what users' browsers hold. Never change the sample: add one for a new format.
test("a queue that was stored in format 1 opens whole, and a later format is kept", async (t) => {
  const world = createWorld(t);
  const sample = JSON.parse(readFileSync(new URL("format_1.json", import.meta.url), "utf8"));
  const cache = await world.storage.open(sample.cache);
  for (const { url, key, headers, text } of sample.records) {
    await cache.put(new Request(url, { headers: key }), new Response(text, { headers }));
  }
  world.answer = offline;
  const tab = world.tab({ writes: { ...WRITES, upload: () => ({ url: "/files" }) } });
  const shown = tab.watch();
  await world.pass();
  const [refused, note, upload] = tab.outbox.writes;
  assert.deepEqual([refused.args, refused.state, refused.error.status], ["no", "refused", 422]);
  assert.deepEqual([note.args, shown.at(-1)], ["Müller", "Müller"]);
  assert.deepEqual([upload.args.at, await upload.args.file.text()], [new Date(5), "abc"]);
  assert.equal(tab.errors.filter(({ message }) => /newer version/.test(message)).length, 1);

  world.answer = status(200);
  world.once((apply) => apply());
  await world.pass(500);
  const { method, url, key, headers, bytes } = world.tries.at(-1);
  assert.deepEqual(world.notes, [{ id: note.id, text: "Müller" }]);
  assert.deepEqual(
    [method, url, key, headers.get("content-type"), new TextDecoder().decode(bytes)],
    ["PUT", "http://api.test/files", `"${upload.id}"`, "image/png", "abc"],
  );
  assert.equal(world.stored().length, 2);
});
