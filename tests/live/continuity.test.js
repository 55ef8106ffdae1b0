import assert from "node:assert/strict";
import { test } from "node:test";
import { CacheHub, tagged } from "../../server.ts";
import { clockedApi, FRESH, get, json, watch } from "../support/api.js";
import { memoryStorage, storedText } from "../support/storage.js";
import { until } from "../support/until.js";
import { respond, TRANSPORTS, useWebSocket } from "./transports.js";

const PATHS = Array.from({ length: 20 }, (_, i) => `/item/${i}`);

function overEach(name, run) {
  for (const [kind, transport] of Object.entries(TRANSPORTS)) {
    test(`${kind}: ${name}`, (t) => run(t, transport));
  }
}

/** A real hub and API on a fake clock. `open()` is a page load, which first closes the last page. */
function setup(t, transport, hubOptions) {
  const versions = {};
  const site = { storage: memoryStorage(), headers: {} };
  const api = clockedApi(t, (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/events") return respond(site, request);
    if (request.method === "POST") return json(0, site.headers);
    const response = json(versions[pathname] ?? 0, site.headers);
    return pathname === "/untagged" ? response : tagged(request, response, [`tag${pathname}`]);
  });
  return Object.assign(site, {
    api,
    endpoint: transport.inProcess(t, site),
    hub: new CacheHub(hubOptions),
    change(path, options) {
      versions[path] = (versions[path] ?? 0) + 1;
      return site.hub.invalidate([`tag${path}`], options);
    },
    /** The API requests since the last call. */
    reads: () =>
      api.requests.splice(0).map(({ path }) => path).filter((path) => !path.startsWith("/events")),
    async open({ trust = true, paths = PATHS, away, endpoint = "/events" } = {}) {
      await site.client?.close();
      await away?.();
      await api.pass(10);
      site.reads();
      site.client = api.client({ storage: site.storage });
      site.views = paths.map((path) => watch(site.client.fetch(path).json()));
      site.connection = await site.client.connect(site.endpoint(endpoint), { trust });
      await api.pass(1000);
      return site.reads();
    },
  });
}

overEach("a change on the server reaches a client over a real socket", async (t, transport) => {
  const hub = new CacheHub();
  let value = 1;
  t.after(() => hub.close());
  const { api, endpoint } = await transport.onLoopback(
    t,
    { hub },
    (request) => tagged(request, json(value), ["new issue, café"]),
  );
  const client = api.client();
  const connection = await client.connect(endpoint("/events"), { trust: true });
  const notes = [];
  connection.on("note", (data) => notes.push(data));
  await new Promise((resolve) => connection.on("reset", resolve));
  const seen = watch(client.fetch("/a").json());
  await seen.reach(1);
  value = 2;
  await hub.invalidate(["new issue, café"]);
  await seen.reach(2);
  await hub.preloadHint(["/b"]);
  await hub.broadcast("note", "two\nlines");
  await until(() => client.peek("/b") && notes[0] === "two\nlines");
  connection.close();
  await until(() => hub.size === 0);
});

overEach(
  "a client resumes over a real socket, and follows a hub that restarts",
  async (t, transport) => {
    const site = { hub: new CacheHub() };
    const values = { "/a": 0, "/b": 0 };
    t.after(() => site.hub.close());
    const { api, endpoint } = await transport.onLoopback(t, site, (request) => {
      const { pathname } = new URL(request.url);
      return tagged(request, json(values[pathname]), [`tag${pathname}`]);
    });
    const client = api.client();
    const connect = async (verdict) => {
      const connection = await client.connect(endpoint("/events"), { trust: true });
      await new Promise((resolve) => connection.on(verdict, resolve));
      return connection;
    };
    const first = await connect("reset");
    const [a, b] = ["/a", "/b"].map((path) => watch(client.fetch(path).json()));
    await Promise.all([a.reach(0), b.reach(0)]);
    first.close();
    values["/a"] = 1;
    await site.hub.invalidate(["tag/a"]);
    await connect("resumed");
    await a.reach(1);
    assert.equal(api.count("/b"), 1);

    await site.hub.close();
    values["/b"] = 1;
    site.hub = new CacheHub();
    await b.reach(1);
  },
);

