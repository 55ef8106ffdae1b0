import assert from "node:assert/strict";
import { test } from "node:test";
import { z } from "zod";
import {
  createClient,
  createQuery,
  defineQuery,
  dehydrate,
  hydrate,
  loadQuery,
} from "../../mod.ts";
import { clockedApi, FRESH, json } from "../support/api.js";
import { deferred, until } from "../support/until.js";
import { follow, valuesApi } from "./support.js";

const asFunction = defineQuery("a", ({ json }) => json("/a"));
const INPUTS = { "a URL": "/a", "a function": asFunction };

/** Makes this runtime count as a browser until the test ends. */
function inPage(t) {
  globalThis.window = globalThis;
  t.after(() => delete globalThis.window);
}

const LOADERS = {
  "preload": [(client) => client.preload(["/a"]), "/a"],
  "request": [(client) => client.request("/a"), "/a"],
  "loadQuery of a URL": [(client) => loadQuery(client, "/a"), "/a"],
  "loadQuery of a function": [(client) => loadQuery(client, asFunction), asFunction],
};

for (const [name, [load, input]] of Object.entries(LOADERS)) {
  for (const cacheControl of ["max-age=0", "no-cache", "no-store"]) {
    test(`a page that mounts after ${name} reads nothing again, under ${cacheControl}`, async (t) => {
      inPage(t);
      const api = clockedApi(t, (_request, n) => json(n, { "cache-control": cacheControl }));
      const client = api.client();
      await load(client);
      await api.pass(2000);
      const page = follow(t, client, input);
      assert.deepEqual([page.states[0].data, page.states[0].fetching], [1, false]);
      await api.pass(10_000);
      assert.equal(api.requests.length, 1);

      client.invalidate(["/a"]);
      await api.pass(1000);
      assert.equal(page.query.state.data, 2);
      page.stop();
      await api.pass(1);
      follow(t, client, input);
      await api.pass(1000);
      assert.equal(api.requests.length, 3);
    });
  }
}

test("a no-store response is for one page that mounts soon, and for no other reader", async (t) => {
  const api = clockedApi(t, (_request, n) => json(n, { "cache-control": "no-store" }));
  const client = api.client();
  const shown = () => createQuery(client, "/a").state.data;
  await client.request("/a");
  assert.deepEqual([client.peek("/a"), await (await client.request("/a")).json()], [undefined, 2]);
  await api.pass(6000);
  assert.equal(shown(), undefined);
  for (const end of [() => client.invalidate(["/a"]), () => client.clear()]) {
    await client.request("/a");
    await end();
    assert.equal(shown(), undefined);
  }
});

for (const [name, input] of Object.entries(INPUTS)) {
  test(`for ${name}, a loader gets held data at once, unless it was invalidated`, async (t) => {
    inPage(t);
    const api = clockedApi(t, (_request, n) => json(n));
    const client = api.client({ retry: 0 });
    assert.equal(await loadQuery(client, input), 1);
    await api.pass(6000);
    assert.equal(await loadQuery(client, input), 1);
    await api.pass(100);
    assert.equal(await loadQuery(client, input), 2);
    await client.invalidate(["/a"]);
    assert.equal(await loadQuery(client, input, { select: (n) => -n }), -3);
    await client.invalidate(["/a"]);
    api.handler = () => Promise.reject(new Error("offline"));
    assert.equal(await loadQuery(client, input), 3);
  });

  test(`for ${name}, a loader throws, and the failure is not kept for the next`, async (t) => {
    const api = await valuesApi(t, {});
    const client = api.client();
    await assert.rejects(loadQuery(client, input), { name: "HttpError", status: 404 });
    api.values["/a"] = 1;
    await follow(t, client, input).reach(1);
  });

  test(`for ${name}, a loader ends with its signal or a change of user`, async (t) => {
    const api = await valuesApi(t, {});
    const answer = deferred();
    api.intercept = () => answer.promise;
    t.after(() => answer.resolve(json(1)));
    const client = api.client({ user: "ann" });
    const navigation = new AbortController();
    const aborted = loadQuery(client, input, { signal: navigation.signal });
    const other = loadQuery(client, input).catch((error) => error.name);
    await until(() => api.requests.length);
    navigation.abort(new Error("left"));
    await assert.rejects(aborted, /left/);
    await client.setUser("bob");
    assert.equal(await other, "AbortError");
    answer.resolve(json(1));
  });

  test(`for ${name}, what a server has loaded hydrates with no wait, no-store too`, async (t) => {
    const api = await valuesApi(t, { "/a": 1 }, { "cache-control": "no-store" });
    const server = api.client();
    await loadQuery(server, input);
    inPage(t);
    const client = api.client({ fetch: () => new Promise(() => {}) });
    hydrate(client, dehydrate(server));
    assert.equal(await loadQuery(client, input), 1);
    assert.equal(createQuery(client, input).state.data, 1);
  });
}

test("a cached response that a loader cannot use is read again", async (t) => {
  const strict = defineQuery("a", async ({ json }) => (await json("/a")).toFixed());
  for (const [input, options] of [[strict], ["/a", { schema: z.number().transform(String) }]]) {
    const api = await valuesApi(t, { "/a": null }, FRESH);
    const client = api.client();
    await assert.rejects(loadQuery(client, input, options));
    api.values["/a"] = 7;
    assert.equal(await loadQuery(client, input, options), "7");
    assert.equal(api.requests.length, 2);
  }
});

test("a store that a server renders asks nothing, and shows what was hydrated for a path", async (t) => {
  const api = clockedApi(t, () => json([{ id: 1 }]));
  const source = api.client();
  await source.preload(["/a"]);
  const withoutBase = createClient({ storage: false, fetch: api.answer });
  const withBase = api.client();
  t.after(() => withoutBase.close());
  for (const client of [withoutBase, withBase]) {
    hydrate(client, dehydrate(source));
    const rendered = ["/a", "/b", asFunction].map((input) => {
      let state;
      createQuery(client, input).subscribe((next) => state = next)();
      return state.data ?? state.status;
    });
    assert.deepEqual(rendered, [[{ id: 1 }], "loading", "loading"]);
  }
  await api.pass(20_000);
  assert.equal(api.requests.length, 1);

  const program = follow(t, withoutBase, "/b");
  await api.pass(1);
  assert.match(program.query.state.error.message, /Cannot resolve \/b/);
});
