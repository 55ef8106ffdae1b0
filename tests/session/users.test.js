import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import {
  createClient,
  createOutbox,
  createPages,
  createQuery,
  dehydrate,
  hydrate,
} from "../../mod.ts";
import { useWebSocket } from "../live/transports.js";
import { empty } from "../support/answers.js";
import { FRESH, get, json, watch } from "../support/api.js";
import { track } from "../support/reports.js";
import { storedText } from "../support/storage.js";
import { deferred } from "../support/until.js";
import { cookieApi, signIn } from "./support.js";

const named = ({ requests }) => requests.map(({ headers }) => headers.get("freshet-user"));

test("each user has their own entries, which wait for their return", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ user: "ann" });
  assert.equal(await get(client, "/a"), "/a of ann");
  await signIn(api, client, "bob");
  assert.deepEqual([client.user, client.peek("/a")], ["bob", undefined]);
  assert.equal(await get(client, "/a"), "/a of bob");
  await signIn(api, client, null);
  assert.equal(await get(client, "/a"), "/a of null");
  for (const user of ["ann", "bob", null]) {
    await signIn(api, client, user);
    assert.equal(await get(client, "/a"), `/a of ${user}`);
  }
  assert.deepEqual(named(api), ["ann", "bob", ""]);
});

test("an invalidation stays with its user, also if she is back before it is stored", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ user: "ann" });
  await get(client, "/a");
  await api.pass(1000);
  api.storage.before = (operation) =>
    operation === "put" && new Promise((resolve) => setTimeout(resolve, 100));
  api.suffix = ", changed";
  client.invalidate(["all", "a tag of ann's"]);
  client.setUser("bob");
  client.setUser("ann");
  const read = track(get(client, "/a"));
  await api.pass(2000);
  assert.equal(read.value, "/a of ann, changed");

  signIn(api, client, "bob");
  track(get(client, "/a"));
  await api.pass(2000);
  track(client.setUser("ann"));
  track(client.clear());
  await api.pass(2000);
  assert.match(storedText(api.storage), /of bob/);
  assert.doesNotMatch(storedText(api.storage), /of ann/);
});

test("mounted views and observers move to the new user", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ user: "ann" });
  const query = createQuery(client, "/a", { keepPrevious: true });
  const pages = createPages(client, "/list");
  const shown = [];
  t.after(query.subscribe(({ data }) => shown.push(data)));
  t.after(pages.subscribe(({ data }) => shown.push(data?.join())));
  const seen = watch(client.fetch("/b").json());
  await api.pass(1000);
  track(pages.loadMore());
  await api.pass(1000);
  assert.equal(pages.state.data.length, 2);

  shown.length = 0;
  signIn(api, client, "bob");
  await api.pass(1000);
  assert.deepEqual([query.state.data, pages.state.data], ["/a of bob", ["row of bob"]]);
  assert.doesNotMatch(shown.join(), /ann/);
  assert.deepEqual(seen.values, ["/b of ann", "/b of bob"]);
  assert.deepEqual(seen.errors.map(({ name }) => name), ["AbortError"]);

  // What was mounted through the switch is stored for the new user.
  signIn(api, client, "ann");
  await api.pass(1000);
  api.isOffline = true;
  signIn(api, client, "bob");
  await api.pass(1000);
  assert.deepEqual([query.state.data, seen.values.at(-1)], ["/a of bob", "/b of bob"]);
});

test("a reader who hears of the switch finds nothing of the former user", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ user: "ann" });
  const found = [];
  const stop = client.fetch("/a").observe(() => {}, () => found.push(client.peek("/b")));
  await get(client, "/b");
  await signIn(api, client, "bob");
  stop();
  assert.deepEqual(found, [undefined]);
});

test("what is in flight reaches no reader and no storage", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ user: "ann" });
  const gates = [api.hold(), api.hold()];
  const read = track(get(client, "/a"));
  const seen = watch(client.fetch("/b").json());
  await api.pass(100);
  signIn(api, client, "bob");
  for (const gate of gates) gate.release();
  await api.pass(1000);
  assert.deepEqual([read.error.name, seen.values], ["AbortError", ["/b of bob"]]);
  assert.doesNotMatch(storedText(api.storage), /of ann/);
});

test("the same id again does nothing", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ user: "ann" });
  await client.connect("/events");
  const seen = watch(client.fetch("/a").json());
  await api.pass(1000);
  const events = [];
  client.onEvent((event) => events.push(event));
  await client.setUser("ann");
  await api.pass(1000);
  assert.deepEqual([events, seen.errors], [[], []]);
  await signIn(api, client, null);
  assert.deepEqual(events.filter(({ type }) => type === "user"), [{ type: "user", user: null }]);
});

