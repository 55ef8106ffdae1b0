import assert from "node:assert/strict";
import { test } from "node:test";
import { createOutbox, HttpError, RequestError } from "../../mod.ts";
import { json, realApi } from "../support/api.js";
import { storedText } from "../support/storage.js";
import { deferred, until } from "../support/until.js";
import { createWorld, hang, lose, offline, status } from "./support.js";

const HOUR = 3_600_000;
const keysOf = (world) => new Set(world.tries.map(({ key }) => key));

test("a write that succeeds leaves, and done gives the server's answer", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const states = [];
  tab.outbox.subscribe((writes) => states.push(writes.map(({ state }) => state).join()));
  const { id, done } = await tab.send("a");
  const response = await done;
  assert.deepEqual([response.status, response.headers.get("x-note")], [201, "a"]);
  assert.deepEqual(await response.json(), { count: 1 });
  assert.deepEqual(states, ["", "waiting", "sending", ""]);
  assert.match(id, /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
  assert.deepEqual(world.tries.map(({ method, key }) => [method, key]), [["POST", `"${id}"`]]);
  assert.deepEqual(world.stored(), []);
});

const PASSING = {
  "no answer": offline,
  "a lost answer": lose,
  "408": status(408),
  "429": status(429),
  "500": status(500),
  "503": status(503),
  "a 409 with Retry-After": status(409, { "retry-after": "0" }),
};
for (const [name, answer] of Object.entries(PASSING)) {
  test(`after ${name} a write stays first, is tried again, and is applied once`, async (t) => {
    const world = createWorld(t);
    const tab = world.tab();
    world.once(answer, answer);
    await tab.send("a", "b");
    assert.deepEqual(tab.list(), ["a waiting", "b waiting"]);
    const { error, paused } = tab.outbox.writes[0];
    assert.ok(error instanceof HttpError || error instanceof RequestError);
    assert.equal(paused, false);
    await world.pass(2000);
    assert.deepEqual([world.applied(), tab.list()], [["a", "b"], []]);
    assert.deepEqual([world.tries.length, keysOf(world).size], [4, 2]);
  });
}

test("pauses grow up to half a minute, and coming online ends one", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.answer = offline;
  await tab.send("a");
  await world.pass(180_000);
  const pauses = world.tries.slice(1).map(({ at }, index) => at - world.tries[index].at);
  assert.ok(pauses[0] <= 500 && pauses.at(-1) >= 15_000 && Math.max(...pauses) <= 30_000, pauses);
  world.online();
  tab.fire("online");
  await world.pass();
  assert.deepEqual(world.applied(), ["a"]);
});

test("Retry-After is kept in every tab, despite new writes and coming online", async (t) => {
  const world = createWorld(t);
  const tabs = [world.tab(), world.tab()];
  world.once(status(429, { "retry-after": "60" }));
  await tabs[0].send("a");
  await tabs[1].send("b");
  for (const tab of tabs) tab.fire("online");
  await world.pass(59_000);
  assert.equal(world.tries.length, 1);
  await world.pass(2000);
  assert.deepEqual(world.applied(), ["a", "b"]);
});

test("a request that hangs is given up, and the next gets longer", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  let signal;
  const slow = (apply) => new Promise((resolve) => setTimeout(resolve, 45_000)).then(apply);
  world.once((_, request) => (signal = request.signal, hang()), slow);
  await tab.send("a");
  await world.pass(29_000);
  assert.deepEqual(tab.list(), ["a sending"]);
  await world.pass(50_000);
  assert.deepEqual([signal.aborted, world.tries.length, tab.list()], [true, 2, []]);
});

test("a success whose body never ends holds up nothing for good", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.once(() => new Response(new ReadableStream()));
  const { done } = await tab.send("a");
  await tab.send("b");
  await world.pass(31_000);
  await assert.rejects((await done).text(), /the write succeeded, but its body broke off/);
  assert.deepEqual([world.tries.length, tab.list()], [2, []]);
});

