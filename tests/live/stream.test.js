import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { captureLog, clockedApi, FRESH, get, json, watch } from "../support/api.js";
import { rawStream } from "../support/stream.js";

/** What a client sends beside a stream that stays silent: see polling.test.js. */
const isProbe = ({ method, headers }) => method === "HEAD" || /poll/.test(headers.get("accept"));

/** An API whose /events is written by hand. Other paths answer with how often they were read. */
function setup(t) {
  const streams = [];
  const api = clockedApi(t, (request) => {
    const { pathname } = new URL(request.url);
    if (pathname !== "/events") {
      return api.read?.() ?? json(api.count(pathname), { ...FRESH, "cache-tags": "t" });
    }
    if (isProbe(request)) return new Response(null, { status: 500 });
    return api.refuse?.(request) ?? streams[streams.push(rawStream(request)) - 1].response;
  });
  const tries = () =>
    api.requests.filter((request) => request.path === "/events" && !isProbe(request));
  const reads = () => api.requests.map(({ path }) => path).filter((path) => path !== "/events");
  return { api, streams, tries, reads };
}

async function connected(t, options) {
  const parts = setup(t);
  const client = parts.api.client();
  const connection = await client.connect("/events", options);
  await parts.api.pass(1000);
  return { ...parts, client, connection };
}

const event = (name, data, id) => `event: ${name}\ndata: ${data}\n${id ? `id: ${id}\n` : ""}\n`;

test("connect resolves at once, and its state can be followed", async (t) => {
  const { api, streams } = setup(t);
  const connection = await api.client().connect("/events");
  const states = [connection.state];
  connection.onStateChange((state) => states.push(state));
  await api.pass();
  streams[0].end();
  await api.pass(1000);
  connection.close();
  connection.close();
  assert.equal(api.clock.countTimers(), 0);
  await api.pass(100_000);
  assert.deepEqual(states, ["connecting", "open", "connecting", "open", "closed"]);
  assert.deepEqual(streams.map(({ isOpen }) => isOpen), [false, false]);
});

for (const data of ['["u","t"]', "u, t", "t", '["t', '["*"]']) {
  test(`an invalidate event with ${data} refetches what is observed`, async (t) => {
    const { api, streams, client } = await connected(t);
    const seen = watch(client.fetch("/a").json());
    await api.pass(1000);
    streams[0].send(event("invalidate", '["u"]') + event("heartbeat", "t"));
    await api.pass(1000);
    assert.deepEqual(seen.values, [1]);
    streams[0].send(event("invalidate", data));
    await api.pass(1000);
    assert.deepEqual(seen.values, [1, 2]);
  });
}

test("custom events reach their listeners, and one that throws harms no other", async (t) => {
  const logged = captureLog(t);
  const { api, streams, connection } = await connected(t);
  const heard = [];
  connection.on("note", () => assert.fail("thrown"));
  const stop = connection.on("note", (data) => heard.push(data));
  connection.on("message", (data) => heard.push(`plain ${data}`));
  streams[0].send("event: note\ndata: one\ndata: two\n\ndata: three\n\n");
  await api.pass();
  stop();
  streams[0].send(event("note", "unheard"));
  await api.pass();
  assert.deepEqual([heard, logged.length], [["one\ntwo", "plain three"], 2]);
});

test("a hand-written endpoint never counts as continuous, whatever ids it sends", async (t) => {
  const { api, streams, client, tries } = await connected(t, { trust: true });
  const seen = watch(client.fetch("/a").json());
  await get(client, "/unobserved");
  streams[0].send(event("invalidate", "[]", "7"));
  await api.pass(1000);
  streams[0].end();
  await api.pass(2000);
  assert.deepEqual([seen.values, await get(client, "/unobserved")], [[1, 2], 2]);
  assert.equal(tries()[1].headers.get("last-event-id"), null);
});

test("a stream that ends at once is still a gap", async (t) => {
  const { api } = setup(t);
  api.refuse = () =>
    new Response(": bye\n\n", { headers: { "content-type": "text/event-stream" } });
  const client = api.client();
  const seen = watch(client.fetch("/a").json());
  await api.pass(1000);
  await client.connect("/events");
  await api.pass(100);
  assert.deepEqual(seen.values, [1, 2]);
});