overEach("a hub that is full costs a waiting client no further reads", async (t, transport) => {
  const site = setup(t, transport, { maxConnections: 0 });
  await site.open({ paths: ["/a"] });
  await site.api.pass(60_000);
  assert.deepEqual(site.reads(), []);
});

overEach(
  "a link that goes silent is replaced, and one with heartbeats is kept",
  async (t, transport) => {
    const site = setup(t, transport);
    await site.open({ paths: ["/a"] });
    const states = [];
    site.connection.onStateChange((state) => states.push(state));
    await site.api.pass(60_000);
    assert.ok(!states.includes("connecting"));
    // The old hub's heartbeat is the timer that is due first.
    const [due] = [...site.api.clock.timers.values()].sort((a, b) => a.callAt - b.callAt);
    clearTimeout(due.id);
    site.hub = new CacheHub();
    await site.change("/a");
    await site.api.pass(20_000);
    assert.equal(site.views[0].values.at(-1), 1);
  },
);

overEach(
  "with trust, a reload of 20 reads makes no request, and after one change, one",
  async (t, transport) => {
    const site = setup(t, transport);
    await site.open();
    assert.deepEqual(await site.open(), []);
    assert.ok(site.views.every(({ values }) => values.join() === "0"));
    assert.deepEqual(await site.open({ away: () => site.change("/item/7") }), ["/item/7"]);
    assert.deepEqual(site.views[7].values, [0, 1]);
    assert.deepEqual(await site.open(), []);
  },
);

overEach("without trust, a reload revalidates each read once", async (t, transport) => {
  const site = setup(t, transport);
  await site.open({ trust: false });
  assert.deepEqual((await site.open({ trust: false })).sort(), PATHS.toSorted());
});

overEach(
  "after a resume only what changed is read again, with or without trust",
  async (t, transport) => {
    const site = setup(t, transport);
    await site.open({ trust: false });
    site.connection.close();
    await site.change("/item/3");
    await site.client.connect(site.endpoint("/events"));
    await site.api.pass(1000);
    assert.deepEqual([site.reads(), site.views[3].values], [["/item/3"], [0, 1]]);
  },
);

overEach(
  "an invalidation heard on one page counts against an entry that only a later page reads",
  async (t, transport) => {
    const site = setup(t, transport);
    await site.open();
    await site.open({ paths: [] });
    await site.change("/item/3");
    await site.api.pass();
    assert.deepEqual(await site.open(), ["/item/3"]);
  },
);

overEach("the cursor is never stored ahead of its invalidations", async (t, transport) => {
  const site = setup(t, transport);
  await site.open();
  await site.open({ paths: [] });
  // The page dies before storage hears of the change.
  site.storage.before = () => new Promise(() => {});
  await site.change("/item/3");
  await site.api.pass(1000);
  site.connection.close();
  site.client = undefined;
  site.storage.before = () => {};
  assert.deepEqual(await site.open(), ["/item/3"]);
});

for (
  const [name, away] of Object.entries({
    "history that is gone": async (site) => {
      for (let i = 0; i < 20; i++) await site.change("/other");
    },
    "a restart of the hub": (site) => site.hub.close().then(() => site.hub = new CacheHub()),
    "a change of channels": (site) => site.subscription = { channels: ["staff"] },
    "a stream that is down": (site) => site.isDown = true,
  })
) {
  overEach(`after ${name} every read is revalidated, trust or not`, async (t, transport) => {
    const site = setup(t, transport, { history: 5 });
    await site.open();
    assert.deepEqual((await site.open({ away: () => away(site) })).sort(), PATHS.toSorted());
  });
}

overEach(
  "trust covers neither untagged entries nor tags outside the stream's interests",
  async (t, transport) => {
    const site = setup(t, transport);
    site.subscription = { interests: ["tag/item/*"] };
    const paths = ["/item/1", "/other", "/untagged"];
    await site.open({ paths });
    assert.deepEqual((await site.open({ paths })).sort(), ["/other", "/untagged"]);
  },
);

