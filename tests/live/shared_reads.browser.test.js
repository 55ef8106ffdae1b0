import assert from "node:assert/strict";
import { test } from "node:test";
import { inBrowser } from "../support/browser.js";
import { startSite } from "../support/site.js";
import { profile, shows } from "../support/tabs.js";
import { deferred, until } from "../support/until.js";

/** Four tabs that share a stream and show /api/a. */
async function setup(t) {
  const site = await startSite(t);
  const { open, context } = await profile(t);
  const tabs = [];
  while (tabs.length < 4) {
    const tab = await open(site.url);
    await tab.evaluate(async () => {
      // On a busy machine a tab could run out of patience with one that is merely slow.
      const { setTimeout } = globalThis;
      globalThis.setTimeout = (task, delay) =>
        setTimeout(task, delay === 1000 && !globalThis.isImpatient ? 20_000 : delay);
      const connection = await freshet.connect("/events");
      await new Promise((resolve) => connection.onStateChange(resolve));
      show(freshet, "/api/a");
    });
    await shows(tab, "/api/a", 0);
    tabs.push(tab);
  }
  const all = (value, some = tabs) => Promise.all(some.map((tab) => shows(tab, "/api/a", value)));
  const readLocks = () =>
    tabs[0].evaluate(async () => {
      const { held, pending } = await navigator.locks.query();
      return [...held, ...pending].filter(({ name }) => name.includes("/api/a")).length;
    });
  const quiet = () => until(async () => await readLocks() === 0);
  await site.change("/api/a");
  await all(1);
  await quiet();
  site.requests.length = 0;
  return { site, context, tabs, all, quiet };
}

test("four tabs that show one URL read each change once", inBrowser, async (t) => {
  const { site, all, quiet } = await setup(t);
  for (const version of [2, 3, 4]) {
    await site.change("/api/a");
    await all(version);
    await quiet();
  }
  assert.equal(site.requests.length, 3);
});

test("a tab that hangs in the middle of that read holds up no other", inBrowser, async (t) => {
  const { site, context, tabs, all } = await setup(t);
  const gate = deferred();
  site.gate = gate.promise;
  for (const tab of tabs) await tab.evaluate(() => globalThis.isImpatient = true);
  // The tab that invalidates is the first to read.
  await tabs[3].evaluate(() => void freshet.invalidate(["/api/a"]));
  await until(() => site.requests.length);
  const session = await context.newCDPSession(tabs[3]);
  await session.send("Debugger.enable");
  const paused = new Promise((resolve) => session.once("Debugger.paused", resolve));
  await session.send("Runtime.evaluate", { expression: "setTimeout('debugger')" });
  await paused;
  gate.resolve();
  await site.change("/api/a");
  await all(2, tabs.slice(0, 3));
  await session.send("Debugger.resume");
  await all(2);
});