test("a server that ignores the cursor, or resumes without one, leaves a gap", async (t) => {
  const { api, streams, client, tries } = await connected(t);
  const seen = watch(client.fetch("/a").json());
  await api.pass(1000);
  streams[0].send(event("resumed", "{}", "1"));
  await api.pass(1000);
  assert.deepEqual(seen.values, [1, 2]);
  streams[0].end();
  await api.pass(1000);
  streams[1].send(event("connected", "connected"));
  await api.pass(6000);
  assert.deepEqual([tries()[1].headers.get("last-event-id"), seen.values], ["1", [1, 2, 3]]);
});

test("a replay that is cut before the hub's word moves no cursor", async (t) => {
  const { api, streams, tries } = await connected(t);
  streams[0].send(event("reset", "{}", "1"));
  streams[0].end();
  await api.pass(1000);
  streams[1].send(event("invalidate", "t", "5"));
  streams[1].end();
  await api.pass(2000);
  assert.equal(tries()[2].headers.get("last-event-id"), "1");
});

test("while the endpoint answers 502 it backs off with jitter, and then holds exactly one stream", async (t) => {
  const { api, streams, tries } = setup(t);
  api.refuse = () => json("bad gateway", {}, 502);
  const client = api.client();
  const connection = await client.connect("/events");
  await api.pass(300_000);
  const pauses = tries().map(({ at }, i, all) => at - all[i - 1]?.at).slice(1);
  pauses.forEach((pause, i) => {
    const most = Math.min(1000 * 2 ** i, 30_000);
    assert.ok(pause >= most / 2 - 1 && pause <= most, `pause ${i} was ${pause}`);
  });
  assert.ok(new Set(pauses.slice(5)).size > 3);
  assert.deepEqual([connection.state, client.stats.errors], ["connecting", tries().length]);
  api.refuse = undefined;
  await api.pass(60_000);
  assert.deepEqual([connection.state, streams.length], ["open", 1]);
});

test("a page that is no event stream is an error that says so, and Retry-After is honoured", async (t) => {
  const { api, tries } = setup(t);
  api.refuse = () =>
    new Response("<p>", { headers: { "content-type": "text/html", "retry-after": "20" } });
  const client = api.client();
  const errors = [];
  client.onEvent(({ error }) => error && errors.push(error.message));
  await client.connect("/events");
  await api.pass(20_000);
  assert.deepEqual([tries().length, errors], [1, [
    `Cannot GET ${api.url}/events: expected an event stream, received 200 text/html`,
  ]]);
  await api.pass(11_000);
  assert.equal(tries().length, 2);
});

test("each try has the token of its own moment", async (t) => {
  const { api, streams } = setup(t);
  let token = "expired";
  api.refuse = ({ headers }) =>
    headers.get("authorization") === "renewed" ? undefined : json("no", {}, 401);
  await api.client({ headers: () => ({ authorization: token }) }).connect("/events");
  await api.pass();
  token = "renewed";
  await api.pass(1000);
  assert.equal(streams.length, 1);
});

test("a link that dies without a close is noticed by the missing heartbeats", async (t) => {
  const { api, streams, tries } = await connected(t);
  streams[0].send(event("reset", '{"heartbeat":2000}', "1"));
  for (let beat = 2; beat < 10; beat++) {
    await api.pass(2000);
    streams[0].send(event("heartbeat", "", beat));
  }
  await api.pass(5900);
  assert.equal(streams.length, 1);
  await api.pass(1200);
  assert.deepEqual(streams.map(({ isOpen }) => isOpen), [false, true]);
  assert.equal(tries()[1].headers.get("last-event-id"), "9");
});

test("a try that never gets an answer is given up", async (t) => {
  const { api, tries } = setup(t);
  api.refuse = () => new Promise(() => {});
  await api.client().connect("/events");
  await api.pass(31_000);
  assert.equal(tries().length, 2);
});

