import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { test } from "node:test";
import express from "express";
import { SharedResponses, tagged } from "../../server.ts";
import { serve, serveNode } from "../support/serve.js";
import { fakeTime } from "../support/time.js";
import { deferred, until } from "../support/until.js";
import { rowsOf, sharedList } from "./support.js";

const ISSUES = { key: "issues", tags: ["issues"] };
const get = (init) => new Request("http://127.0.0.1/issues", init);
const textOf = async (answer) => (await answer).text();

/** SharedResponses whose loads each wait in `loads` until the test settles them. */
function gated(options) {
  const shared = new SharedResponses(options);
  const loads = [];
  const load = (signal) => loads[loads.push({ ...deferred(), signal }) - 1].promise;
  return {
    loads,
    ask: (request = get(), resource = ISSUES) => shared.respond(request, resource, load),
    nth: (n) => until(() => loads[n]),
  };
}

/** Sends requests together. Gives the text of each answer, and the number of loads. */
async function together(inits, load) {
  const shared = new SharedResponses();
  let loads = 0;
  const texts = await Promise.all(inits.map((init, n) => {
    const request = get(init);
    return textOf(shared.respond(request, ISSUES, () => (loads++, load(n, request))));
  }));
  return [texts.join(), loads];
}

test("requests share a load, but only one that starts after they came", async () => {
  const { ask, nth, loads } = gated();
  const early = [ask(), ask()];
  await nth(0);
  const late = [ask(), ask(), ask()];
  const other = ask(get(), { key: "labels", tags: [] });
  (await nth(1)).resolve(new Response("labels"));
  assert.deepEqual([await textOf(other), loads.length], ["labels", 2]);
  loads[0].resolve(new Response("v1"));
  (await nth(2)).resolve(new Response("v2"));
  assert.equal((await Promise.all([...early, ...late].map(textOf))).join(), "v1,v1,v2,v2,v2");
  assert.equal(loads.length, 3);
});

test("each sharer gets its own tags, condition and headers, with the ETag of tagged", async () => {
  const { ask, nth } = gated();
  const etag = (await tagged(get(), new Response("one"), [])).headers.get("etag");
  const answers = Promise.all([
    ask(get({ headers: { "if-none-match": `W/${etag}` } })),
    ask(get(), { key: "issues", tags: ["mine"] }),
  ]);
  (await nth(0)).resolve(new Response("one"));
  const [held, whole] = await answers;
  held.headers.set("x-user", "ann");
  assert.deepEqual([held.status, held.headers.get("cache-tags")], [304, "issues"]);
  assert.deepEqual(["etag", "cache-tags", "x-user"].map((name) => whole.headers.get(name)), [
    etag,
    "mine",
    null,
  ]);
  assert.match(whole.headers.get("content-type"), /^text\/plain/);
});

test("a load that fails or hangs fails its own waiters, and not the next", async (t) => {
  const { pass, uninstall } = fakeTime();
  t.after(uninstall);
  const { ask, loads } = gated();
  const failing = Promise.allSettled([ask(), ask()]);
  await pass(10);
  const hanging = Promise.all([ask(), ask()]);
  loads[0].reject(new Error("Down"));
  assert.deepEqual((await failing).map(({ reason }) => reason.message), ["Down", "Down"]);

  await pass(10);
  const [next, cancelled] = [ask(), deferred()];
  loads[1].resolve(new Response(new ReadableStream({ cancel: cancelled.resolve })));
  await pass(9900);
  assert.deepEqual([loads.length, loads[1].signal.aborted], [2, false]);
  await pass(200);
  assert.deepEqual((await hanging).map(({ status }) => status), [504, 504]);
  await cancelled.promise;
  loads[2].resolve(new Response("back"));
  assert.equal(await textOf(next), "back");
});

test("a request that must load for itself waits at most three timeouts", async (t) => {
  const { pass, uninstall } = fakeTime();
  t.after(uninstall);
  const shared = new SharedResponses({ timeout: 1000 });
  const load = async () => {
    await new Promise((resolve) => setTimeout(resolve, 900));
    return new Response(null, { status: 204, headers: { "set-cookie": "a=1" } });
  };
  const answers = Promise.all([1, 2, 3, 4, 5].map(() => shared.respond(get(), ISSUES, load)));
  for (let step = 0; step < 32; step++) await pass(100);
  assert.deepEqual((await answers).map(({ status }) => status), [204, 204, 204, 504, 504]);
});

