// What was released keeps working beside the code of today, as it must during a deploy.
import assert from "node:assert/strict";
import { before, describe, test } from "node:test";
import { Redis } from "ioredis";
import * as React from "react";
import { renderToReadableStream } from "react-dom/server";
import { createClient as createRedis } from "redis";
import { headOf, join } from "../hub/listen.js";
import { get, watch } from "../support/api.js";
import { bundle, inBrowser } from "../support/browser.js";
import { startRedis, withRedis } from "../support/redis.js";
import { memoryStorage } from "../support/storage.js";
import { profile, shows } from "../support/tabs.js";
import { until } from "../support/until.js";
import { buildCurrent, buildRelease, missingHistory } from "./release/builds.js";
import { compile, programsOf } from "./release/programs.js";
import { startSite } from "./release/site.js";

/** The commit of each release. Add a line when one is made. */
const RELEASES = [
  "d352d65",
];

const BOTH_WAYS = [["old", "new"], ["new", "old"]];

let current;

/** Connects a page's `client`, and resolves once the stream is open. */
function connectTab(tab, options) {
  return tab.evaluate(async (options) => {
    globalThis.client = freshet.createClient({ name: "ann" });
    globalThis.connection = await client.connect("/events", options);
    await new Promise((resolve) => {
      if (connection.state === "open") resolve();
      connection.onStateChange((state) => state === "open" && resolve());
    });
  }, options);
}

/** Runs on the server and, as text, in the page. `seen.first` is what the page first rendered. */
function application({ createElement, Suspense }, { ClientProvider, useFetch }, client) {
  function Values() {
    const plain = useFetch("/api/a");
    const keyed = useFetch("/api/a", { headers: { "x-echo": "</script>é" } });
    if (globalThis.seen) seen.first ??= `${plain} ${keyed}`;
    return createElement("p", null, `${plain} ${keyed}`);
  }
  const values = createElement(Suspense, { fallback: "loading" }, createElement(Values));
  return createElement(ClientProvider, { client }, values);
}

