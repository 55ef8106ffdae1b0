// The queue in a real IndexedDB. `npm run firefox` and `npm run webkit` run this file too.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { inBrowser } from "../support/browser.js";
import { until } from "../support/until.js";
import { isEmpty, setUp, shows, signedOut, storedWrites } from "./site.js";

const NAME = "outbox:freshet:default";

/** Opens a tab whose `texts` wait behind a 401. */
async function withWaiting(t, ...texts) {
  const site = await setUp(t);
  const tab = await site.open();
  site.answer = signedOut;
  for (const text of texts) await tab.evaluate((text) => send(text), text);
  await until(() => tab.evaluate(() => outbox.writes[0].paused));
  return [site, tab];
}

async function drain(site, tab) {
  site.answer = (apply) => apply();
  await until(() =>
    tab.evaluate(() => outbox.writes[0] ? outbox.retry(outbox.writes[0].id) : true)
  );
}

const failureOfSend = (tab, text) =>
  tab.evaluate((text) => send(text).catch(({ name, message }) => `${name}: ${message}`), text);

test(
  "writes outlive the deletion of every cache and a reload, in two tabs",
  inBrowser,
  async (t) => {
    const [site, tab] = await withWaiting(t, "a", "b");
    const other = await site.open();
    await other.evaluate(() => send("c"));
    await tab.evaluate(async () => {
      for (const name of await caches.keys()) await caches.delete(name);
    });
    await tab.reload();
    await shows(tab, "a,b,c");
    await drain(site, tab);
    await isEmpty(other);
    assert.deepEqual([site.applied(), await storedWrites(tab)], ["a,b,c", []]);
  },
);

test("writes outlive a service worker's clean-up", inBrowser, async (t) => {
  const [site, tab] = await withWaiting(t, "a", "b", "c");
  await tab.evaluate(() => navigator.serviceWorker.register("/worker.js").then(() => {}));
  await until(() =>
    tab.evaluate(async () => (await navigator.serviceWorker.ready).active.state === "activated")
  );
  await drain(site, tab);
  assert.equal(site.applied(), "a,b,c");
});

test("each user has their own database, and clear() empties one", inBrowser, async (t) => {
  const [site, tab] = await withWaiting(t, "before");
  await tab.evaluate(() => client.setUser("ann").then(() => send("ann")));
  await tab.evaluate(() => client.setUser("bob").then(() => send("bob")));
  assert.deepEqual(await tab.evaluate(() => outbox.writes.map(({ args }) => args)), ["bob"]);
  await tab.evaluate(() => client.clear().then(() => client.setUser("ann")));
  await until(() => tab.evaluate(() => outbox.writes.length === 2));
  await drain(site, tab);
  assert.equal(site.applied(), "before,ann");
  assert.deepEqual(await storedWrites(tab, 'outbox of "bob":freshet:default'), []);
});

test("a write that a clear() overtakes stays out of the next queue", inBrowser, async (t) => {
  const site = await setUp(t);
  const tab = await site.open();
  await tab.evaluate(() => send("a").then(() => dones.a).then(() => {}));
  await tab.evaluate(() => {
    // Just before the write's own transaction, a tab that is not heard begins the queue anew.
    const { transaction } = IDBDatabase.prototype;
    IDBDatabase.prototype.transaction = function (stores, mode) {
      if (mode === "readwrite") {
        IDBDatabase.prototype.transaction = transaction;
        this.transaction("head", mode).objectStore("head")
          .put({ generation: "next", position: 0 }, "head");
      }
      return transaction.call(this, stores, mode);
    };
  });
  assert.equal(await failureOfSend(tab, "b"), "AbortError: The outbox was cleared");
  assert.deepEqual([site.applied(), await storedWrites(tab)], ["a", []]);
});

test("a page on plain HTTP, which has no Cache API, has a queue", inBrowser, async (t) => {
  const site = await setUp(t);
  const tab = await site.open(site.url.replace("127.0.0.1", "plain.test"));
  assert.equal(await tab.evaluate(() => "caches" in globalThis), false);
  await tab.evaluate(() => send("a").then(() => dones.a).then(() => {}));
  assert.equal(site.applied(), "a");
});

test("a later version's upgrade is not blocked, and loses no write", inBrowser, async (t) => {
  const [, tab] = await withWaiting(t, "a");
  await tab.evaluate((name) =>
    new Promise((resolve, reject) => {
      const request = indexedDB.open(name, 2);
      request.onblocked = () => reject(new Error("blocked"));
      request.onsuccess = () => resolve(request.result.close());
    }), NAME);
  assert.match(await failureOfSend(tab, "b"), /a newer version has upgraded it, so reload/);
  await shows(tab, "a");
  assert.equal((await storedWrites(tab)).length, 1);
});

