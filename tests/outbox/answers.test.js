// What each status, redirect and `classify` result means for a write.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createOutbox } from "../../mod.ts";
import { json, realApi } from "../support/api.js";
import { until } from "../support/until.js";
import { createWorld, hang, lose, offline, status, WRITES } from "./support.js";

const DAY = 86_400_000;
const empty = (status, headers) => () => new Response(null, { status, headers });

function standing({ writes: [write] }) {
  if (!write) return "succeeded";
  return write.state === "refused" ? "refused" : write.paused ? "signedOut" : "retry";
}

test("every status has its outcome", async (t) => {
  const world = createWorld(t);
  const expected = (code) => {
    if (code < 300) return "succeeded";
    if ([301, 302, 307, 308, 401].includes(code)) return "signedOut";
    return code >= 500 || [407, 408, 421, 425, 429].includes(code) ? "retry" : "refused";
  };
  const from = (first, last) => Array.from({ length: last - first + 1 }, (_, n) => first + n);
  const cases = [...from(200, 208), ...from(300, 308), ...from(400, 431), 451, ...from(500, 511)]
    .map((code) => [code, empty(code), expected(code)]);
  cases.push(
    ["an opaque answer", () => Response.error(), "retry"],
    ["413 for now", empty(413, { "retry-after": "5" }), "retry"],
    ["303 to the result", empty(303, { location: "/notes/1" }), "succeeded"],
    ["303 elsewhere", empty(303, { location: "/session" }), "refused"],
  );
  for (const [name, answer, outcome] of cases) {
    world.answer = answer;
    const tab = world.tab({ storage: false });
    await tab.send("a");
    assert.equal(standing(tab.outbox), outcome, `${name}`);
    await tab.client.close();
  }
});

test("a followed redirect succeeds only if it shows that the write was applied", async (t) => {
  const other = await realApi(t, () => json({}));
  let redirect;
  const api = await realApi(t, ({ method, url }, n) => {
    if (n % 2 && redirect) return new Response(null, redirect);
    if (url.endsWith("/missing")) return json({}, {}, 404);
    return json({ method }, {}, method === "POST" ? 201 : 200);
  });
  const cases = [
    ["/notes", 303, "/notes/1", true],
    ["/notes/", 302, "/notes/1/view?new", true],
    ["/issues/7/close", 303, "/issues/7", true],
    ["/notes", 308, "/notes/", true],
    ["/notes", 301, "/notes/", false],
    ["/notes", 303, "/notes?page=2", false],
    ["/notes", 302, "/notes-sign-in", false],
    ["/notes", 302, "/", false],
    ["/", 302, "/session", false],
    ["/notes", 303, "/notes/missing", false],
    ["/notes", 303, `${other.url}/notes/1`, false],
  ];
  const outbox = createOutbox(api.client(), { add: (url) => ({ url, body: "text" }) });
  for (const [url, status, location, isSuccess] of cases) {
    redirect = { status, headers: { location } };
    const { id, done } = await outbox.send("add", url);
    const target = new URL(location, api.url).href;
    if (isSuccess) {
      const response = await done;
      assert.deepEqual([response.redirected, response.url], [true, target]);
    } else {
      await assert.rejects(done, ({ message }) => message.includes(`to ${target}`), location);
      assert.equal(standing(outbox), "refused");
      await outbox.discard(id);
    }
  }
});

test("keepalive does not keep a large write from going", async (t) => {
  const world = createWorld(t);
  const { outbox } = world.tab({
    writes: { put: (body) => ({ url: "/", body, keepalive: true }) },
  });
  world.answer = (_, { keepalive }) => keepalive ? offline() : status(200)();
  await outbox.send("put", "x".repeat(70_000));
  await world.pass(100);
  assert.deepEqual(outbox.writes, []);
});

test("after a reload in mid-write, a plain 409 is tried again and nothing overtakes", async (t) => {
  const world = createWorld(t);
  const first = world.tab();
  world.once(hang, status(409), status(409));
  await first.send("a", "b");
  first.isDead = true;
  const second = world.tab();
  await world.pass(10_000);
  assert.deepEqual([world.applied(), second.list()], [["a", "b"], []]);
});

test("a 409 after a lost answer is refused once it has lasted a minute, or is a replay", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.once(offline);
  world.answer = status(409);
  const { done } = await tab.send("a");
  await world.pass(59_000);
  assert.deepEqual(tab.list(), ["a waiting"]);
  await world.pass(32_000);
  await assert.rejects(done, { status: 409 });

  world.once(offline, status(409, { "idempotent-replayed": "true" }), status(429), status(409));
  await tab.send("replayed", "never in doubt");
  await world.pass(2000);
  assert.deepEqual(tab.list(), ["a refused", "replayed refused", "never in doubt refused"]);
});

