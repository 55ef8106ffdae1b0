import assert from "node:assert/strict";
import { test } from "node:test";
import { idempotent } from "../../server.ts";
import { bundle, inBrowser } from "../support/browser.js";
import { serve } from "../support/serve.js";
import { profile } from "../support/tabs.js";
import { deferred, until } from "../support/until.js";

// In the page: `shown` is the latest text of the notes, and `send(text)` keeps each `done`.
const script = await bundle(`
  import { createClient, createOutbox } from "./mod.ts";
  const request = navigator.locks?.request.bind(navigator.locks);
  if (request) {
    navigator.locks.request = (...args) => {
      globalThis.isStolen ||= !!args[1].steal;
      return request(...args);
    };
  }
  const client = createClient();
  const outbox = createOutbox(client, {
    note: (text, { id }) => ({
      url: "/notes",
      body: JSON.stringify({ id, text }),
      optimistic: [{
        request: "/notes",
        update: (notes) => notes.some((note) => note.id === id) ? notes : [...notes, { id, text }],
      }],
    }),
    upload: (form) => ({ url: "/files", body: form }),
  });
  client.fetch("/notes").json().observe(
    (notes) => globalThis.shown = notes.map(({ text }) => text).join(),
    () => {},
  );
  const dones = {};
  const send = async (text) => void (dones[text] = (await outbox.send("note", text)).done);
  Object.assign(globalThis, { client, outbox, dones, send });
`);

/** A notes API. `site.answer` deals with each write, given a function that carries it out. */
async function setUp(t, before) {
  const site = { notes: [], tries: [], running: 0, mostRunning: 0, answer: (apply) => apply() };
  const server = await serve(async (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/") {
      const page = `<link rel="icon" href="data:,"><script type="module">${script}</script>`;
      return new Response(page, { headers: { "content-type": "text/html" } });
    }
    if (request.method === "GET") return Response.json(site.notes);
    const body = await request.clone().text();
    site.tries.push({ body, type: request.headers.get("content-type") });
    site.mostRunning = Math.max(site.mostRunning, ++site.running);
    try {
      return await site.answer(() =>
        idempotent(request, { scope: "ann" }, () => {
          if (pathname === "/notes") site.notes.push(JSON.parse(body));
          return Response.json({ count: site.notes.length }, { status: 201 });
        })
      );
    } finally {
      site.running--;
    }
  });
  t.after(server.close);
  const { context, open } = await profile(t);
  if (before) await context.addInitScript(before);
  const errors = [];
  context.on("weberror", (error) => errors.push(error.error()));
  t.after(() => assert.deepEqual(errors, []));
  return Object.assign(site, {
    context,
    applied: () => site.notes.map(({ text }) => text).join(),
    async open() {
      const tab = await open(server.url);
      await tab.waitForFunction(() => globalThis.shown !== undefined);
      return tab;
    },
  });
}

const signedOut = () => new Response(null, { status: 401 });
const shows = (tab, text) => until(async () => await tab.evaluate(() => shown) === text);
const isEmpty = (tab) => until(() => tab.evaluate(() => !outbox.writes.length));
const storedWrites = (tab) =>
  tab.evaluate(async () => {
    const keys = await (await caches.open("outbox:freshet:default")).keys();
    return keys.filter(({ url }) => url.includes("/writes/")).length;
  });

/** Holds back the answer to the next write, after it has been carried out. */
function holdAnswer(site) {
  const [arrival, exit] = [deferred(), deferred()];
  site.answer = async (apply) => {
    site.answer = (apply) => apply();
    const response = await apply();
    arrival.resolve();
    await exit.promise;
    return response;
  };
  return { arrived: arrival.promise, release: exit.resolve };
}

test(
  "writes made offline show in every tab, and go when the network is back",
  inBrowser,
  async (t) => {
    const site = await setUp(t);
    const [first, second] = [await site.open(), await site.open()];
    await site.context.setOffline(true);
    await first.evaluate(() => send("a"));
    await second.evaluate(() => send("b"));
    await shows(first, "a,b");
    await shows(second, "a,b");
    await site.context.setOffline(false);
    assert.deepEqual(await first.evaluate(async () => (await dones.a).json()), { count: 1 });
    assert.deepEqual(await second.evaluate(async () => (await dones.b).json()), { count: 2 });
    assert.equal(site.applied(), "a,b");
  },
);

const SETTINGS = {
  "with Web Locks": undefined,
  "without Web Locks": () => delete Navigator.prototype.locks,
};
for (const [name, before] of Object.entries(SETTINGS)) {
  test(`${name}, three tabs add at once and each write is applied once`, inBrowser, async (t) => {
    const site = await setUp(t, before);
    const tabs = await Promise.all([site.open(), site.open(), site.open()]);
    await Promise.all(tabs.map((tab, index) =>
      tab.evaluate(async (letter) => {
        await Promise.all(Array.from({ length: 8 }, (_, n) => send(letter + n)));
        await Promise.all(Object.values(dones));
      }, "abc"[index])
    ));
    for (const letter of "abc") {
      const own = site.notes.filter(({ text }) => text[0] === letter).map(({ text }) => text[1]);
      assert.equal(own.join(""), "01234567");
    }
    for (const tab of tabs) await shows(tab, site.applied());
    // On a machine that stalls for seconds, a tab is rightly taken for frozen and overlapped.
    const isStolen = await Promise.all(tabs.map((tab) => tab.evaluate(() => globalThis.isStolen)));
    if (!before && !isStolen.includes(true)) {
      assert.deepEqual([site.mostRunning, site.tries.length], [1, 24]);
    }
  });
}