overEach(
  "trust overrides a response's no-cache, but not the reader's, and ends with the stream",
  async (t, transport) => {
    const site = setup(t, transport);
    site.headers = { "cache-control": "no-cache" };
    await site.open({ paths: ["/a"] });
    assert.deepEqual([await site.open({ paths: ["/a"] }), site.views[0].values], [[], [0]]);
    await get(site.client, "/a", { cache: "no-cache" });
    assert.deepEqual(site.reads(), ["/a"]);
    site.isDown = true;
    await site.hub.close();
    await site.api.pass();
    await get(site.client, "/a");
    assert.deepEqual(site.reads(), ["/a"]);
  },
);

overEach(
  "a write that does not say what it changed is not left to the stream",
  async (t, transport) => {
    const site = setup(t, transport);
    await site.open({ paths: ["/a"] });
    await site.client.mutate("/rpc", { invalidates: ["other"] });
    await get(site.client, "/a");
    assert.deepEqual(site.reads(), ["/rpc"]);
    await site.client.mutate("/rpc", {});
    await get(site.client, "/a");
    await get(site.client, "/a");
    assert.deepEqual(site.reads(), ["/rpc", "/a"]);
  },
);

overEach("clear() opens the stream anew, for whoever is signed in now", async (t, transport) => {
  const site = setup(t, transport);
  site.subscription = { channels: ["ann"] };
  await site.open({ paths: ["/a"] });
  site.subscription = { channels: ["bo"] };
  await site.client.clear();
  await site.api.pass(1000);
  assert.equal(site.hub.size, 1);
  const notes = [];
  site.connection.on("note", (data) => notes.push(data));
  for (const to of ["ann", "bo"]) await site.hub.broadcast("note", to, { to });
  await site.change("/a", { to: "bo" });
  await site.api.pass(1000);
  assert.deepEqual([notes, site.views[0].values.at(-1)], [["bo"], 1]);
});

overEach(
  "a token in the endpoint's query is not stored, and may change between pages",
  async (t, transport) => {
    const site = setup(t, transport);
    await site.open({ endpoint: "/events?token=hush" });
    assert.deepEqual(await site.open({ endpoint: "/events?token=shush" }), []);
    assert.doesNotMatch(storedText(site.storage), /hush/);
  },
);

overEach(
  "storage that never answers does not keep the stream from opening",
  async (t, transport) => {
    const hub = new CacheHub();
    let value = 1;
    const api = clockedApi(
      t,
      (request) => request.url.endsWith("/events") ? hub.respond(request) : json(value, FRESH),
    );
    const storage = memoryStorage();
    storage.before = () => new Promise(() => {});
    const client = api.client({ storage });
    await client.connect(transport.inProcess(t, { hub })("/events"));
    const seen = watch(client.fetch("/a").json());
    await api.pass(5000);
    value = 2;
    await hub.invalidate(["/a"]);
    await api.pass(1000);
    assert.equal(seen.values.at(-1), 2);
  },
);

for (const [name, outage] of [["is still behind", 1000], ["has caught up", 20_000]]) {
  overEach(
    `another client's cursor hides no change if the clock was set back and ${name}`,
    async (t, transport) => {
      const site = setup(t, transport);
      const { api } = site;
      await site.open({ paths: ["/a"] });
      site.connection.close();
      api.clock.setSystemTime(api.clock.now - 10_000);
      // It finds no journal, so nothing tells it how late the first client believes it to be.
      await site.storage.delete("freshet:default");
      const other = api.client({ storage: site.storage });
      await other.connect(site.endpoint("/events"));
      await api.pass(1000);
      await site.change("/a");
      await api.pass(outage);
      await site.client.connect(site.endpoint("/events"), { trust: true });
      await api.pass(1000);
      assert.equal(site.views[0].values.at(-1), 1);
    },
  );
}

