import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient, createOutbox } from "../../mod.ts";
import { captureLog, json, realApi } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { deferred, until } from "../support/until.js";
import { createWorld, offline, status, WRITES } from "./support.js";

const isWrite = (operation, url) => operation === "put" && url.includes("/writes/");

test("an update shows in the tick of send, which resolves only once the write is stored", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const shown = tab.watch();
  const disk = deferred();
  world.storage.before = (...step) => isWrite(...step) && disk.promise;
  await world.pass();
  let isAccepted = false;
  tab.outbox.send("note", "a").then(() => isAccepted = true);
  assert.deepEqual(shown, ["", "a"]);
  await world.pass(1000);
  assert.deepEqual([isAccepted, shown, tab.list(), world.tries], [false, ["", "a"], [], []]);
  disk.resolve();
  await world.pass();
  assert.deepEqual([isAccepted, world.applied()], [true, ["a"]]);
});

test("a full quota rejects with its cause, and the update goes", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const shown = tab.watch();
  const full = new DOMException("Full", "QuotaExceededError");
  world.storage.before = (...step) => isWrite(...step) && Promise.reject(full);
  await world.pass();
  await assert.rejects(tab.send("a"), (error) => error === full);
  assert.deepEqual(shown, ["", "a", ""]);
  world.storage.before = () => {};
  await tab.send("b");
  assert.deepEqual([world.applied(), shown.at(-1)], [["b"], "b"]);
});

test("a write that storage takes too long over is rejected, and never sent", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const disk = deferred();
  world.storage.before = (...step) => isWrite(...step) && disk.promise;
  const sending = tab.outbox.send("note", "a").catch((error) => error);
  await world.pass(30_000);
  assert.match((await sending).message, /storage did not answer/);
  disk.resolve();
  await world.pass();
  world.tab();
  await world.pass(5000);
  assert.deepEqual([world.tries, world.stored()], [[], []]);
});

test("maxWrites counts what earlier pages left, refused or not", async (t) => {
  const world = createWorld(t);
  world.once(status(400));
  world.answer = offline;
  await world.tab().send("a", "b");
  const { outbox } = world.tab({ limits: { maxWrites: 3 } });
  const results = await Promise.allSettled(["c", "d"].map((text) => outbox.send("note", text)));
  assert.equal(results[0].status, "fulfilled");
  assert.match(results[1].reason.message, /the outbox is full, since maxWrites is 3/);
});

test("with no Cache API send rejects", { skip: "caches" in globalThis }, async () => {
  const client = createClient({ baseUrl: "http://api.test" });
  const outbox = createOutbox(client, WRITES);
  await assert.rejects(outbox.send("note", "a"), /there is no Cache API here/);
  assert.deepEqual(outbox.writes, []);
  await client.close();
});

test("the runtime's own Cache API holds a queue", { skip: !globalThis.caches }, async (t) => {
  let isUp = false;
  const api = await realApi(t, () => json(0, {}, isUp ? 200 : 503));
  const options = { name: `outbox-test-${api.url}`, storage: undefined };
  const first = api.client(options);
  await createOutbox(first, WRITES).send("note", "a");
  await first.close();
  isUp = true;
  const second = api.client(options);
  const seen = [];
  createOutbox(second, WRITES).subscribe((writes) => seen.push(writes[0]?.args));
  await until(() => seen.includes("a") && seen.at(-1) === undefined);
  await second.close();
  await second.clear();
});

test("storage: false gives a queue in memory, which no other tab sees", async (t) => {
  const world = createWorld(t);
  const [first, second] = [world.tab({ storage: false }), world.tab({ storage: false })];
  world.once(offline);
  await first.send("a", "b");
  assert.deepEqual([first.list(), second.list()], [["a waiting", "b waiting"], []]);
  await world.pass(500);
  assert.deepEqual(world.applied(), ["a", "b"]);
});