test("the stream reconnects as the new user, and each user resumes from their cursor", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ user: "ann" });
  await client.connect("/events", { trust: true });
  await api.pass(1000);
  const seen = watch(client.fetch("/a").json());
  await get(client, "/unchanged");
  await api.pass(1000);
  signIn(api, client, "bob");
  await api.pass(1000);
  api.suffix = ", changed";
  api.hub.invalidate(["/a"], { to: "ann" });
  api.hub.invalidate(["/b"], { to: "bob" });
  await api.pass(1000);
  signIn(api, client, "ann");
  await api.pass(1000);
  assert.equal(seen.values.at(-1), "/a of ann, changed");
  assert.equal(await get(client, "/unchanged"), "/unchanged of ann");
  const streams = api.requests.filter(({ path }) => path === "/events")
    .map(({ headers }) => [headers.get("freshet-user"), headers.has("last-event-id")]);
  assert.deepEqual(streams, [["ann", false], ["bob", false], ["ann", true]]);
});

test("a WebSocket names the user in its query", async (t) => {
  const urls = [];
  useWebSocket(
    t,
    class {
      constructor(url) {
        urls.push(url);
      }
      close() {}
    },
  );
  const api = cookieApi(t);
  const client = api.open({ user: "a&b" });
  await client.connect("ws://api.test/events?room=1");
  await api.pass(100);
  client.setUser(null);
  await api.pass(100);
  assert.deepEqual(urls.map((url) => new URL(url).search), [
    "?room=1&freshet-user=a%26b",
    "?room=1&freshet-user=",
  ]);
});

test("before setUser, a changed cookie gets no read and no write through", async (t) => {
  const api = cookieApi(t, "bob");
  const client = api.open({ user: "ann" });
  const answers = [await client.request("/a"), await client.mutate("/w")];
  assert.deepEqual([answers.map(({ status }) => status), api.written], [[401, 401], []]);
});

test("the header goes only to the API, and only from a client that names users", async (t) => {
  const api = cookieApi(t);
  await api.client().request("/a");
  await api.client({ user: "ann", userHeader: false }).request("/a");
  await api.client({ user: "ann" }).request("http://other.test/a");
  assert.deepEqual(named(api), [null, null, null]);
});

test("a response that varies on the header is held like any other", async (t) => {
  const api = cookieApi(t);
  api.handler = () => json("held", { ...FRESH, vary: "Freshet-User, Accept-Language" });
  const client = api.open({ user: "ann", headers: { "accept-language": "nl" } });
  assert.deepEqual([await get(client, "/a"), await get(client, "/a")], ["held", "held"]);
  assert.equal(api.requests.length, 1);
});

test("a write that awaits its headers is not sent with the next user's token", async (t) => {
  const api = cookieApi(t);
  api.checks = false;
  const token = deferred();
  const client = api.open({ user: "ann", headers: () => token.promise });
  const write = track(client.mutate("/w"));
  signIn(api, client, "bob");
  token.resolve({ authorization: "bob's" });
  await api.pass(1000);
  assert.match(write.error.message, /user has changed/);
  assert.deepEqual(api.written, []);
});

test("a sign-out request made in the same tick as setUser is still sent", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ user: "ann", headers: () => ({ authorization: "ann's" }) });
  await Promise.all([client.mutate("/sign-out"), client.setUser(null)]);
  assert.deepEqual(api.written, ["/sign-out as ann"]);
});

test("a write that is answered after its user has left still makes her entries stale", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ user: "ann" });
  await get(client, "/a");
  const gate = api.hold();
  track(client.mutate("/a"));
  await api.pass(1000);
  api.suffix = ", changed";
  await signIn(api, client, "bob");
  gate.release();
  await api.pass(1000);
  await signIn(api, client, "ann");
  assert.equal(await get(client, "/a"), "/a of ann, changed");
});

test("a renewal that has failed for one user does not hold back the next user's", async (t) => {
  const api = cookieApi(t);
  let renewals = 0;
  api.handler = () => empty(401);
  const client = api.open({ user: "ann", renew: () => renewals++ });
  await client.request("/a");
  await client.request("/a");
  assert.equal(renewals, 1);
  await client.setUser("bob");
  await client.request("/a");
  assert.equal(renewals, 2);
});