test("behind a blocked upgrade a write waits, and then goes in its turn", inBrowser, async (t) => {
  const [site, tab] = await withWaiting(t, "a");
  await tab.evaluate((name) =>
    new Promise((resolve) => {
      indexedDB.open(name).onsuccess = ({ target }) => {
        globalThis.blocker = target.result;
        const upgrade = indexedDB.open(name, 2);
        upgrade.onblocked = () => resolve();
        upgrade.onupgradeneeded = () => upgrade.transaction.abort();
        upgrade.onerror = (event) => event.preventDefault();
      };
    }), NAME);
  await tab.evaluate(() => void (globalThis.sending = send("b")));
  await shows(tab, "a,b");
  assert.equal(await tab.evaluate(() => "b" in dones), false);
  await tab.evaluate(() => (blocker.close(), sending));
  await drain(site, tab);
  assert.equal(site.applied(), "a,b");
});

test("a connection that is closed is opened again", inBrowser, async (t) => {
  const [site, tab] = await withWaiting(t, "a");
  await tab.evaluate(() => {
    const { transaction } = IDBDatabase.prototype;
    IDBDatabase.prototype.transaction = function (...args) {
      IDBDatabase.prototype.transaction = transaction;
      this.close();
      return transaction.apply(this, args);
    };
    return send("b");
  });
  await drain(site, tab);
  assert.equal(site.applied(), "a,b");
});

test("Chromium: when the browser deletes the database, later writes go", inBrowser, async (t) => {
  const [site, tab] = await withWaiting(t, "a");
  const session = await site.context.newCDPSession(tab);
  await session.send("Storage.clearDataForOrigin", { origin: site.url, storageTypes: "indexeddb" });
  site.answer = (apply) => apply();
  // This cannot be told from a sign-out that the tab has yet to hear of.
  assert.match(await failureOfSend(tab, "b"), /AbortError: The outbox was cleared/);
  await tab.evaluate(() => send("c").then(() => dones.c).then(() => {}));
  assert.match(await tab.evaluate(() => dones.a.catch(String)), /no known outcome/);
  assert.equal(site.applied(), "c");
});

test("Chromium: a full quota rejects a write, and the others still go", inBrowser, async (t) => {
  const site = await setUp(t);
  const blank = await site.context.newPage();
  const session = await site.context.newCDPSession(blank);
  await session.send("Storage.overrideQuotaForOrigin", { origin: site.url, quotaSize: 500_000 });
  const tab = await site.open();
  site.answer = signedOut;
  await tab.evaluate(() => send("a"));
  const failure = await tab.evaluate(() => {
    const noise = () => crypto.getRandomValues(new Uint8Array(50_000)).join("");
    return send(Array.from({ length: 20 }, noise).join("")).catch(({ name }) => name);
  });
  assert.equal(failure, "QuotaExceededError");
  await shows(tab, "a");
  await drain(site, tab);
  assert.equal(site.applied(), "a");
});

// This is what users' browsers hold. Never change the sample: add one for a new version.
test("a database of version 1 opens whole", inBrowser, async (t) => {
  const site = await setUp(t);
  const tab = await site.open();
  const sample = readFileSync(new URL("database_1.json", import.meta.url), "utf8");
  await tab.evaluate(async (text) => {
    await client.close();
    const revive = (_, value) =>
      value?.Uint8Array
        ? Uint8Array.from(atob(value.Uint8Array), (byte) => byte.charCodeAt(0))
        : value;
    const { name, version, stores } = JSON.parse(text, revive);
    indexedDB.deleteDatabase(name);
    const request = indexedDB.open(name, version);
    request.onupgradeneeded = () => {
      for (const [storeName, values] of Object.entries(stores)) {
        const store = request.result.createObjectStore(storeName);
        for (const [key, value] of Object.entries(values)) store.put(value, key);
      }
    };
    await new Promise((resolve) => request.onsuccess = resolve);
    request.result.close();
  }, sample.replaceAll("http://api.test", site.url));
  site.answer = signedOut;
  await tab.reload();
  await shows(tab, "Müller");
  const listed = await tab.evaluate(async () => {
    const [refused, note, upload] = outbox.writes;
    return [refused.state, refused.error.status, note.args, await upload.args.get("file").text()];
  });
  assert.deepEqual(listed, ["refused", 422, "Müller", "abc"]);
  site.answer = (apply) => apply();
  await until(() =>
    tab.evaluate(() => outbox.writes[1] ? outbox.retry(outbox.writes[1].id) : true)
  );
  assert.equal(site.applied(), "Müller");
  assert.match(site.tries.find(({ type }) => type.includes("form")).body, /"a.txt"[^]*abc/);
});
