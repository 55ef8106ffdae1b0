import assert from "node:assert/strict";
import { test } from "node:test";
import { bundle, inBrowser } from "../support/browser.js";
import { until } from "../support/until.js";
import {
  dieAt,
  holdAnswer,
  isEmpty,
  script,
  setUp,
  shows,
  signedOut,
  storedWrites,
} from "./site.js";

const inCacheApi = () => globalThis.options = { storage: globalThis.caches };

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
  "in the Cache API": inCacheApi,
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
    if (name !== "without Web Locks" && !isStolen.includes(true)) {
      assert.deepEqual([site.mostRunning, site.tries.length], [1, 24]);
    }
  });
}

test(
  "a tab may die at any step, and the next page applies its write once",
  inBrowser,
  async (t) => {
    const site = await setUp(t);
    const outcomes = [];
    for (let last = 0, hasDied = true; hasDied; last++) {
      site.notes.length = 0;
      const doomed = await site.open();
      await doomed.evaluate(dieAt, last);
      hasDied = await doomed.evaluate(() =>
        Promise.race([death, send("a").then(() => dones.a).then(() => false)])
      );
      await doomed.close();
      const next = await site.open();
      await next.evaluate(() => send("b").then(() => dones.b).then(() => {}));
      assert.deepEqual(await storedWrites(next), []);
      outcomes.push(site.applied());
      await next.close();
    }
    // Before storing it, noting its try, sending it and removing it, and not at all.
    assert.deepEqual(outcomes.slice(-5), ["b", "a,b", "a,b", "a,b", "a,b"]);
  },
);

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

for (const [place, before] of [["IndexedDB"], ["the Cache API", inCacheApi]]) {
  test(
    `in ${place}, another tab takes over from one that hangs with its locks`,
    inBrowser,
    async (t) => {
      const site = await setUp(t, before);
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
          if (key.url?.includes("/writes/")) {
            Cache.prototype.put = put;
            new Function("debugger")();
          }
          return put.call(this, key, response);
        };
        setTimeout(() => {
          if (!globalThis.options) new Function("debugger")();
          send("late");
        });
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
    },
  );
}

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
  assert.deepEqual([site.applied(), await storedWrites(other)], ["bob", []]);
});

test("typing into an input that is bound to the data keeps the caret", inBrowser, async (t) => {
  const site = await setUp(t);
  const tab = await site.open();
  site.notes.push({ text: "Hello world" });
  site.answer = signedOut;
  await tab.addScriptTag({
    type: "module",
    content: await bundle(
      `
      import { createElement } from "react";
      import { createRoot } from "react-dom/client";
      import { createOutbox } from "./mod.ts";
      import { useQuery } from "./react.ts";
      const outbox = createOutbox(undefined, {
        edit: (text) => ({
          url: "/notes",
          json: { text },
          optimistic: [{ request: "/notes?own", update: () => [{ text }] }],
        }),
      });
      globalThis.edits = outbox;
      function Editor() {
        const { data } = useQuery("/notes?own");
        const onChange = ({ target }) => outbox.send("edit", target.value);
        return data && createElement("input", { value: data[0].text, onChange });
      }
      createRoot(document.body.appendChild(document.createElement("div"))).render(createElement(Editor));
    `,
      { minify: true },
    ),
  });
  const input = tab.locator("input");
  await input.focus();
  await input.evaluate((element) => element.setSelectionRange(6, 6));
  await tab.keyboard.type("big ");
  await until(() => tab.evaluate(() => edits.writes.length === 4));
  assert.equal(await tab.evaluate(() => edits.writes.at(-1).args), "Hello big world");
  assert.equal(await input.inputValue(), "Hello big world");
});

test("an outbox of the default client brings in none of that client's other methods", async () => {
  const alone = await bundle('export { createOutbox } from "./mod.ts"');
  assert.doesNotMatch(alone, /text\/event-stream/);
  assert.match(await bundle('export { createClient } from "./mod.ts"'), /text\/event-stream/);
});

test("a bundle that does not import the outbox has none of it", async () => {
  assert.match(script, /idempotency-key/);
  for (const entry of ['{ createClient } from "./mod.ts"', '* from "./devtools.ts"']) {
    assert.doesNotMatch(await bundle(`export ${entry}`), /idempotency-key|\/writes\/`|generations/);
  }
});