test("clear() deletes the present user's entries only, also just before setUser", async (t) => {
  const api = cookieApi(t, "bob");
  const client = api.open({ user: "bob" });
  await get(client, "/a");
  await signIn(api, client, "ann");
  await get(client, "/a");
  await Promise.all([client.clear(), client.setUser(null)]);
  await api.pass(1000);
  assert.match(storedText(api.storage), /of bob/);
  assert.doesNotMatch(storedText(api.storage), /ann/);
});

test("the last user is remembered, and a new client reads their entries offline", async (t) => {
  const api = cookieApi(t);
  const first = api.open();
  await first.setUser("ann");
  await get(first, "/a");
  await first.close();
  api.isOffline = true;
  for (const _ of ["a reload", "and another"]) {
    const client = api.open();
    assert.deepEqual([await get(client, "/a"), client.user], ["/a of ann", "ann"]);
    await client.close();
  }
  assert.equal(api.requests.length, 1);
  assert.equal(api.open({ user: "bob" }).user, "bob");
  const other = api.open({ name: "other" });
  await api.pass(1000);
  assert.equal(other.user, undefined);
});

for (const next of [undefined, "bob"]) {
  test(`clear() before the last user is read back deletes hers, with ${next} next`, async (t) => {
    const api = cookieApi(t);
    for (const user of ["bob", "ann"]) {
      Object.assign(api, { cookie: user, isOffline: false });
      const client = api.open({ user });
      await get(client, "/a");
      api.isOffline = true;
      await createOutbox(client, { add: (body) => ({ url: "/w", body }) })
        .send("add", `write of ${user}`);
      await client.close();
    }
    assert.match(storedText(api.storage), /\/a of ann/);
    const client = api.open();
    await Promise.all([client.clear(), next && client.setUser(next)]);
    await api.pass(1000);
    assert.doesNotMatch(storedText(api.storage), /of ann/);
    assert.match(storedText(api.storage), /write of bob/);
  });
}

for (const way of ["setUser", "the option"]) {
  test(`the first user, named by ${way}, does not inherit the entries from before`, async (t) => {
    const api = cookieApi(t);
    let client = api.open();
    await get(client, "/a");
    await api.pass(1000);
    api.cookie = "bob";
    if (way === "setUser") await client.setUser("bob");
    else client = api.open({ user: "bob" });
    assert.equal(await get(client, "/a"), "/a of bob");
    assert.doesNotMatch(storedText(api.storage), /of ann/);
  });
}

test("reads that began before the first user was named are made again, and do not fail", async (t) => {
  const api = cookieApi(t);
  const client = api.open();
  api.hold();
  api.hold();
  const read = track(get(client, "/a"));
  const seen = watch(client.fetch("/b").json());
  await api.pass(100);
  signIn(api, client, "bob");
  await api.pass(1000);
  assert.deepEqual([read.value, seen.values, seen.errors], ["/a of bob", ["/b of bob"], []]);
});

test("a page that was rendered for another user is not hydrated", async (t) => {
  const api = cookieApi(t, "bob");
  const server = api.client({ user: "bob" });
  await get(server, "/a");
  const clients = ["ann", null, "bob", undefined].map((user) => api.client({ user }));
  for (const client of clients) hydrate(client, dehydrate(server));
  assert.deepEqual(
    clients.map((client) => client.peek("/a")),
    [undefined, undefined, "/a of bob", "/a of bob"],
  );
});

test("a bad id is named in the error, and changes nothing", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ user: "ann" });
  await get(client, "/a");
  const ids = [
    [undefined, /received undefined/],
    [7, /received 7 \(number\)/],
    ["", /received ""/],
    [{ id: "ann" }, /\(object\)/],
    ["x".repeat(257), /1 to 256 characters/],
    ["\ud800", /well-formed/],
  ];
  for (const [user, message] of ids) {
    await assert.rejects(client.setUser(user), message);
    if (user !== undefined) assert.throws(() => createClient({ user }), message);
  }
  assert.deepEqual([client.user, client.peek("/a")], ["ann", "/a of ann"]);
  assert.throws(() => createClient({ userHeader: "yes" }), /userHeader must be true or false/);
  await client.close();
  await assert.rejects(client.setUser("bob"), /closed/);
});

test("the frozen sample of the users' format opens", async (t) => {
  const api = cookieApi(t, "ann@example.com");
  const sample = JSON.parse(readFileSync(new URL("./format_1.json", import.meta.url), "utf8"));
  for (const { cache, address, freshet, text } of sample.records) {
    const response = new Response(text, { headers: { freshet } });
    await (await api.storage.open(cache)).put(address, response);
  }
  api.clock.setSystemTime(sample.writtenAt);
  api.isOffline = true;
  assert.equal(await get(api.open(), "/a"), "/a of ann@example.com");
});
