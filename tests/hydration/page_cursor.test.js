import assert from "node:assert/strict";
import { test } from "node:test";
import { createQuery, dehydrate, hydrate } from "../../mod.ts";
import { CacheHub, tagged } from "../../server.ts";
import { clockedApi, json, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { respond, TRANSPORTS } from "../live/transports.js";

/** A real hub and API on a fake clock, with a server that renders pages and a browser's storage. */
function setup(t, transport = TRANSPORTS.SSE, hubOptions) {
  const versions = { "/a": 0, "/b": 0, "/other": 0, "/untagged": 0 };
  const storage = memoryStorage();
  const site = { versions };
  const api = clockedApi(t, (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/events") return respond(site, request);
    if (request.method === "POST") return json(0, site.writeHeaders);
    const response = json(versions[pathname], { date: new Date().toUTCString() });
    return pathname === "/untagged" ? response : tagged(request, response, [`tag${pathname}`]);
  });
  // After the fake clock, since a hub notes when it started.
  site.hub = new CacheHub(hubOptions);
  const endpoint = transport.inProcess(t, site)("/events");
  return Object.assign(site, {
    api,
    change(path, options) {
      versions[path]++;
      return site.hub.invalidate([`tag${path}`], options);
    },
    /** The API reads since the last call. */
    reads: () =>
      api.requests.splice(0).filter(({ method, path }) => method === "GET" && path in versions)
        .map(({ path }) => path),
    async render(paths = ["/a", "/b"], user) {
      const server = api.client({ user });
      const { cursor } = site.hub;
      await server.preload(paths);
      api.requests.splice(-paths.length);
      const text = dehydrate(server, { cursor });
      await api.pass(10);
      return text;
    },
    client: () => api.client({ storage }),
    connect: (client, trust = true) => client.connect(endpoint, { trust }),
    show: (client, paths = ["/a", "/b"]) => paths.map((path) => watch(client.fetch(path).json())),
    /** A page load: it hydrates, shows `paths`, and connects a little later. */
    async load(text, paths, trust) {
      const client = site.client();
      if (text) hydrate(client, text);
      const views = site.show(client, paths);
      await api.pass(50);
      await site.connect(client, trust);
      await api.pass(4000);
      return { client, views, values: () => views.map(({ values }) => values) };
    },
  });
}

for (const [kind, transport] of Object.entries(TRANSPORTS)) {
  test(`${kind}: a page with a cursor costs no read, and stays current`, async (t) => {
    const site = setup(t, transport);
    const page = await site.load(await site.render());
    assert.deepEqual(site.reads(), []);
    await site.change("/a");
    await site.api.pass(1000);
    assert.deepEqual([site.reads(), page.values()], [["/a"], [[0, 1], [0]]]);
  });

  test(`${kind}: a page that lay in a cache reads just what has changed since`, async (t) => {
    const site = setup(t, transport);
    const text = await site.render();
    await site.change("/a");
    await site.api.pass(60_000);
    const page = await site.load(text);
    assert.deepEqual([site.reads(), page.values()], [["/a"], [[0, 1], [0]]]);
    assert.equal(site.hub.size, 1, "the second stream has been closed");
  });
}

test("a stream that is just at the cursor needs no second one", async (t) => {
  const site = setup(t);
  await site.load(await site.render());
  assert.equal(site.api.count("/events"), 1);
});

test("events for other users, and a pattern, are told apart", async (t) => {
  const site = setup(t);
  const text = await site.render();
  await site.hub.invalidate(["*"], { to: "someone else" });
  await site.hub.invalidate(["t*/b"]);
  await site.api.pass(60_000);
  await site.load(text);
  assert.deepEqual(site.reads(), ["/b"]);
});

test("the browser's older cursor still serves its stored entries", async (t) => {
  const site = setup(t);
  await (await site.load(undefined, ["/a", "/b", "/other"])).client.close();
  await Promise.all([site.change("/a"), site.change("/other")]);
  site.reads();
  const { client, views } = await site.load(await site.render(["/a"]), ["/a"]);
  const values = [...views, ...site.show(client, ["/b", "/other"])].map(({ values }) => values);
  await site.api.pass(1000);
  assert.deepEqual([site.reads(), values], [["/other"], [[1], [0], [0, 1]]]);
});

test("the browser's newer cursor does not vouch for an older page", async (t) => {
  const site = setup(t);
  const text = await site.render();
  await site.change("/a");
  await (await site.load(undefined, ["/other"])).client.close();
  site.reads();
  const page = await site.load(text);
  assert.deepEqual([site.reads(), page.values()], [["/a"], [[0, 1], [0]]]);
});

test("a stream that is already open may be past the cursor", async (t) => {
  const site = setup(t);
  const { client } = await site.load(undefined, []);
  const text = await site.render();
  await site.change("/b");
  await site.api.pass(100);
  hydrate(client, text);
  const [a, b] = site.show(client);
  await site.api.pass(4000);
  assert.deepEqual([site.reads(), a.values, b.values], [["/b"], [0], [0, 1]]);
});

for (const [kind, transport] of Object.entries(TRANSPORTS)) {
  for (const lag of [500, 60_000]) {
    test(`${kind}: a hub that is ${lag} ms behind the client's own hides no change`, async (t) => {
      const site = setup(t, transport);
      const [ahead, behind] = hubsOfOneLog([0, lag]);
      site.hub = ahead;
      const text = await site.render();
      await site.change("/b");
      await site.api.pass(10);
      const client = site.client();
      await site.connect(client);
      await site.api.pass(100);
      site.hub = behind;
      hydrate(client, text);
      const [a, b] = site.show(client);
      await site.api.pass(4000);
      // A hub that catches up in time still spares the read of what has not changed.
      const reads = lag < 2000 ? ["/b"] : ["/a", "/b"];
      assert.deepEqual([site.reads(), a.values, b.values], [reads, [0], [0, 1]]);
    });
  }
}

/** Hubs that share a log, and hear of its events after these delays. */
function hubsOfOneLog(lags) {
  const followers = [];
  let count = 0;
  const backplane = {
    follow(follower) {
      followers.push(follower);
      follower.start("0", []);
    },
    publish(events) {
      const logged = events.map((event) => ({ ...event, id: `${++count}` }));
      followers.forEach((follower, i) => setTimeout(() => follower.deliver(logged), lags[i]));
      return Promise.resolve();
    },
    expects: (id) => Number(id) <= count,
  };
  return lags.map(() => new CacheHub({ backplane }));
}

test("an entry that is shown late answers to what came after the hub's word", async (t) => {
  const site = setup(t);
  const { client } = await site.load(await site.render(["/a", "/b", "/other"]), ["/other"]);
  await site.change("/b");
  await site.api.pass(100);
  const [a, b] = site.show(client);
  await site.api.pass(4000);
  assert.deepEqual([site.reads(), a.values, b.values], [["/b"], [0], [0, 1]]);
});

const DOUBTS = {
  "the hub has restarted": (site) => site.hub = new CacheHub(),
  "the hub has forgotten the cursor": async (site) => {
    for (let i = 0; i < 3; i++) await site.change("/other");
  },
  "the stream is down": (site) => site.isDown = true,
  "the stream does not cover its tags": (site) => site.subscription = { interests: ["tag/b"] },
  "the stream is another user's than the last": async (site) => {
    await (await site.load(undefined, [])).client.close();
    site.subscription = { channels: ["user:2"] };
  },
};

for (const [name, happen] of Object.entries(DOUBTS)) {
  test(`a page is revalidated if ${name}`, async (t) => {
    const site = setup(t, TRANSPORTS.SSE, { history: 2 });
    const text = await site.render(["/a"]);
    site.versions["/a"]++;
    await happen(site);
    assert.deepEqual((await site.load(text, ["/a"])).values(), [[0, 1]]);
  });
}

test("a page is revalidated without trust, without a stream, and where it has no tags", async (t) => {
  const site = setup(t);
  const text = await site.render(["/a", "/untagged"]);
  site.versions["/a"] = site.versions["/untagged"] = 1;
  const alone = site.api.client();
  hydrate(alone, text);
  const [seen] = site.show(alone, ["/a"]);
  assert.deepEqual((await site.load(text, ["/a"], false)).values(), [[0, 1]]);
  assert.deepEqual((await site.load(text, ["/untagged"])).values(), [[0, 1]]);
  assert.deepEqual(seen.values, [0, 1]);
});

const DEMANDS = {
  "client.invalidate": (client) => client.invalidate(["tag/a"]),
  "a write": (client) => client.mutate("/other", { method: "POST" }),
  "a refetch": (client) => {
    const query = createQuery(client, "/a");
    query.subscribe(() => {});
    query.refetch();
  },
};

for (const [name, demand] of Object.entries(DEMANDS)) {
  test(`the hub's word does not stand in for what ${name} asks`, async (t) => {
    const site = setup(t);
    const { client } = await site.load(await site.render(), []);
    site.versions["/a"]++;
    await demand(client);
    const [a] = site.show(client, ["/a"]);
    await site.api.pass(4000);
    assert.equal(a.values.at(-1), 1);
  });
}

test("a write whose event is late still reaches a page from before it", async (t) => {
  const site = setup(t);
  const { client } = await site.load(undefined, []);
  const text = await site.render();
  site.writeHeaders = { "cache-receipt": "r1" };
  site.versions["/a"]++;
  await client.mutate("/other", { method: "POST" });
  await site.api.pass(10);
  hydrate(client, text);
  const [a] = site.show(client, ["/a"]);
  await site.api.pass(500);
  await site.hub.invalidate(["tag/a"], { receipt: "r1" });
  await site.api.pass(4000);
  assert.equal(a.values.at(-1), 1);
});

test("what the hub has confirmed does not mislead a client that has heard more", async (t) => {
  const site = setup(t);
  const ahead = site.client();
  await site.connect(ahead);
  const text = await site.render(["/a"]);
  // The event of this change has yet to reach the other client's stream.
  site.versions["/a"]++;
  await ahead.invalidate(["tag/a"]);
  await site.api.pass(1000);
  await site.load(text, ["/a"]);
  const [view] = site.show(ahead, ["/a"]);
  await site.api.pass(1000);
  assert.equal(view.values.at(-1), 1);
});

test("going back shows the newest value, and a new page its own at once", async (t) => {
  const site = setup(t);
  const first = await site.render(["/a"]);
  const { client, views } = await site.load(first, ["/a"]);
  views[0].stop();
  const visit = async (text) => {
    hydrate(client, text);
    const [seen] = site.show(client, ["/a"]);
    await site.api.pass(300);
    seen.stop();
    return [seen.values, site.reads()];
  };
  await site.change("/a");
  assert.deepEqual(await visit(first), [[0, 1], ["/a"]]);
  assert.deepEqual(await visit(first), [[1], []]);
  await site.change("/a");
  const second = await site.render(["/a"]);
  assert.deepEqual(await visit(second), [[2], []]);
  assert.deepEqual(await visit(first), [[2], []]);
});

test("with no stream, the later of a page and the client's own read shows", async (t) => {
  const site = setup(t);
  const client = site.api.client();
  const early = await site.render(["/a"]);
  await site.api.pass(1000);
  site.versions["/a"] = 1;
  await client.request("/a");
  await site.api.pass(1000);
  site.versions["/a"] = 2;
  hydrate(client, early);
  assert.equal(client.peek("/a"), 1);
  hydrate(client, await site.render(["/a"]));
  assert.equal(client.peek("/a"), 2);
});

test("after clear(), no page of the last user shows again or is vouched for", async (t) => {
  const site = setup(t);
  const [shown, prefetched] = [await site.render(["/a"]), await site.render(["/b"])];
  const { client } = await site.load(shown, []);
  await client.clear();
  await site.api.pass(500);
  site.versions["/a"] = site.versions["/b"] = "next user's";
  hydrate(client, shown);
  hydrate(client, prefetched);
  const [a, b] = site.show(client);
  await site.api.pass(4000);
  assert.deepEqual([a.values, b.values.at(-1)], [["next user's"], "next user's"]);
});

test("after a change of user, only a page that names the new user spares its read", async (t) => {
  const site = setup(t);
  const { client } = await site.load(undefined, []);
  await client.setUser("bob");
  await site.api.pass(4000);
  hydrate(client, await site.render(["/a"], "bob"));
  hydrate(client, await site.render(["/b"]));
  site.show(client);
  await site.api.pass(4000);
  assert.deepEqual(site.reads(), ["/b"]);
});

test("dehydrate adds a cursor to format 1, but not for what was read before it", async (t) => {
  const site = setup(t);
  const text = await site.render();
  const { freshet, cursor } = JSON.parse(text);
  assert.deepEqual([freshet, cursor], [1, site.hub.cursor]);
  const client = site.api.client();
  hydrate(client, text);
  assert.equal(JSON.parse(dehydrate(client, { cursor })).cursor, undefined);
  assert.throws(() => dehydrate(client, { cursor: 7 }), /Cannot dehydrate: cursor must be/);
});

test("whatever the order of pages, changes, reloads and restarts, views end current", async (t) => {
  const site = setup(t, TRANSPORTS.SSE, { history: 6 });
  let seed = 1;
  const pick = (list) => list[(seed = seed * 48271 % 2147483647) % list.length];
  const texts = [await site.render()];
  let client = site.client();
  let connection = await site.connect(client);
  let views = [];
  const steps = [
    () => site.change(pick(["/a", "/b", "/other"])),
    () => site.change(pick(["/a", "/b"])),
    async () => texts.push(await site.render()),
    () => hydrate(client, pick(texts.slice(-4))),
    () => hydrate(client, texts.at(-1)),
    () => views.push(...site.show(client)),
    () => views.splice(0).forEach(({ stop }) => stop()),
    () => site.api.pass(pick([1, 20, 300])),
    async () => {
      connection.close();
      if (pick([true, false, false])) site.hub = new CacheHub({ history: 6 });
      connection = await site.connect(client);
    },
    async () => {
      await client.close();
      views = [];
      client = site.client();
      hydrate(client, pick(texts.slice(-3)));
      connection = await site.connect(client);
    },
  ];
  for (let round = 0; round < 30; round++) {
    for (let step = 0; step < 8; step++) await pick(steps)();
    const shown = site.show(client);
    views.push(...shown);
    await site.api.pass(1000);
    const { "/a": a, "/b": b } = site.versions;
    assert.deepEqual(shown.map(({ values }) => values.at(-1)), [a, b], `round ${round}`);
  }
});
