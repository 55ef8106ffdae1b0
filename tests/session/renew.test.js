import assert from "node:assert/strict";
import { test } from "node:test";
import { empty, pathOf } from "../support/answers.js";
import { captureLog, clockedApi, FRESH, get, json, watch } from "../support/api.js";
import { track } from "../support/reports.js";
import { rawStream } from "../support/stream.js";

const PATHS = Array.from({ length: 20 }, (_, index) => `/${index}`);

/** An API that takes `session.valid`, and a client whose token has expired. Renewing takes 100 ms. */
function expired(t, renew = (session) => session.token = session.valid, options = {}) {
  const session = { token: "expired", valid: "first", renewals: [], written: [] };
  const api = clockedApi(t, async (request) => {
    const path = pathOf(request);
    if (path === "/token") return json(session.valid);
    if (request.headers.get("authorization") !== session.valid) {
      return json("expired", { "www-authenticate": "Bearer" }, 401);
    }
    if (path === "/events") return rawStream(request).response;
    if (request.method !== "GET") session.written.push(await request.text());
    return json(path, FRESH);
  });
  const client = api.client({
    headers: () => ({ authorization: session.token }),
    async renew(response) {
      session.renewals.push(response);
      await new Promise((resolve) => setTimeout(resolve, 100));
      await renew(session, client);
    },
    ...options,
  });
  return { api, client, session };
}

test("twenty reads and the stream that get 401 together cause one renewal", async (t) => {
  const { api, client, session } = expired(t);
  const connection = await client.connect("/events");
  const views = PATHS.slice(0, 10).map((path) => watch(client.fetch(path).json()));
  const reads = PATHS.slice(10).map((path) => track(get(client, path)));
  await api.pass(101);
  assert.equal(session.renewals.length, 1);
  assert.deepEqual(
    [...views.map(({ values }) => values[0]), ...reads.map(({ value }) => value)],
    PATHS,
  );
  assert.deepEqual(views.flatMap(({ errors }) => errors), []);
  assert.deepEqual([connection.state, api.count("/events"), api.count("/19")], ["open", 2, 2]);
});

test("renew is given the 401 with its headers and its body", async (t) => {
  const read = [];
  const { api, client } = expired(t, async ({ renewals: [response] }) => {
    read.push(response.status, response.headers.get("www-authenticate"), await response.json());
  });
  const answer = track(get(client, "/a"));
  await api.pass(1000);
  assert.deepEqual([read, answer.value], [[401, "Bearer", "expired"], "expired"]);
});

test("a view keeps its value through a renewal, and each expiry has a renewal of its own", async (t) => {
  const { api, client, session } = expired(t);
  const seen = watch(client.fetch("/a").json());
  await api.pass(1000);
  session.valid = "second";
  client.invalidate(["/a"]);
  await api.pass(50);
  assert.equal(client.peek("/a"), "/a");
  await api.pass(1000);
  assert.deepEqual([seen.errors, session.renewals.length, api.count("/a")], [[], 2, 4]);
});

test("a 401 for the old token that comes after the renewal causes no other", async (t) => {
  const { api, client, session } = expired(t);
  const gate = api.hold();
  const slow = track(get(client, "/slow"));
  await api.pass();
  track(get(client, "/quick"));
  await api.pass(1000);
  gate.release();
  await api.pass(1000);
  assert.deepEqual([slow.value, session.renewals.length], ["/slow", 1]);
});

test("a read that begins during a renewal shares it", async (t) => {
  const { api, client, session } = expired(t);
  track(get(client, "/first"));
  await api.pass(50);
  const late = track(get(client, "/late"));
  await api.pass(1000);
  assert.deepEqual([late.value, session.renewals.length], ["/late", 1]);
});

