import assert from "node:assert/strict";
import { test } from "node:test";
import { idempotent } from "../../server.ts";
import { serve } from "../support/serve.js";
import { deferred } from "../support/until.js";

const newKey = () => `"${crypto.randomUUID()}"`;

function post(key, { url = "http://127.0.0.1/notes", body = "one", method = "POST" } = {}) {
  return new Request(url, {
    method,
    body,
    headers: key === null ? {} : { "idempotency-key": key },
  });
}

/** A handler that answers with the number of times that it has run. */
function counter(init) {
  const handler = () => Response.json(++handler.runs, init);
  handler.runs = 0;
  return handler;
}

/** A store on `rows` that refuses a key twice, as a primary key does. */
function storeOn(rows, extra) {
  return {
    get: (scope, key) => Promise.resolve(rows.get(`${scope} ${key}`)),
    async add({ scope, key, value }) {
      await undefined;
      if (rows.has(`${scope} ${key}`)) throw new Error("duplicate key");
      rows.set(`${scope} ${key}`, value);
    },
    ...extra,
  };
}

const ann = { scope: "ann" };

test("a second try gets the first answer, without its cookie", async (t) => {
  let runs = 0;
  const server = await serve((request) =>
    idempotent(request, ann, async () => {
      const headers = { location: "/notes/1", "set-cookie": "a=1" };
      return Response.json([++runs, await request.text()], { status: 201, headers });
    })
  );
  t.after(server.close);
  const key = newKey();
  const send = () => fetch(post(key, { url: server.url, body: "héllo" }));
  const [first, second] = [await send(), await send()];
  for (const response of [first, second]) {
    assert.deepEqual([response.status, await response.json()], [201, [1, "héllo"]]);
    assert.equal(response.headers.get("location"), "/notes/1");
  }
  const marks = ({ headers }) => [headers.get("set-cookie"), headers.get("idempotent-replayed")];
  assert.deepEqual([marks(first), marks(second)], [["a=1", null], [null, "true"]]);
});

test("empty and binary answers, and refusals, are replayed as they were", async () => {
  const bytes = Uint8Array.from({ length: 20_000 }, (_, at) => at);
  for (
    const [status, body] of [[204, null], [200, bytes], [303, null], [409, bytes], [403, null]]
  ) {
    const key = newKey();
    await idempotent(post(key), ann, () => new Response(body, { status }));
    const again = await idempotent(post(key), ann, assert.fail);
    assert.equal(again.status, status);
    assert.deepEqual(new Uint8Array(await again.arrayBuffer()), body ?? new Uint8Array());
  }
});

test("scopes are apart, and a request with no key or a safe method always runs", async () => {
  const handler = counter();
  await idempotent(post('"b c"'), { scope: "a" }, handler);
  await idempotent(post('"c"'), { scope: "a b" }, handler);
  await idempotent(post('"c"'), { scope: 7 }, handler);
  for (const request of [post(null), post('"c"', { method: "GET", body: null })]) {
    await idempotent(request.clone(), ann, handler);
    await idempotent(request, ann, handler);
  }
  assert.equal(handler.runs, 7);
});

test("while the first runs, the same write gets 409 and another payload 422", async () => {
  const [key, started, gate] = [newKey(), deferred(), deferred()];
  const first = idempotent(post(key), ann, () => (started.resolve(), gate.promise));
  await started.promise;
  const { status, headers } = await idempotent(post(key), ann, assert.fail);
  assert.deepEqual([status, headers.get("retry-after")], [409, "1"]);
  assert.equal(headers.get("access-control-expose-headers"), "Retry-After");
  assert.equal((await idempotent(post(key, { body: "two" }), ann, assert.fail)).status, 422);
  gate.resolve(new Response("done"));
  await first;
  const replays = await Promise.all([1, 2, 3].map(() => idempotent(post(key), ann, assert.fail)));
  assert.deepEqual(replays.map(({ status }) => status), [200, 200, 200]);
});