for (const isReloaded of [false, true]) {
  test(`waiting behind a stuck write expires no other${isReloaded ? ", on a later page" : ""}`, async (t) => {
    const world = createWorld(t);
    let tab = world.tab();
    world.answer = async (apply, request) =>
      (await request.clone().json()).text === "stuck" ? status(500)() : apply();
    await tab.send("stuck", "b", "c");
    if (isReloaded) await tab.client.close();
    world.api.clock.setSystemTime(Date.now() + 2 * DAY);
    if (isReloaded) tab = world.tab();
    await world.pass(1000);
    assert.deepEqual([world.applied(), tab.list()], [["b", "c"], ["stuck refused"]]);
  });
}

async function classify(response) {
  if (response.headers.has("x-csrf")) return "retry";
  if (response.ok && (await response.json()).errors) return "refused";
}
const classified = (classify) => ({
  note: (text, write) => ({ ...WRITES.note(text, write), classify }),
});

test("classify decides, also after a reload, and its refusal keeps the answer", async (t) => {
  const world = createWorld(t);
  const writes = classified(classify);
  const first = world.tab({ writes });
  world.answer = offline;
  await first.send("a", "b");
  await first.client.close();

  const heard = [];
  world.once(() => json({ errors: ["Too short"] }), status(403, { "x-csrf": "expired" }));
  world.online();
  const tab = world.tab({ writes, onError: (error) => heard.push(error) });
  const shown = tab.watch();
  await world.pass(1000);
  assert.deepEqual([tab.list(), world.applied(), shown.at(-1)], [["a refused"], ["b"], "b"]);
  const [{ error }] = tab.outbox.writes;
  assert.match(error.message, /answered 200, which classify calls "refused"/);
  assert.deepEqual(await error.response.json(), { errors: ["Too short"] });
  assert.deepEqual(heard.map(String), [`${error}`]);
});

test("classify may give any outcome to any status", async (t) => {
  const world = createWorld(t);
  for (const outcome of ["succeeded", "refused", "retry", "signedOut"]) {
    for (const code of [204, 404, 500]) {
      world.answer = empty(code);
      const tab = world.tab({ storage: false, writes: classified(() => outcome) });
      await tab.send("a");
      assert.equal(standing(tab.outbox), outcome, `${code}`);
      await tab.client.close();
    }
  }
});

test("a write that classify declines gets past the server's replay of that answer", async (t) => {
  const world = createWorld(t);
  const classify = ({ status }) => status === 422 ? "retry" : undefined;
  const tab = world.tab({ writes: classified(classify) });
  world.forbidden.add("a");
  await tab.send("a");
  await world.pass(10_000);
  assert.ok(world.tries.length < 20, "the tries have pauses between them");
  world.forbidden.clear();
  await world.pass(60_000);
  assert.deepEqual([world.applied(), tab.list()], [["a"], []]);
  for (const { key } of world.tries) {
    assert.match(key, /^"[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}"$/);
  }
});

test("a paused write goes on once a POST that is not queued has succeeded", async (t) => {
  const world = createWorld(t);
  const tab = world.tab();
  world.once(status(401), status(200));
  await tab.send("a");
  await world.pass(1000);
  assert.equal(standing(tab.outbox), "signedOut");
  await Promise.all([tab.client.mutate("/session"), world.pass(1000)]);
  assert.deepEqual(world.applied(), ["a"]);
});

test("lanes whose 200s mean signedOut do not keep waking each other", async (t) => {
  const world = createWorld(t);
  const note = (lane) => ({ url: "/notes", lane, classify: () => "signedOut" });
  const tab = world.tab({ writes: { note } });
  world.answer = () => new Promise((resolve) => setTimeout(resolve, 10)).then(status(200));
  await tab.send("a");
  await world.pass(100);
  await tab.send("b");
  await world.pass(10_000);
  assert.equal(world.tries.length, 2);
});

test("a 404 that classify calls a success invalidates as one", async (t) => {
  const world = createWorld(t);
  const tab = world.tab({ writes: classified(() => "succeeded") });
  const shown = tab.watch();
  await world.pass(1000);
  world.notes.push({ id: "other", text: "other" });
  world.answer = status(404);
  await tab.send("a");
  await world.pass(1000);
  assert.equal(shown.at(-1), "other");
});

const BAD = {
  "gives something else": [() => "ok", /must give "succeeded", .* or nothing, received ok/],
  "throws": [() => assert.fail("from classify"), /classify of "note" failed: from classify/],
};
for (const [name, [bad, message]] of Object.entries(BAD)) {
  test(`a classify that ${name} loses no write, and repeats none`, async (t) => {
    const world = createWorld(t);
    let present = bad;
    const tab = world.tab({ writes: classified((response) => present(response)) });
    world.once(status(502));
    const { id, done } = await tab.send("a");
    await world.pass(1000);
    await assert.rejects(done, message);
    assert.match(tab.errors[0].message, message);
    await tab.outbox.retry(id);
    await world.pass();
    assert.deepEqual(tab.list(), ["a refused"]);
    present = () => {};
    await tab.outbox.retry(id);
    await world.pass();
    assert.deepEqual([tab.list(), world.applied()], [[], ["a"]]);
  });
}

