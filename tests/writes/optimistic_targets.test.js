import assert from "node:assert/strict";
import { test } from "node:test";
import { empty } from "../support/answers.js";
import { clockedApi, FRESH, json, watch } from "../support/api.js";
import { reportsOf } from "../support/reports.js";
import { memoryStorage } from "../support/storage.js";

const answering = (read) => ({ method }) => method === "GET" ? read() : empty();

const READS = {
  'credentials: "include"': { credentials: "include" },
  'credentials: "omit"': { credentials: "omit" },
  'redirect: "error"': { redirect: "error" },
  'cache: "no-store"': { cache: "no-store" },
};

for (const [name, init] of Object.entries(READS)) {
  test(`an update that names only a URL reaches a read with ${name}`, async (t) => {
    const api = clockedApi(t, answering(() => json(1, FRESH)));
    const client = api.client();
    const reports = reportsOf(t, client);
    const seen = watch(client.fetch("/a", init).json());
    await api.pass();
    const write = api.hold();
    client.mutate("/write", { optimistic: [{ request: "/a", update: (n) => n + 1 }] });
    await api.pass();
    assert.deepEqual(seen.values, [1, 2]);
    write.release();
    await api.pass(1000);
    assert.deepEqual([seen.values, reports], [[1, 2, 1], []]);
  });
}

test("an update that names only a URL reaches a read that begins while the write is out", async (t) => {
  const api = clockedApi(t, answering(() => json(1, FRESH)));
  const client = api.client();
  const reports = reportsOf(t, client);
  const write = api.hold();
  client.mutate("/write", { optimistic: [{ request: "/a", update: (n) => n + 1 }] });
  await api.pass();
  const seen = watch(client.fetch("/a", { credentials: "include" }).json());
  await api.pass();
  assert.deepEqual(seen.values, [2]);
  write.release();
  await api.pass(1000);
  assert.deepEqual(reports, []);
});

test("an update that finds no read is reported once, by its URL", async (t) => {
  const api = clockedApi(t, answering(() => json(1, FRESH)));
  const client = api.client();
  const reports = reportsOf(t, client);
  watch(client.fetch("/issues?open").json());
  await api.pass();
  const update = (n) => n + 1;
  const optimistic = [{ request: "/issues?open", update }, { request: "/isues?open", update }];
  assert.ok((await client.mutate("/write", { optimistic })).ok);
  await api.pass(1000);
  assert.equal(new Set(reports).size, 1);
  assert.match(reports[0], /\/isues\?open/);
});

const lossless = { skip: !JSON.rawJSON && "this runtime's JSON.parse gives no source text" };

/** The text that an observer of `text` gets under `update`. */
async function textUnder(t, text, update) {
  const headers = { "content-type": "application/json" };
  const api = clockedApi(t, answering(() => new Response(text, { headers })));
  const client = api.client();
  const seen = watch(client.fetch("/a"));
  await api.pass();
  api.hold();
  client.mutate("/write", { optimistic: [{ request: "/a", update }] });
  await api.pass();
  return await seen.values[1].text();
}

const EDITS = {
  "changes another field in place": [
    '{"id":1234567890123456789,"price":0.10000000000000000001,"open":true}',
    (issue) => void (issue.open = false),
    '{"id":1234567890123456789,"price":0.10000000000000000001,"open":false}',
  ],
  "returns a copy": [
    '{"id":1234567890123456789,"owner":{"ids":[9007199254740993]},"open":true}',
    (issue) => ({ ...issue, open: false }),
    '{"id":1234567890123456789,"owner":{"ids":[9007199254740993]},"open":false}',
  ],
  "moves rows whose ids round to one number": [
    '[{"id":1234567890123456789,"n":1},{"id":1234567890123456790,"n":2}]',
    (rows) => rows.reverse(),
    '[{"id":1234567890123456790,"n":2},{"id":1234567890123456789,"n":1}]',
  ],
  "copies rows whose ids round to one number": [
    '[{"id":1234567890123456789,"n":1},{"id":1234567890123456790,"n":2}]',
    (rows) => rows.map((row) => ({ ...row, n: 0 })),
    '[{"id":1234567890123456789,"n":0},{"id":1234567890123456790,"n":0}]',
  ],
  "replaces one of two large numbers": [
    '{"a":1234567890123456789,"b":1234567890123456789}',
    (data) => ({ ...data, b: typeof data.b }),
    '{"a":1234567890123456789,"b":"number"}',
  ],
};

for (const [name, [text, update, expected]] of Object.entries(EDITS)) {
  test(`untouched numbers keep their digits under an update that ${name}`, lossless, async (t) => {
    assert.equal(await textUnder(t, text, update), expected);
  });
}

test("a slow request in another mode keeps no guess past an unreadable refetch", async (t) => {
  const page = () => new Response("<p>", { headers: { "content-type": "text/html" } });
  const api = clockedApi(t, (request, n) => n === 1 ? json("old") : answering(page)(request));
  const client = api.client();
  const seen = watch(client.fetch("/a").json());
  await api.pass();
  const { handler } = api;
  api.handler = (request) =>
    request.redirect === "error" ? new Promise(() => {}) : handler(request);
  client.request("/a", { redirect: "error" }).catch(() => {});
  await api.pass();
  client.mutate("/a", { optimistic: [{ request: "/a", update: () => "guess" }] });
  await api.pass(1000);
  assert.deepEqual(seen.values, ["old", "guess", "old"]);
});

test("a guess covers what another client stored before the clock was set back", async (t) => {
  const api = clockedApi(t, answering(() => json("old", FRESH)));
  const storage = memoryStorage();
  const [client, other] = [api.client({ storage }), api.client({ storage })];
  await client.request("/warm-up");
  await api.pass(1000);
  await other.request("/a");
  await api.pass(1000);
  api.clock.setSystemTime(api.clock.now - 10_000);
  await client.mutate("/a", { optimistic: [{ request: "/a", update: () => "guess" }] });
  api.handler = () => json("new", FRESH);
  const seen = watch(client.fetch("/a").json());
  await api.pass(1000);
  assert.deepEqual(seen.values, ["guess", "new"]);
});