test("another body, URL or method gets 422, and another multipart boundary does not", async () => {
  const key = newKey();
  await idempotent(post(key), ann, counter());
  for (const other of [{ body: "two" }, { method: "PUT" }, { url: "http://127.0.0.1/notes?a" }]) {
    assert.equal((await idempotent(post(key, other), ann, assert.fail)).status, 422);
  }
  const [formKey, handler] = [newKey(), counter()];
  const upload = async (content) => {
    const body = new FormData();
    body.set("title", "A");
    body.set("file", new File([content], "a.txt"));
    const response = await idempotent(post(formKey, { body }), ann, async (request) => {
      assert.equal((await request.formData()).get("title"), "A");
      return handler();
    });
    return response.status;
  };
  assert.deepEqual([await upload("x"), await upload("x"), await upload("y")], [200, 200, 422]);
  assert.equal(handler.runs, 1);
});

test("an answer that asks for another try is not remembered, nor is a throw", async () => {
  const answers = [500, 503, 307, 308, 401, 408, 425, 429].map((status) => ({ status }));
  for (const init of [...answers, { status: 409, headers: { "retry-after": "5" } }]) {
    const key = newKey();
    assert.equal((await idempotent(post(key), ann, counter(init))).status, init.status);
    assert.equal((await idempotent(post(key), ann, counter())).status, 200);
  }
  const key = newKey();
  const rolledBack = (_, remember) => {
    remember({ status: 201 });
    throw new Error("No commit");
  };
  await assert.rejects(idempotent(post(key), ann, rolledBack), /No commit/);
  assert.equal((await idempotent(post(key), ann, counter())).status, 200);
});

test("a malformed key gets 400, and quotes make no other key", async () => {
  for (const key of ["", '""', '"a', '"a", "b"', "a b", '"é"', '"\\n"', `"${"k".repeat(256)}"`]) {
    const response = await idempotent(post(key), ann, assert.fail);
    assert.equal(response.status, 400, key);
    assert.match((await response.json()).detail, /Idempotency-Key must be/);
  }
  const handler = counter();
  for (const key of ["k".repeat(255), `"${"k".repeat(255)}"`]) {
    assert.equal(await (await idempotent(post(key), ann, handler)).json(), 1);
  }
});