test("a bad write is rejected with the cause, and nothing is stored", async (t) => {
  const world = createWorld(t);
  const circle = {};
  circle.self = [circle];
  let description;
  const { outbox } = world.tab({ writes: { any: () => description() } });
  const cases = [
    [{ body: new ReadableStream() }, /the body must be text.*received \[object ReadableStream\]/],
    [{ body: { text: "a" } }, /the body must be text.*received \[object Object\]/],
    [{ url: undefined }, /must return an object with a url/],
    [{ method: "get" }, /the method must be one that writes/],
    [{ mode: "no-cors" }, /its mode must allow an Idempotency-Key/],
    [{ redirect: "manual" }, /only a followed redirect can be judged/],
    [{ signal: new AbortController().signal }, /is ended by discard/],
    [{ headers: { "Idempotency-Key": "1" } }, /the outbox sets Idempotency-Key/],
    [{ cache: "only-if-cached" }, /its cache mode must allow a request/],
    [{ url: "http://other.test/", mode: "same-origin" }, /its mode must allow its URL/],
    [{ lane: 7 }, /lane must be a non-empty string, received 7/],
    [{ lane: "" }, /lane must be a non-empty string/],
    [{ classify: "retry" }, /classify must be a function/],
    [{ invalidates: "notes" }, /Cannot queue the write "any"/],
    [{ optimistic: [{ request: "/notes" }] }, /update must be a function/],
    [{}, /args\.save is a function/, { save() {} }],
    [{}, /args\[0\] is an instance of Note/, [new class Note {}()]],
    [{}, /args\.self\[0\] contains itself/, circle],
  ];
  for (const [fields, message, args] of cases) {
    description = () => ({ url: "/notes", ...fields });
    await assert.rejects(outbox.send("any", args), message);
  }
  description = () => assert.fail("from the definition");
  await assert.rejects(outbox.send("any"), /from the definition/);
  await assert.rejects(outbox.send("toString"), /the name must be one of any, received "?toString/);
  await assert.rejects(outbox.discard({ id: "1" }), /its id must be a string/);
  await world.pass();
  assert.deepEqual([outbox.writes, world.stored(), world.tries], [[], [], []]);
});

test("createOutbox checks what it is given", async (t) => {
  const { client } = createWorld(t).tab({ writes: null });
  assert.throws(() => createOutbox({}, WRITES), /expected one from createClient/);
  assert.throws(() => createOutbox(client), /the writes must be an object of functions/);
  assert.throws(() => createOutbox(client, { note: {} }), /note must be a function/);
  assert.throws(() => createOutbox(client, WRITES, { maxAge: NaN }), /maxAge must be at least 1/);
  assert.throws(() => createOutbox(client, WRITES, { maxWrites: 0 }), /maxWrites must be at least/);
  const outbox = createOutbox(client, WRITES, { maxAge: Infinity, maxWrites: Infinity });
  assert.equal((await (await outbox.send("note", "a")).done).status, 201);
  await client.close();
  assert.throws(() => createOutbox(client, WRITES), /closed/);
  await assert.rejects(outbox.send("note", "b"), /closed/);
});

const BYTES = Uint8Array.from({ length: 256 }, (_, index) => index);

test("each kind of body arrives whole, with the same bytes before and after a reload", async (t) => {
  const received = [];
  let isUp = false;
  const api = await realApi(t, async (request) => {
    const bytes = new Uint8Array(await request.arrayBuffer());
    received.push({ type: request.headers.get("content-type"), bytes });
    return new Response(null, { status: isUp ? 204 : 401 });
  });
  const form = new FormData();
  form.append("title", "Müller");
  form.append("file", new File([BYTES], "a.bin"));
  const bodies = {
    text: "\ufeffMüller\n",
    bytes: BYTES.subarray(1),
    buffer: BYTES.buffer,
    blob: new Blob([BYTES], { type: "image/png" }),
    query: new URLSearchParams({ a: "b c" }),
    form,
  };
  const storage = memoryStorage();
  const last = {};
  for (const [kind, body] of Object.entries(bodies)) {
    isUp = false;
    const first = api.client({ storage });
    const outbox = createOutbox(first, { put: (body) => ({ url: "/", method: "PUT", body }) });
    await outbox.send("put", body);
    await until(() => outbox.writes[0].paused);
    await first.close();
    isUp = true;
    const second = api.client({ storage });
    const reloaded = createOutbox(second, {});
    await until(() => received.length === 2 && !reloaded.writes.length);
    await second.close();
    assert.deepEqual(received[1], received[0], kind);
    last[kind] = received.splice(0)[1];
  }
  assert.deepEqual(last.text.bytes, new TextEncoder().encode(bodies.text));
  assert.deepEqual([last.bytes.bytes, last.buffer.bytes], [bodies.bytes, BYTES]);
  assert.deepEqual(last.blob, { type: "image/png", bytes: BYTES });
  assert.match(last.query.type, /^application\/x-www-form-urlencoded/);
  const headers = { "content-type": last.form.type };
  const parsed = await new Response(last.form.bytes, { headers }).formData();
  assert.equal(parsed.get("title"), "Müller");
  assert.deepEqual(new Uint8Array(await parsed.get("file").arrayBuffer()), BYTES);
});

test("arguments come back after a reload as they were at the call", async (t) => {
  const world = createWorld(t);
  world.answer = offline;
  const writes = { any: () => ({ url: "/notes" }) };
  const plain = () => ({
    json: [1, "Date", null, true, { "": [] }, ["undefined"], JSON.parse('{"__proto__":1}')],
    odd: [undefined, NaN, -Infinity, 2n ** 70n, new Date(5)],
    collections: [new Map([[1, new Set(["a"])]]), Uint8Array.of(1, 2), Uint8Array.of(3).buffer],
  });
  const file = new File(["abc"], "a.png", { type: "image/png", lastModified: 7 });
  const args = { ...plain(), file };
  const sending = world.tab({ writes }).outbox.send("any", args);
  args.json.length = 0;
  args.collections[1].fill(0);
  await sending;
  const { outbox } = world.tab({ writes });
  await world.pass();
  const { file: copy, ...rest } = outbox.writes[0].args;
  assert.deepEqual(rest, plain());
  assert.deepEqual(
    [copy.name, copy.type, copy.lastModified, await copy.text()],
    ["a.png", "image/png", 7, "abc"],
  );
});

test("writes go in the order of the calls, though a large one is slower to read", async (t) => {
  const world = createWorld(t);
  world.answer = status(200);
  const { outbox } = world.tab({ writes: { put: (body) => ({ url: "/notes", body }) } });
  const large = new Blob(Array.from({ length: 500 }, () => "x"));
  const accepted = await Promise.all([large, "a", "bc"].map((body) => outbox.send("put", body)));
  await accepted[2].done;
  assert.deepEqual(world.tries.map(({ bytes }) => bytes.length), [500, 1, 2]);
});

test("the members of the request are stored with it", async (t) => {
  const world = createWorld(t);
  const init = { method: "DELETE", redirect: "error", headers: { "if-match": '"1"' } };
  const tab = world.tab({ writes: { drop: () => ({ url: "/notes/1?hard", ...init }) } });
  world.once(offline);
  await tab.outbox.send("drop");
  await world.pass();
  await tab.client.close();
  let sent;
  world.once((_, request) => (sent = request, status(200)()));
  world.tab();
  await world.pass();
  assert.deepEqual(
    [sent.method, sent.url, sent.redirect, sent.headers.get("if-match")],
    ["DELETE", "http://api.test/notes/1?hard", "error", '"1"'],
  );
});

test("two outboxes of one client share one queue, and each update shows once", async (t) => {
  const world = createWorld(t);
  const shout = (text, write) => WRITES.note(text.toUpperCase(), write);
  const first = world.tab({ writes: { ...WRITES, shout } });
  world.answer = offline;
  await first.outbox.send("shout", "a");
  await first.client.close();

  const tab = world.tab();
  const shown = tab.watch();
  await tab.send("b");
  assert.equal(shown.at(-1), "b");
  const other = createOutbox(tab.client, { shout });
  await other.send("shout", "c");
  await world.pass();
  assert.equal(shown.at(-1), "A,b,C");
  assert.equal(other.writes, tab.outbox.writes);
  world.online();
  await world.pass(1000);
  assert.deepEqual(world.applied(), ["A", "b", "C"]);
});

test("a listener that throws stops neither the queue nor other listeners", async (t) => {
  const logged = captureLog(t);
  const world = createWorld(t);
  const tab = world.tab();
  const sizes = [];
  tab.outbox.subscribe(() => assert.fail("from a listener"));
  const stop = tab.outbox.subscribe((writes) => sizes.push(writes.length));
  await tab.send("a");
  stop();
  await tab.send("b");
  assert.deepEqual([world.applied(), sizes], [["a", "b"], [0, 1, 1, 0]]);
  assert.match(logged[0].message, /from a listener/);
});

test("a read under a long queue is not made again for each write", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const shown = tab.watch();
  const texts = Array.from({ length: 150 }, (_, index) => `${index}`);
  world.answer = status(401);
  await tab.send(...texts);
  world.answer = (apply) => new Promise((resolve) => setTimeout(resolve, 5)).then(apply);
  const reads = () => world.api.requests.filter(({ method }) => method === "GET").length;
  const [before, drawn] = [reads(), shown.length];
  tab.fire("online");
  await world.pass(500);
  assert.ok(reads() - before < 10, `${reads() - before} reads for 100 writes`);
  world.notes.push({ id: "other", text: "other" });
  await world.pass(1000);
  assert.ok(shown.slice(drawn).every((text) => text.replace("other,", "") === texts.join()));
  assert.equal(shown.at(-1), world.applied().join());
});

test("the work for a queue grows with its length, and no faster", async (t) => {
  const world = createWorld(t);
  async function work(count) {
    const steps = { storage: 0, keys: 0, definitions: 0, told: 0 };
    world.storage.before = (operation) => {
      steps.storage++;
      if (operation === "keys") steps.keys += world.stored().length;
    };
    const note = (...args) => (steps.definitions++, WRITES.note(...args));
    const tab = world.tab({ writes: { note } });
    let told;
    tab.outbox.subscribe((writes) => steps.told += (told = writes).length);
    world.answer = offline;
    const { done } = await tab.send(...Array.from({ length: count }, (_, index) => `${index}`));
    await world.pass(100);
    assert.equal(told.length, count);
    world.answer = status(200);
    tab.fire("online");
    await done;
    assert.deepEqual(told, []);
    await tab.client.close();
    return steps;
  }
  const [short, long] = [await work(50), await work(200)];
  for (const name in short) assert.ok(long[name] < 6 * short[name], `${name}: ${long[name]}`);
});