test("a write is sent once more with its body, and its guess stays meanwhile", async (t) => {
  const { api, client, session } = expired(t);
  const seen = watch(client.fetch("/a").json());
  await api.pass(1000);
  session.valid = "second";
  const writes = [
    client.mutate("/w", { body: "text", optimistic: [{ request: "/a", update: () => "guess" }] }),
    client.request(new Request(`${api.url}/w`, { method: "PUT", body: "request" })),
    client.request("/w", { method: "POST", body: new Blob(["blob"]) }),
  ].map(track);
  await api.pass(50);
  assert.deepEqual(seen.values, ["/a", "guess"]);
  await api.pass(1000);
  assert.deepEqual(writes.map(({ value }) => value?.status), [200, 200, 200]);
  assert.deepEqual(session.written.sort(), ["blob", "request", "text"]);
  assert.deepEqual([seen.values, session.renewals.length], [["/a", "guess", "/a"], 2]);
});

const USELESS = {
  fails: () => Promise.reject(new Error("The session has ended")),
  "does not help": () => {},
};

for (const [name, renew] of Object.entries(USELESS)) {
  test(`a renewal that ${name} gives each caller its 401, and causes no loop`, async (t) => {
    captureLog(t);
    const { api, client, session } = expired(t, renew);
    const seen = watch(client.fetch("/a").json());
    const calls = [client.request("/b"), client.mutate("/c")].map(track);
    await api.pass(600_000);
    assert.deepEqual(calls.map(({ value }) => value?.status), [401, 401]);
    assert.deepEqual(await calls[0].value.json(), "expired");
    assert.deepEqual(seen.errors.map(({ status }) => status), [401]);
    assert.equal(session.renewals.length, 1);
    assert.ok(api.requests.length <= 6, `${api.requests.length} requests`);
  });

  test(`the stream backs off after a renewal that ${name}, and opens with a later one`, async (t) => {
    captureLog(t);
    let isMended = false;
    const { api, client, session } = expired(
      t,
      (session) => isMended ? session.token = session.valid : renew(),
    );
    const connection = await client.connect("/events");
    await api.pass(60_000);
    assert.ok(session.renewals.length <= 12, `${session.renewals.length} renewals`);
    assert.ok(api.requests.length <= 24, `${api.requests.length} requests`);
    isMended = true;
    await api.pass(900_000);
    assert.equal(connection.state, "open");
  });
}

test("renew may use the client", async (t) => {
  const { api, client } = expired(t, async (session, client) => {
    session.token = await get(client, "/token", { method: "POST" });
  });
  const read = track(get(client, "/a"));
  await api.pass(1000);
  assert.equal(read.value, "/a");
});

test("a 401 for renew's own request does not leave the client waiting for ever", async (t) => {
  captureLog(t);
  const { api, client, session } = expired(t, (_, client) => client.mutate("/refused"));
  const read = track(client.request("/a"));
  await api.pass(300_000);
  assert.notEqual(read.state, "pending");
  assert.ok(session.renewals.length <= 3, `${session.renewals.length} renewals`);
});

test("a write that is aborted or cleared during a renewal is not sent again", async (t) => {
  const { api, client, session } = expired(t);
  const abort = new AbortController();
  const aborted = track(client.mutate("/aborted", { signal: abort.signal }));
  await api.pass(50);
  abort.abort();
  await api.pass(1000);
  assert.equal(aborted.error?.name, "AbortError");

  // The token that follows a sign-out may be the next user's.
  session.valid = "the next user's";
  const cleared = track(client.mutate("/cleared"));
  await api.pass(50);
  await client.clear();
  await api.pass(1000);
  assert.notEqual(cleared.state, "pending");
  assert.deepEqual([api.count("/aborted"), api.count("/cleared")], [1, 1]);
});

test("a 403, and another origin's 401, renew nothing", async (t) => {
  const { api, client, session } = expired(t);
  const foreign = track(client.request("http://other.test/a"));
  await api.pass(1000);
  api.handler = () => empty(403);
  const forbidden = track(client.request("/a"));
  await api.pass(1000);
  assert.deepEqual([foreign.value.status, forbidden.value.status, session.renewals], [
    401,
    403,
    [],
  ]);
});

test("a renew that is no function is refused", (t) => {
  assert.throws(() => expired(t, undefined, { renew: "/token" }), /renew/);
});