test("misuse is refused by name", async () => {
  const run = (options, request = post(newKey()), handler = counter()) =>
    idempotent(request, options, handler);
  await assert.rejects(run({}), /scope must name the user.*received undefined/);
  await assert.rejects(run({ scope: {} }), /scope must name the user/);
  await assert.rejects(run({ ...ann, store: new Map() }), /get and add/);
  await assert.rejects(run({ ...ann, maxBytes: NaN }), /maxBytes/);
  await assert.rejects(run(ann, { headers: {} }), /expected a Request/);
  await assert.rejects(run(ann, undefined, () => {}), /must return a Response/);
  await assert.rejects(run(ann, undefined, (_, keep) => keep(new Response())), /remember takes/);
  await assert.rejects(run({ ...ann, store: { get: () => ({}), add() {} } }), /store's get/);
  const read = post(newKey());
  await read.text();
  await assert.rejects(run(ann, read), /must be unread/);
});

test("a request over maxBytes gets 413; a huge, endless or broken answer keeps its key", async () => {
  assert.equal(
    (await idempotent(post(newKey()), { ...ann, maxBytes: 2 }, assert.fail)).status,
    413,
  );
  const bodies = [
    [{ pull: (stream) => stream.enqueue(new Uint8Array(2 ** 20)) }, "text/plain"],
    [{}, "text/event-stream"],
    [{ pull: (stream) => stream.error(new Error("Cut")) }, "text/plain", "Cut"],
  ];
  for (const [source, type, failure] of bodies) {
    const key = newKey();
    const init = { status: 201, headers: { "content-type": type } };
    const outcome = await idempotent(post(key), ann, () => {
      return new Response(new ReadableStream(source), init);
    }).then((response) => response.body.cancel(), (error) => error.message);
    assert.equal(outcome, failure);
    const again = await idempotent(post(key), ann, assert.fail);
    assert.deepEqual([again.status, await again.text()], [201, ""]);
  }
});

test("a key outlives the outbox's day, and is gone after two", async (t) => {
  const { now } = Date;
  t.after(() => Date.now = now);
  const [key, handler] = [newKey(), counter()];
  const runsAfter = async (hours) => {
    Date.now = () => now() + hours * 3_600_000;
    return (await idempotent(post(key), ann, handler)).json();
  };
  assert.deepEqual([await runsAfter(0), await runsAfter(47), await runsAfter(49)], [1, 1, 2]);
});

test("full memory drops old bodies before keys, and a flood's keys before others'", async () => {
  const [small, large] = [newKey(), newKey()];
  const flood = async (count, first, answer) => {
    for (let n = 0; n < count; n++) {
      await idempotent(post(n ? newKey() : first), { scope: "flood" }, answer);
    }
  };
  await idempotent(post(small), ann, counter());
  await flood(14, large, () => new Response(new Uint8Array(2 ** 20), { status: 201 }));
  const shed = await idempotent(post(large), { scope: "flood" }, assert.fail);
  assert.deepEqual([shed.status, await shed.text()], [201, ""]);

  const headers = { "x-padding": "x".repeat(2 ** 20) };
  await flood(66, newKey(), () => new Response(null, { headers }));
  assert.equal((await idempotent(post(large), { scope: "flood" }, counter())).status, 200);
  assert.equal(await (await idempotent(post(small), ann, assert.fail)).json(), 1);
});

test("of two servers that run one key, the second rolls back and replays the first", async () => {
  const [rows, key, started, gate] = [new Map(), newKey(), deferred(), deferred()];
  const committed = [];
  const write = (name, wait) =>
    idempotent(post(key), { ...ann, store: storeOn(rows) }, async (_, remember) => {
      await wait?.();
      const response = await remember({ status: 201, json: name });
      committed.push(name);
      return response;
    });
  const slow = write("slow", () => (started.resolve(), gate.promise));
  await started.promise;
  assert.equal(await (await write("quick")).json(), "quick");
  gate.resolve();
  assert.deepEqual([await (await slow).json(), committed], ["quick", ["quick"]]);
});

test("a store's lock gives 409 on another server, and is released after a throw", async () => {
  const [rows, key, started, gate] = [new Map(), newKey(), deferred(), deferred()];
  const locks = new Set();
  const lock = (_, key) => locks.has(key) ? undefined : locks.add(key) && (() => locks.delete(key));
  const write = (handler) =>
    idempotent(post(key), { ...ann, store: storeOn(rows, { lock }) }, handler);
  const first = write(() => (started.resolve(), gate.promise));
  await started.promise;
  assert.equal((await write(assert.fail)).status, 409);
  gate.reject(new Error("Down"));
  await assert.rejects(first, /Down/);
  assert.equal((await write(counter())).status, 200);
});

test("a synchronous store is written inside remember, so a crash after it is replayed", async () => {
  const [key, added] = [newKey(), []];
  const start = () => ({
    get: () => added[0]?.record.value,
    add: (record, transaction) => added.push({ record, transaction }),
  });
  const crashing = (_, remember) => {
    assert.equal(remember({ status: 201, body: "é" }, "mine").status, 201);
    assert.equal(added[0].transaction, "mine");
    throw new Error("Crash");
  };
  await assert.rejects(idempotent(post(key), { ...ann, store: start() }, crashing), /Crash/);
  const again = await idempotent(post(key), { ...ann, store: start() }, assert.fail);
  assert.deepEqual([again.status, await again.text(), added.length], [201, "é", 1]);
});

test("a store that fails before the write stops it, and after it does not hide it", async (t) => {
  const { error } = console;
  const logged = [];
  console.error = (first) => logged.push(first.cause.message);
  t.after(() => console.error = error);
  const down = () => Promise.reject(new Error("Down"));
  const write = (extra, handler) =>
    idempotent(post(newKey()), { ...ann, store: storeOn(new Map(), extra) }, handler);
  await assert.rejects(write({ get: down }, assert.fail), /Down/);
  assert.equal(await (await write({ add: down }, counter())).json(), 1);
  assert.deepEqual(logged, ["Down"]);
});