test("a page without a write's classify waits a minute for it, and then lists the write", async (t) => {
  const world = createWorld(t);
  const writes = classified(classify);
  for (const isDefinedLater of [true, false]) {
    const first = world.tab({ writes });
    world.answer = offline;
    await first.send("a");
    await first.client.close();
    world.online();
    const tab = world.tab({ writes: {} });
    await world.pass(5000);
    assert.match(tab.outbox.writes[0].error.message, /no definition of "note" to classify/);
    if (isDefinedLater) createOutbox(tab.client, writes);
    await world.pass(90_000);
    assert.deepEqual(tab.list(), isDefinedLater ? [] : ["a refused"]);
    await tab.client.close();
  }
  assert.deepEqual(world.applied(), ["a", "a"]);
});

test("an answer that breaks off before classify has read it is asked for again", async (t) => {
  const world = createWorld(t);
  const tab = world.tab({ writes: classified(classify) });
  world.once(() => new Response(new ReadableStream({ pull: (stream) => stream.error("cut") })));
  await tab.send("a");
  await world.pass(1000);
  assert.deepEqual([world.applied(), tab.list()], [["a"], []]);
});

test("the error of a blocked write names likely causes, but not while reads fail too", async (t) => {
  const world = createWorld(t);
  let isOffline = false;
  const tab = world.tab({ fetch: (request) => isOffline ? offline() : world.api.answer(request) });
  tab.watch();
  await world.pass(1000);
  isOffline = true;
  await tab.send("a");
  await world.pass(3000);
  assert.match(tab.outbox.writes[0].error.message, /: offline$/);
  isOffline = false;
  world.answer = offline;
  await world.pass(60_000);
  assert.match(tab.outbox.writes[0].error.message, /sign-in page on another origin.*preflight/);
});

for (const [name, failure] of Object.entries({ offline, "behind a 502": status(502) })) {
  test(`a fresh must-revalidate list shows with its write after a reload, ${name}`, async (t) => {
    const world = createWorld(t);
    const { handler } = world.api;
    world.api.handler = () => json([], { "cache-control": "max-age=600, must-revalidate" });
    const first = world.tab();
    first.watch();
    await world.pass(1000);
    world.api.handler = failure;
    await first.send("a");
    await world.pass(5000);
    await first.client.close();

    const tab = world.tab();
    await world.pass(1000);
    const shown = tab.watch();
    await world.pass(5000);
    assert.deepEqual(shown, ["a"]);
    world.api.handler = handler;
    world.notes.push({ id: "other", text: "other" });
    await world.pass(60_000);
    assert.equal(shown.at(-1), "other,a");
  });
}

for (const ending of ["is discarded", "expires"]) {
  test(`a write whose answer was lost invalidates when it ${ending}`, async (t) => {
    const world = createWorld(t);
    const { handler } = world.api;
    world.api.handler = (request) =>
      request.method === "GET"
        ? json(world.notes, { "cache-control": "max-age=600" })
        : handler(request);
    const tab = world.tab({ limits: { maxAge: 5000 } });
    await tab.client.request("/notes");
    world.once(lose);
    world.answer = offline;
    const { id } = await tab.send("a");
    if (ending === "is discarded") await tab.outbox.discard(id);
    await world.pass(6000);
    assert.equal((await (await tab.client.request("/notes")).json()).length, 1);
  });
}

test('a write that meets a redirect under redirect: "error" stays queued', async (t) => {
  const api = await realApi(
    t,
    () => new Response(null, { status: 302, headers: { location: "/" } }),
  );
  const outbox = createOutbox(api.client(), { add: () => ({ url: "/notes", redirect: "error" }) });
  await outbox.send("add");
  await until(() => outbox.writes[0].error);
  assert.equal(standing(outbox), "retry");
});

for (const [outage, fail] of Object.entries({ "no network": offline, "a 503": status(503) })) {
  test(`with ${outage}, onError hears of a read once, not at each try of a write`, async (t) => {
    const world = createWorld(t);
    const heard = [];
    let isDown = false;
    const tab = world.tab({
      fetch: (...request) => isDown ? fail() : world.api.answer(...request),
      onError: (error) => heard.push(error.method),
    });
    const shown = tab.watch();
    await world.pass();
    for (const text of ["a", "b"]) {
      isDown = true;
      await tab.send(text);
      await world.pass(300_000);
      assert.deepEqual(heard.splice(0), ["GET"]);
      isDown = false;
      await world.pass(60_000);
    }
    assert.deepEqual([tab.list(), shown.at(-1), heard], [[], "a,b", []]);
  });
}