test("a caller that leaves cancels nobody, even if its load follows its signal", async () => {
  const endings = [
    (load) => load.resolve(new Response("stayed")),
    (load) => load.reject(new Error("Aborted")),
    (load) => load.resolve(new Response("Aborted", { status: 500 })),
  ];
  for (const end of endings) {
    const { ask, nth } = gated();
    const leaving = new AbortController();
    const [owner, other] = [ask(get({ signal: leaving.signal })), ask()];
    const first = await nth(0);
    leaving.abort();
    assert.deepEqual([(await owner).status, first.signal.aborted], [499, false]);
    end(first);
    if (end !== endings[0]) (await nth(1)).resolve(new Response("stayed"));
    assert.equal(await textOf(other), "stayed");
  }
});

test("a caller that leaves before its turn passes the turn on", async () => {
  const [shared, leaving] = [new SharedResponses(), new AbortController()];
  shared.respond(get({ signal: leaving.signal }), ISSUES, assert.fail);
  const other = shared.respond(get(), ISSUES, () => new Response("mine"));
  leaving.abort();
  assert.equal(await textOf(other), "mine");
});

test("a cookie, Vary: *, a stream and an answer to a condition go to one request", async () => {
  const inits = [
    { headers: { "set-cookie": "session=1" } },
    { headers: { vary: "Origin, *" } },
    { headers: { "content-type": "text/event-stream" } },
    { status: 206 },
  ];
  for (const init of inits) {
    assert.deepEqual(await together([{}, {}, {}], (n) => new Response(`${n}`, init)), ["0,1,2", 3]);
  }
  const passedOn = (n) => n ? new Response("whole") : new Response(null, { status: 304 });
  assert.deepEqual(await together([{}, {}, {}], passedOn), [",whole,whole", 2]);
});

test("a response is shared only among requests that agree on what it varies by", async () => {
  const inits = ["en", "de", undefined, "en", "de"].map((language, n) => ({
    headers: {
      accept: `*/*,application/vnd.freshet.delta;base=v${n}`,
      ...language && { "accept-language": language },
    },
  }));
  const load = (_, { headers }) =>
    new Response(headers.get("accept-language"), { headers: { vary: "Accept, Accept-Language" } });
  assert.deepEqual(await together(inits, load), ["en,de,,en,de", 3]);
});

test("a GET never gets the empty body of a HEAD, and each write runs", async () => {
  const load = (n, { method }) => new Response(method === "HEAD" ? null : `${n}`);
  assert.deepEqual(await together([{ method: "HEAD" }, {}, {}], load), [",1,1", 2]);
  assert.deepEqual(await together([{ method: "POST" }, { method: "POST" }], load), ["0,1", 2]);
});

test("a load runs in the context of its own request", async () => {
  const [shared, user] = [new SharedResponses(), new AsyncLocalStorage()];
  const load = () => new Response(user.getStore(), { headers: { "set-cookie": "a=1" } });
  const as = (name) => user.run(name, () => textOf(shared.respond(get(), ISSUES, load)));
  assert.deepEqual(await Promise.all([as("ann"), as("bob")]), ["ann", "bob"]);
});

/** Reads bodies of about 12 kB. `read` gives a version's name, and `from` the status of a delta. */
function versioned(options) {
  const shared = new SharedResponses(options);
  const rows = rowsOf(200);
  const ask = (key, n, headers, init) =>
    shared.respond(get({ headers }), { key, tags: [] }, () => Response.json([n, rows], init));
  return {
    ask,
    read: async (key, n, init) => (await ask(key, n, {}, init)).headers.get("delta-version"),
    from: async (base, key, n) => (await ask(key, n, { "a-im": `freshet;base=${base}` })).status,
  };
}

test("a delta is made only from a version of the same key, and no cache may keep it", async () => {
  const { read, from, ask } = versioned();
  const base = await read("ann", 1);
  assert.deepEqual([await from(base, "bob", 2), await from("unknown", "ann", 2)], [200, 200]);
  const headers = { "cache-control": "max-age=60", "cdn-cache-control": "max-age=600" };
  const delta = await ask("ann", 2, { "a-im": `gzip, freshet; base=${base}` }, { headers });
  assert.deepEqual(
    [
      delta.status,
      ...["cache-control", "cdn-cache-control", "im"].map((n) => delta.headers.get(n)),
    ],
    [226, "no-store, im, max-age=60", null, "freshet"],
  );
  for (const headers of [{ "set-cookie": "a=1" }, { "cache-control": "no-store" }]) {
    assert.equal(await read("ann", 3, { headers }), null);
  }
});

test("versions stay within maxBytes, and within 32 of one key", async () => {
  const small = versioned({ maxBytes: 45_000 });
  const bases = [];
  for (const key of ["a", "b", "c", "d"]) bases.push(await small.read(key, 1));
  assert.deepEqual([await small.from(bases[3], "d", 2), await small.from(bases[0], "a", 2)], [
    226,
    200,
  ]);
  assert.equal(await versioned({ maxBytes: 5000 }).read("a", 1), null);

  const busy = versioned();
  const names = [];
  for (let n = 0; n <= 32; n++) names.push(await busy.read("a", n));
  assert.deepEqual([await busy.from(names[0], "a", 32), await busy.from(names[1], "a", 32)], [
    200,
    226,
  ]);
});