for (const code of [400, 403, 404, 409, 422]) {
  test(`${code} refuses a write: its update goes, it stays listed, and others go on`, async (t) => {
    const world = createWorld(t);
    const tab = world.tab();
    const shown = tab.watch();
    world.once(status(code));
    const { done } = await tab.send("a");
    await tab.send("b");
    await assert.rejects(done, { name: "HttpError", status: code });
    await world.pass(HOUR);
    assert.deepEqual([world.applied(), tab.list(), shown.at(-1)], [["b"], ["a refused"], "b"]);

    await tab.client.close();
    const reloaded = world.tab();
    await world.pass(60_000);
    assert.deepEqual([reloaded.list(), world.tries.length], [["a refused"], 2]);
    assert.deepEqual(await reloaded.outbox.writes[0].error.response.json(), { code });
  });
}

test("a retry goes to the end, and gets past the refusal that the server replays", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const shown = tab.watch();
  world.forbidden.add("a");
  const { id } = await tab.send("a");
  await tab.outbox.retry(id);
  await world.pass();
  assert.deepEqual(tab.list(), ["a refused"]);

  world.forbidden.clear();
  world.once(offline);
  await tab.send("b");
  await Promise.all([tab.outbox.retry(id), tab.outbox.retry(id)]);
  await world.pass();
  assert.deepEqual([tab.list(), shown.at(-1)], [["b waiting", "a waiting"], "b,a"]);
  await world.pass(1000);
  assert.deepEqual([world.applied(), tab.list()], [["b", "a"], []]);
});

test("a retry does not repeat a write that was applied before a proxy refused it", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.once(lose, status(403), status(403));
  const { id } = await tab.send("a");
  await world.pass(1000);
  for (let retries = 0; retries < 2; retries++) {
    assert.deepEqual(tab.list(), ["a refused"]);
    await tab.outbox.retry(id);
    await world.pass();
  }
  assert.deepEqual([world.applied(), tab.list(), keysOf(world).size], [["a"], [], 1]);
});

test("a write older than maxAge is refused unsent, and a retry keeps its key", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.once(lose);
  const { id } = await tab.send("a");
  await tab.client.close();
  world.api.clock.setSystemTime(Date.now() + 24 * HOUR);
  const reloaded = world.tab();
  await reloaded.send("b");
  assert.deepEqual([reloaded.list(), world.tries.length], [["a refused"], 2]);
  assert.match(reloaded.outbox.writes[0].error.message, /maxAge of 86400000 ms/);
  await reloaded.outbox.retry(id);
  await world.pass();
  assert.deepEqual([world.applied(), reloaded.list()], [["a", "b"], []]);
});

test("a write is refused on time in the middle of a long pause", async (t) => {
  const world = createWorld(t);
  const tab = world.tab({ limits: { maxAge: 5000 } });
  world.once(status(503, { "retry-after": "600" }), status(401));
  for (const text of ["a", "b"]) {
    const { done } = await tab.send(text);
    await world.pass(5000);
    await assert.rejects(done, /maxAge/);
  }
});

test("a 401 that renew mends costs no pause", async (t) => {
  const world = createWorld(t);
  let token = "old";
  const tab = world.tab({ headers: () => ({ token }), renew: () => void (token = "new") });
  world.answer = (apply, { headers }) => headers.get("token") === "new" ? apply() : status(401)();
  await tab.send("a");
  assert.deepEqual([world.applied(), keysOf(world).size], [["a"], 1]);
});