test("bytes split anywhere give the same events, and a cut event moves no cursor", async (t) => {
  const { api, streams, tries } = setup(t);
  const whole = `\ufeff${event("reset", "{}", "1")}${event("note", "é水🌊", "2")}: remark\n${
    event("note", "two", "3")
  }`;
  const bytes = new TextEncoder().encode(
    `${whole}event: note\nid: 4\ndata: cut\n`.replaceAll("\n", "\r\n"),
  );
  const check = async (cuts) => {
    const client = api.client();
    const heard = [];
    (await client.connect("/events")).on("note", (data) => heard.push(data));
    await api.pass();
    [0, ...cuts].forEach((start, i) => streams.at(-1).send(bytes.slice(start, cuts[i])));
    streams.at(-1).end();
    await api.pass(1000);
    assert.deepEqual([heard, tries().at(-1).headers.get("last-event-id")], [["é水🌊", "two"], "3"]);
    await client.close();
  };
  await check([...bytes.keys()].slice(1));
  const cuts = fc.array(fc.nat(bytes.length), { maxLength: 8 }).map((list) =>
    list.sort((a, b) => a - b)
  );
  await fc.assert(fc.asyncProperty(cuts, check), { seed: 8, numRuns: 40 });
});

test("an event without end is dropped with its stream and cursor", async (t) => {
  const { api, streams, tries } = await connected(t);
  streams[0].send(`${event("reset", "{}", "1")}event: invalidate\ndata: `);
  for (let i = 0; i < 3; i++) streams[0].send("x".repeat(1_000_000));
  await api.pass(1000);
  assert.deepEqual([streams[0].isOpen, tries()[1].headers.get("last-event-id")], [false, null]);
});

test("a failed read is tried again as soon as the stream is back", async (t) => {
  const { api, streams, client } = await connected(t);
  api.read = () => json("expired", {}, 401);
  const seen = watch(client.fetch("/a").json());
  streams[0].send(event("reset", "{}", "1"));
  await api.pass(1000);
  api.read = () => json("back");
  streams[0].end();
  await api.pass(1100);
  assert.deepEqual(seen.values, ["back"]);
});

test("hints are read for the API's own origin only, and skip what is held", async (t) => {
  const { api, streams, client, reads } = await connected(t);
  await get(client, "/held");
  const foreign = [
    "http://other.test/x",
    "//other.test/x",
    "/\\other.test/x",
    "http://api.test.other.test/",
    "blob:http://api.test/x",
    "data:,x",
    "http://[",
  ];
  streams[0].send(
    event("preload", JSON.stringify(["/held", ...foreign, "/a", `${api.url}/b`])) +
      event("preload-hint", "/c, /a"),
  );
  await api.pass(1000);
  assert.deepEqual([reads(), client.peek("/c")], [["/held", "/a", "/b", "/c"], 1]);
});

test("hints wait in a bounded queue, maxConcurrent at a time, until the connection closes", async (t) => {
  const { api, streams, reads, connection } = await connected(t, { preload: { maxConcurrent: 2 } });
  const hints = (from, count) =>
    event("preload", JSON.stringify(Array.from({ length: count }, (_, i) => `/${from + i}`)));
  const gates = [api.hold(), api.hold()];
  streams[0].send(hints(0, 1500));
  await api.pass();
  assert.equal(reads().length, 2);
  for (const gate of gates) gate.release();
  while (reads().length < 1000) await api.pass();
  await api.pass(1000);
  assert.equal(reads().length, 1000);

  const gate = api.hold();
  api.hold();
  streams[0].send(hints(2000, 10));
  await api.pass();
  connection.close();
  gate.release();
  await api.pass(1000);
  assert.equal(reads().length, 1002);
});

test("onHint can be off, and onInvalidate rereads what nobody observes", async (t) => {
  const { api, streams, client, reads } = await connected(t, {
    preload: { onHint: false, onInvalidate: true },
  });
  await get(client, "/held");
  streams[0].send(event("preload", "/hinted") + event("invalidate", '["t","/named","/all/*"]'));
  await api.pass(1000);
  assert.deepEqual([reads().sort(), client.peek("/held")], [["/held", "/held", "/named"], 2]);
});

test("a stream that is open but holds back every byte is reported, once", async (t) => {
  const { api, streams } = setup(t);
  const client = api.client();
  const errors = [];
  client.onEvent(({ error }) => error && errors.push(error.message));
  await client.connect("/events");
  await api.pass(60_000);
  assert.equal(errors.length, 1);
  assert.match(errors[0], /events: the stream is open but has sent no byte/);
  streams[0].end();
  await api.pass(1000);
  streams[1].send(": hello\n\n");
  await api.pass(60_000);
  assert.equal(errors.length, 1);
});