test("a delta is made once for each pair of versions", async () => {
  const list = sharedList();
  const base = (await list.respond(get())).headers.get("delta-version");
  list.rows[7].title = "Changed";
  const sent = [];
  const res = { getHeaders: () => ({}), setHeader() {}, writeHead() {}, on() {} };
  const ask = () =>
    list.attach({ headers: { "a-im": `freshet;base=${base}` } }, {
      ...res,
      end: (body) => sent.push(body),
    });
  await Promise.all([ask(), ask()]);
  await ask();
  assert.deepEqual([sent.length, new Set(sent).size, sent[0].length < 50], [3, 1, true]);
});

test("bad options and arguments are refused by name", async () => {
  assert.throws(() => new SharedResponses({ maxBytes: -1 }), /maxBytes must be.*received -1/);
  assert.throws(() => new SharedResponses({ timeout: "5" }), /timeout must be.*received "5"/);
  const respond = (...rest) => new SharedResponses().respond(get(), ...rest);
  await assert.rejects(respond({ tags: [] }, assert.fail), /key must be a non-empty string/);
  await assert.rejects(respond({ key: "a", tags: "a" }, assert.fail), /array/);
  await assert.rejects(respond(ISSUES, new Response()), /load must be a function/);
  await assert.rejects(respond(ISSUES, () => []), /load must return a Response/);
});

test("a large body reaches each client whole, by respond and by attach", async (t) => {
  const list = sharedList({ rows: rowsOf(5000) });
  for (const server of [await serve(list.respond), await serveNode(list.attach)]) {
    t.after(server.close);
    const answers = await Promise.all([1, 2, 3].map(() => fetch(server.url)));
    for (const answer of answers) assert.equal(await answer.text(), JSON.stringify(list.rows));
    const etag = answers[0].headers.get("etag");
    const head = await fetch(server.url, { method: "HEAD" });
    assert.deepEqual([head.headers.get("etag"), await head.text()], [etag, ""]);
    assert.equal((await fetch(server.url, { headers: { "if-none-match": etag } })).status, 304);
  }
});

test("attach keeps what Express's middleware set, for that request alone", async (t) => {
  const shared = new SharedResponses();
  const app = express().get("/:name", (req, res) => {
    res.cookie("user", req.params.name).vary("Accept-Language");
    res.set({ "cache-control": "max-age=9", "access-control-expose-headers": "X-Total" });
    const load = () => Response.json([req.get("accept-language"), rowsOf(50)]);
    return shared.attach(req, res, ISSUES, load);
  });
  const server = await serveNode(app);
  t.after(server.close);
  const read = async (language, extra) => {
    const headers = { "accept-language": language, ...extra };
    const answer = await fetch(`${server.url}/${language}`, { headers });
    assert.deepEqual(answer.headers.getSetCookie(), [`user=${language}; Path=/`]);
    assert.match(answer.headers.get("access-control-expose-headers"), /^X-Total,Cache-Tags/);
    return { headers: answer.headers, text: await answer.text() };
  };
  const [en, de] = await Promise.all([read("en"), read("de")]);
  assert.deepEqual([en, de].map(({ text }) => JSON.parse(text)[0]), ["en", "de"]);
  const delta = await read("en", { "a-im": `freshet;base=${en.headers.get("delta-version")}` });
  assert.equal(delta.headers.get("cache-control"), "no-store, im, max-age=9");
});

test("attach answers a failure with 500, and stops a stream whose reader leaves", async (t) => {
  const { error } = console;
  const logged = [];
  console.error = (first) => logged.push(first.message);
  t.after(() => console.error = error);
  const [shared, cancelled] = [new SharedResponses(), deferred()];
  const server = await serveNode((req, res) =>
    shared.attach(req, res, ISSUES, () => {
      if (req.url === "/fail") throw new Error("Secret");
      const pull = (stream) => stream.enqueue(new Uint8Array(2 ** 20));
      return new Response(new ReadableStream({ pull, cancel: cancelled.resolve }));
    })
  );
  t.after(server.close);
  const failed = await fetch(`${server.url}/fail`);
  assert.deepEqual([failed.status, await failed.text()], [500, "Internal Server Error"]);
  assert.deepEqual(logged, ["Secret"]);
  const leaving = new AbortController();
  const endless = await fetch(server.url, { signal: leaving.signal });
  await endless.body.getReader().read();
  leaving.abort();
  await cancelled.promise;
});