for (const commit of RELEASES) {
  describe(`release ${commit}`, { skip: missingHistory(commit) }, () => {
    const builds = {};
    before(async () => {
      current ??= buildCurrent();
      [builds.old, builds.new] = await Promise.all([buildRelease(commit), current]);
    });

    test(
      "what its client stored opens whole, with no request under trust",
      inBrowser,
      async (t) => {
        const site = await startSite(t, builds.new.server, builds);
        const { open } = await profile(t);
        const readAll = async () => {
          const json = async (url, init) => (await client.request(url, init)).json();
          const bytes = await client.request("/api/bytes");
          return {
            plain: await json("/api/a?page=é"),
            headers: await json("/api/a", { headers: { "x-echo": "Müller" } }),
            modes: await json("/api/a", { credentials: "include", redirect: "error" }),
            bytes: [bytes.headers.get("x-kind"), ...new Uint8Array(await bytes.arrayBuffer())],
          };
        };

        const oldTab = await open(`${site.url}/old`);
        await connectTab(oldTab, { trust: true });
        const stored = await oldTab.evaluate(readAll);
        assert.deepEqual(stored.bytes, ["bytes", 0, 255, 254, 10]);
        await oldTab.evaluate(async () => {
          for (const url of ["/api/marked", "/api/missed"]) await client.request(url);
          await client.invalidate(["tag/api/marked"]);
          await client.close();
        });
        await oldTab.close();
        await site.change("/api/missed");
        site.requests.length = 0;

        const newTab = await open(`${site.url}/new`);
        await connectTab(newTab, { trust: true });
        assert.deepEqual(await newTab.evaluate(readAll), stored);
        assert.deepEqual(site.requests, []);

        // The validators, the invalidation that was stored, and the cursor that replays the other.
        await newTab.evaluate(() =>
          void [show(client, "/api/marked"), show(client, "/api/missed")]
        );
        await shows(newTab, "/api/missed", 1);
        await until(() => site.requests.length === 2);
        assert.deepEqual(site.requests.sort(), ["200 /api/missed", "304 /api/marked"]);
        assert.deepEqual(await newTab.evaluate(() => seen["/api/missed"]), [0, 1]);
      },
    );

    for (const [clientSide, hubSide] of BOTH_WAYS) {
      test(`the ${clientSide} client works with the ${hubSide} hub`, async (t) => {
        const site = await startSite(t, builds[hubSide].server);
        const storage = memoryStorage();
        async function visit() {
          const client = builds[clientSide].mod.createClient({ baseUrl: site.url, storage });
          t.after(() => client.close());
          const connection = await client.connect("/events", { trust: true });
          await until(() => connection.state === "open");
          return { client, connection };
        }

        const { client, connection } = await visit();
        const seen = watch(client.fetch("/api/a").json());
        await seen.reach(0);
        await site.change("/api/a");
        await seen.reach(1);
        await site.change("/api/a", { to: "ann" });
        await seen.reach(2);
        site.write("/api/a");
        await site.hub.invalidate(["tag/*"]);
        await seen.reach(3);

        const notes = [];
        connection.on("note", (data) => notes.push(data));
        await site.hub.broadcast("note", "for Bob", { to: "bob" });
        await site.hub.broadcast("note", "two\nlines");
        await site.hub.preloadHint(["/api/hinted"]);
        await until(() => client.peek("/api/hinted") === 0);
        assert.deepEqual(notes, ["two\nlines"]);

        // A reload resumes from its cursor, and reads only what changed meanwhile.
        await client.close();
        await site.change("/api/a");
        site.requests.length = 0;
        const { client: reloaded } = await visit();
        assert.equal(await get(reloaded, "/api/hinted"), 0);
        assert.equal(await get(reloaded, "/api/a"), 4);
        await reloaded.invalidate(["tag/api/hinted"]);
        assert.equal(await get(reloaded, "/api/hinted"), 0);
        assert.deepEqual(site.requests, ["200 /api/a", "304 /api/hinted"]);
      });
    }

    for (const [holder, follower] of BOTH_WAYS) {
      test(
        `tabs keep each other current while the ${holder} one holds the stream`,
        inBrowser,
        async (t) => {
          const site = await startSite(t, builds.new.server, builds);
          const { open } = await profile(t);
          const tabs = [];
          for (const version of [holder, follower, holder]) {
            const tab = await open(`${site.url}/${version}`);
            await connectTab(tab);
            await tab.evaluate(() => {
              show(client, "/api/a");
              connection.on("note", (data) => seen.note = [data]);
              client.onEvent(({ type }) => type === "clear" && (seen.clear ??= []).push(true));
            });
            await shows(tab, "/api/a", 0);
            tabs.push(tab);
          }
          const allShow = (name, value) => Promise.all(tabs.map((tab) => shows(tab, name, value)));

          await until(() => site.hub.size === 1);
          await site.change("/api/a");
          await site.hub.broadcast("note", "hello");
          await allShow("/api/a", 1);
          await allShow("note", "hello");

          // The other version takes the stream over.
          await tabs.shift().close();
          await site.change("/api/a");
          await allShow("/api/a", 2);
          await until(() => site.hub.size === 1);

          // The hub announces none of these, so only the tab that acts can tell the other.
          let version = 2;
          for (const tab of tabs) {
            await tab.evaluate(async () => void await client.request("/api/a", { method: "POST" }));
            await allShow("/api/a", ++version);
            site.write("/api/a");
            await tab.evaluate(() => client.invalidate(["tag/*"]));
            await allShow("/api/a", ++version);
          }
          await tabs[0].evaluate(() => client.clear());
          await allShow("clear", true);
        },
      );
    }

    const DRIVERS = {
      async "node-redis"(url) {
        const client = await createRedis({ url }).on("error", () => {}).connect();
        return [client, () => client.destroy()];
      },
      ioredis(url) {
        const client = new Redis(url, { keyPrefix: "prod:" }).on("error", () => {});
        return [client, () => client.disconnect()];
      },
    };
    for (const [driver, connectRedis] of Object.entries(DRIVERS)) {
      test(`old and new hubs share one Redis stream, with ${driver}`, withRedis, async (t) => {
        const redis = await startRedis();
        const cleanups = [redis.close];
        t.after(async () => {
          for (const cleanup of cleanups.reverse()) await cleanup();
        });
        async function startHub(version) {
          const { CacheHub, redisBackplane } = builds[version].server;
          const [client, end] = await connectRedis(redis.url);
          const hub = new CacheHub({ backplane: redisBackplane(client), heartbeat: 50 });
          cleanups.push(end, () => hub.close());
          await until(() => headOf(hub));
          return hub;
        }
        async function storyOf(hub, cursor, length) {
          const stream = join(hub, cursor, { channels: ["ann"] });
          await until(() => stream.story().length >= length);
          await stream.leave();
          return stream.story();
        }

        // The old hub begins the stream, and the new one joins it late.
        const hubs = { old: await startHub("old") };
        const cursor = await headOf(hubs.old);
        await hubs.old.invalidate(["before"]);
        hubs.new = await startHub("new");
        const live = Object.values(hubs).map((hub) => join(hub, undefined, { channels: ["ann"] }));
        for (const stream of live) await stream.verdict();
        for (const [version, hub] of Object.entries(hubs)) {
          await hub.invalidate(["secret"], { to: "bob" });
          await hub.invalidate([`${version}:*`], { to: "ann" });
          await hub.preloadHint([`/${version}`]);
          await hub.broadcast("note", version);
        }
        const sent = (story) => story.filter((line) => /old|new|secret/.test(line));
        for (const stream of live) await until(() => stream.story().includes("note new"));
        assert.equal(sent(live[0].story()).length, 6);
        assert.deepEqual(sent(live[1].story()), sent(live[0].story()));

        // A cursor from either hub resumes on the other.
        const replay = await storyOf(hubs.new, cursor, 2);
        assert.match(replay.join("\n"), /before[^]*resumed/);
        const head = await headOf(hubs.new);
        await hubs.new.invalidate(["after"]);
        await until(() => live[0].story().join().includes("after"));
        assert.match((await storyOf(hubs.old, head, 2)).join("\n"), /after[^]*resumed/);
      });
    }

    test("its dehydrate text hydrates", inBrowser, async (t) => {
      const { mod, react, server } = builds.old;
      const site = await startSite(t, server, builds);
      const client = mod.createClient({ baseUrl: site.url, storage: false });
      t.after(() => client.close());
      const stream = await renderToReadableStream(application(React, react, client));
      await stream.allReady;
      const html = await new Response(stream).text();
      await client.preload(["/api/bytes"]);
      const text = mod.dehydrate(client);

      const tab = await (await profile(t)).open(`${site.url}/new`);
      const script = await bundle(
        `import * as React from "react";
        import { hydrateRoot } from "react-dom/client";
        import { createClient, hydrate } from ${JSON.stringify(builds.new.path("mod"))};
        import * as hooks from ${JSON.stringify(builds.new.path("react"))};
        globalThis.client = createClient();
        hydrate(client, ${JSON.stringify(text)});
        const root = document.body.appendChild(document.createElement("main"));
        root.innerHTML = ${JSON.stringify(html)};
        hydrateRoot(root, (${application})(React, hooks, client), {
          onRecoverableError: (error) => seen.mismatch = error.message,
        });`,
        { format: "iife" },
      );
      site.write("/api/a");
      site.requests.length = 0;
      await tab.addScriptTag({ content: script });
      await until(() => tab.evaluate(() => document.body.innerText.trim() === "1 </script>é"));
      assert.deepEqual(await tab.evaluate(() => seen), { first: "0 </script>é" });

      const bytes = await tab.evaluate(async () => {
        const response = await client.request("/api/bytes");
        return [...new Uint8Array(await response.arrayBuffer())];
      });
      assert.deepEqual(bytes, [0, 255, 254, 10]);
      assert.deepEqual(site.requests.filter((line) => line.endsWith("bytes")), ["304 /api/bytes"]);
    });

    test("TypeScript that was written against its declarations still compiles", async () => {
      const programs = programsOf(builds.old);
      assert.ok(programs.length > 20);
      // If the release's own declarations refuse them too, the fault is in the tools.
      await compile(programs, builds.new, commit).catch(async (error) => {
        await compile(programs, builds.old, commit);
        throw error;
      });
    });
  });
}