const RESUMERS = {
  "retry()": (tab) => tab.outbox.retry(tab.outbox.writes[0].id),
  "coming online": (tab) => tab.fire("online"),
  "another write": (tab) => tab.send("c"),
  "a new page": (_, world) => world.tab(),
};
for (const [name, resume] of Object.entries(RESUMERS)) {
  test(`a 401 pauses the queue, visibly, until ${name}`, async (t) => {
    const world = createWorld(t);
    const tab = world.tab();
    const shown = tab.watch();
    world.answer = status(401);
    await tab.send("a", "b");
    const tries = world.tries.length;
    await world.pass(HOUR);
    const [{ state, paused, error }] = tab.outbox.writes;
    assert.deepEqual([state, paused, error.status], ["waiting", true, 401]);
    assert.deepEqual([world.tries.length, shown.at(-1)], [tries, "a,b"]);
    world.online();
    await resume(tab, world);
    await world.pass();
    assert.deepEqual([world.applied().slice(0, 2), tab.list()], [["a", "b"], []]);
  });
}

test("a redirect to a sign-in page pauses the queue, and one to JSON is a success", async (t) => {
  let location = "/login";
  const api = await realApi(t, ({ method, url }) => {
    if (method === "POST") return new Response(null, { status: 303, headers: { location } });
    if (url.endsWith("/notes/1")) return json({ id: 1 });
    return new Response("<form>", { headers: { "content-type": "text/html" } });
  });
  const outbox = createOutbox(api.client(), { add: () => ({ url: "/notes" }) });
  const { id, done } = await outbox.send("add");
  await until(() => outbox.writes[0].paused);
  assert.match(outbox.writes[0].error.message, /redirected/);
  location = "/notes/1";
  await outbox.retry(id);
  const response = await done;
  assert.deepEqual([response.url, await response.json()], [`${api.url}/notes/1`, { id: 1 }]);
});

test("a redirect that a custom fetch does not follow is no success", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.once(status(302, { location: "/login" }));
  await tab.send("a");
  assert.equal(tab.outbox.writes[0].paused, true);
});

test("the client's headers are made for each try, and never stored", async (t) => {
  const world = createWorld(t);
  let count = 0;
  const headers = () => ({
    authorization: `secret ${++count}`,
    "content-type": "application/json",
  });
  const tab = world.tab({ headers });
  world.once(offline);
  await tab.send("a");
  assert.doesNotMatch(storedText(world.storage), /secret/);
  await world.pass(500);
  assert.deepEqual(
    world.tries.map(({ headers }) => [headers.get("authorization"), headers.get("content-type")]),
    [["secret 1", "application/json"], ["secret 2", "application/json"]],
  );
});

test("an update shows from acceptance to the read that holds it, and never twice", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const shown = tab.watch();
  await world.pass();
  world.once(lose);
  await tab.send("a");
  assert.equal(world.api.count("/notes"), 3, "the lost answer has the notes read again");
  const answer = deferred();
  world.once((apply) => answer.promise.then(apply));
  await world.pass(500);
  const read = world.api.hold();
  answer.resolve();
  await read.arrived;
  await world.pass();
  assert.deepEqual([tab.list(), shown.at(-1)], [[], "a"]);
  read.release();
  await world.pass();
  assert.deepEqual([...new Set(shown.slice(1))], ["a"]);
});

test("discard removes a write, its update and its pause", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  const shown = tab.watch();
  world.once(status(401));
  const { id, done } = await tab.send("a");
  world.once(status(401));
  await tab.send("b");
  await tab.outbox.discard(id);
  await world.pass();
  await assert.rejects(done, { name: "AbortError", message: "The write was discarded" });
  assert.deepEqual([world.applied(), shown.at(-1), world.stored()], [["b"], "b", []]);
  // A second click finds nothing to do.
  await tab.outbox.discard(id);
  await tab.outbox.retry(id);
});

test("discard ends a request under way, in whichever tab", async (t) => {
  const world = createWorld(t);
  const [first, second] = [world.tab(), world.tab()];
  let signal;
  world.once((_, request) => (signal = request.signal, hang()));
  const { id } = await first.send("a");
  await first.send("b");
  await second.outbox.discard(id);
  await world.pass();
  assert.deepEqual([signal.aborted, world.applied(), first.list()], [true, ["b"], []]);
});