// Each stops the page's storage at one step, where the tab is then closed.
const DEATHS = {
  "after storing a write": ["put", true],
  "after the answer, before removing the write": ["delete", false],
  "after removing the write": ["delete", true],
};
for (const [name, step] of Object.entries(DEATHS)) {
  test(`a tab dies ${name}, and the next page applies it once`, inBrowser, async (t) => {
    const site = await setUp(t);
    const doomed = await site.open();
    await doomed.evaluate(([method, isCarriedOut]) =>
      new Promise((stopped) => {
        const original = Cache.prototype[method];
        Cache.prototype[method] = async function (key, ...rest) {
          const isWrite = (key.url ?? key).includes("/writes/");
          const result = isWrite && !isCarriedOut || await original.call(this, key, ...rest);
          return isWrite ? new Promise(() => stopped()) : result;
        };
        send("a");
      }), step);
    await doomed.close();
    const next = await site.open();
    await next.evaluate(() => send("b").then(() => dones.b).then(() => {}));
    await shows(next, "a,b");
    assert.deepEqual([site.applied(), await storedWrites(next)], ["a,b", 0]);
  });
}

test("a reload with a write in flight loses nothing, and shows it once", inBrowser, async (t) => {
  const site = await setUp(t);
  const tab = await site.open();
  const answer = holdAnswer(site);
  await tab.evaluate(() => send("a").then(() => send("b")));
  await answer.arrived;
  site.answer = signedOut;
  await tab.reload();
  await tab.waitForFunction(() => outbox.writes[0]?.paused);
  await shows(tab, "a,b");
  answer.release();
  site.answer = (apply) => apply();
  await tab.evaluate(() => outbox.retry(outbox.writes[0].id));
  await isEmpty(tab);
  assert.equal(site.applied(), "a,b");
});

test("another tab takes over from one that hangs with both locks", inBrowser, async (t) => {
  const site = await setUp(t);
  const [hung, other] = [await site.open(), await site.open()];
  const answer = holdAnswer(site);
  await hung.evaluate(() => send("a"));
  await answer.arrived;
  const session = await site.context.newCDPSession(hung);
  await session.send("Debugger.enable");
  const paused = new Promise((resolve) => session.once("Debugger.paused", resolve));
  await hung.evaluate(() => {
    const put = Cache.prototype.put;
    Cache.prototype.put = function (key, response) {
      if (key.url?.includes("/writes/")) new Function("debugger")();
      return put.call(this, key, response);
    };
    setTimeout(() => send("late"));
  });
  await paused;
  await other.evaluate(() => send("b").then(() => dones.b).then(() => {}));
  assert.equal(site.applied(), "a,b");

  answer.release();
  await session.send("Debugger.resume");
  assert.deepEqual(await hung.evaluate(async () => (await dones.a).json()), { count: 1 });
  await shows(other, "a,b,late");
  await isEmpty(hung);
  await shows(hung, "a,b,late");
  assert.equal(site.applied(), "a,b,late");
});

test("a form with a file has the same bytes after a reload", inBrowser, async (t) => {
  const site = await setUp(t);
  const tab = await site.open();
  site.answer = signedOut;
  await tab.evaluate(async () => {
    const form = new FormData();
    form.append("file", new File(["contents"], "a.txt"));
    await outbox.send("upload", form);
  });
  await tab.waitForFunction(() => outbox.writes[0].paused);
  await tab.reload();
  await tab.waitForFunction(() => outbox.writes[0]?.paused);
  assert.equal(await tab.evaluate(() => outbox.writes[0].args.get("file").text()), "contents");
  assert.deepEqual(site.tries[1], site.tries[0]);
  assert.match(site.tries[1].body, /filename="a.txt"[^]*contents/);
});

test("clear() in one tab discards what another is adding", inBrowser, async (t) => {
  const site = await setUp(t);
  const [ann, other] = [await site.open(), await site.open()];
  site.answer = signedOut;
  await ann.evaluate(() => {
    globalThis.sending = Promise.allSettled(Array.from({ length: 200 }, (_, n) => send(`${n}`)));
  });
  await other.waitForFunction(() => outbox.writes.length > 1);
  await other.evaluate(() => client.clear());
  await ann.evaluate(() => sending.then(() => {}));
  await isEmpty(ann);
  await until(() => site.running === 0);
  site.answer = (apply) => apply();
  await ann.evaluate(() => send("bob").then(() => dones.bob).then(() => {}));
  assert.deepEqual([site.applied(), await storedWrites(other)], ["bob", 0]);
});

test("a bundle that does not import the outbox has none of it", async () => {
  assert.match(script, /idempotency-key/);
  for (const entry of ['{ createClient } from "./mod.ts"', '* from "./devtools.ts"']) {
    assert.doesNotMatch(await bundle(`export ${entry}`), /idempotency-key|\/writes\/`|generations/);
  }
});