overEach(
  "another client's cursor hides no change if the clock went back only a little",
  async (t, transport) => {
    const site = setup(t, transport);
    const { api } = site;
    await site.open({ paths: [] });
    site.connection.close();
    const other = api.client({ storage: site.storage });
    await other.connect(site.endpoint("/events"));
    await api.pass(1000);
    // Its entry is slow to be stored, so the other client does not learn how late it was read.
    site.client.onEvent(({ type }) => {
      if (type !== "response") return;
      site.storage.before = () => {
        site.storage.before = () => {};
        return new Promise((resolve) => setTimeout(resolve, 500));
      };
    });
    const view = watch(site.client.fetch("/a").json());
    await api.pass(20);
    api.clock.setSystemTime(api.clock.now - 100);
    await site.change("/a");
    await api.pass(1000);
    await site.client.connect(site.endpoint("/events"), { trust: true });
    await api.pass(1000);
    assert.deepEqual(view.values, [0, 1]);
  },
);

/** Between two pages `away` runs, the clock goes back and /a changes. Then the journal catches up. */
async function missChangeWithClockBack(site, away) {
  const { api } = site;
  await site.open({
    paths: [],
    async away() {
      await away();
      api.clock.setSystemTime(api.clock.now - 10_000);
      await site.change("/a");
    },
  });
  await api.pass(20_000);
  await site.change("/b");
  await api.pass(1000);
}

overEach(
  "a new journal vouches for no entry of a lost one, though the clock was set back",
  async (t, transport) => {
    const site = setup(t, transport);
    await site.open({ paths: ["/a"] });
    await missChangeWithClockBack(site, async () => {
      await (await site.storage.open("freshet:default")).delete("https://freshet.invalid/");
    });
    assert.equal(await get(site.client, "/a"), 1);
  },
);

overEach(
  "while the clock is behind, a mark counts against an entry stored at the same position",
  async (t, transport) => {
    const site = setup(t, transport);
    const { api } = site;
    await site.open({ paths: [] });
    api.clock.setSystemTime(api.clock.now - 10_000);
    const other = api.client({ storage: site.storage });
    await get(other, "/b");
    await other.invalidate(["elsewhere"]);
    await get(other, "/a");
    await api.pass(1000);
    await site.change("/a");
    await api.pass(1000);
    assert.equal(await get(site.client, "/a"), 1);
  },
);

overEach(
  "an entry stored while the journal could not be is not vouched for later",
  async (t, transport) => {
    const site = setup(t, transport, { history: 0 });
    const { api, storage } = site;
    await site.open({ paths: [] });
    storage.before = (operation, url) => {
      if (operation !== "match" && url === "https://freshet.invalid/") {
        throw new Error(
          "Disk error",
        );
      }
    };
    await site.change("/b");
    await api.pass(1000);
    await get(site.client, "/a");
    await api.pass(1000);
    await missChangeWithClockBack(site, () => {
      storage.before = () => {};
    });
    assert.equal(await get(site.client, "/a"), 1);
  },
);

overEach(
  "a read that began before the stream is repeated only if it has changed",
  async (t, transport) => {
    const site = setup(t, transport);
    await site.api.pass(1000);
    const client = site.api.client();
    const views = ["/a", "/b"].map((path) => watch(client.fetch(path).json()));
    await site.api.pass(100);
    await site.change("/b");
    await site.api.pass(100);
    await client.connect(site.endpoint("/events"));
    await site.api.pass(1000);
    assert.deepEqual([site.reads(), views[1].values], [["/a", "/b", "/b"], [0, 1]]);
  },
);

overEach("a write with a receipt is read back once", async (t, transport) => {
  const site = setup(t, transport);
  await site.open({ paths: ["/a"] });
  site.headers = { "cache-receipt": "r1" };
  await site.client.mutate("/rpc", { invalidates: ["tag/a"] });
  await site.api.pass(100);
  await site.hub.invalidate(["tag/a"], { receipt: "r1" });
  await site.api.pass(1000);
  assert.deepEqual(site.reads(), ["/rpc", "/a"]);
});

test("on a runtime with no WebSocket, connect says so", async (t) => {
  useWebSocket(t, undefined);
  const client = clockedApi(t, () => json(0)).client();
  await assert.rejects(client.connect("wss://api.test/events"), /runtime has no WebSocket/);
});
