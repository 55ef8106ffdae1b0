// The options that an application sets once, on its client.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  createClient,
  createOutbox,
  createPages,
  createQuery,
  defineQuery,
  dehydrate,
  HttpError,
  hydrate,
} from "../../mod.ts";
import { CacheHub, tagged } from "../../server.ts";
import { captureLog, clockedApi, get, json, realApi, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { until } from "../support/until.js";

const pathsOf = (api) => api.requests.map(({ path }) => path);

/** Subscribes to a query, lets time pass, and gives a function that leaves. */
async function mount(api, client, options, input = "/a") {
  const query = createQuery(client, input, options);
  const stop = query.subscribe(() => {});
  await api.pass(1500);
  return { query, leave: () => (stop(), api.pass(6000)) };
}

function captureWarnings(t) {
  const warnings = [];
  const { warn } = console;
  console.warn = (message) => warnings.push(message);
  t.after(() => console.warn = warn);
  return warnings;
}

for (const cacheControl of ["", "no-cache", "max-age=0, must-revalidate"]) {
  test(`within staleTime a mount asks nothing, under "${cacheControl}"`, async (t) => {
    const api = clockedApi(t, (_, n) => json(n, { "cache-control": cacheControl }));
    const client = api.client({ staleTime: 60_000 });
    await (await mount(api, client)).leave();
    const { status, data, stale } = createQuery(client, "/a").state;
    assert.deepEqual([status, data, stale], ["success", 1, false]);
    await (await mount(api, client)).leave();
    assert.equal(api.requests.length, 1);

    await api.pass(45_000);
    assert.equal((await mount(api, client)).query.state.data, 2);
  });
}

test("an invalidation, a refetch and a read's own staleTime override the client's", async (t) => {
  const api = clockedApi(t, (_, n) => json(n));
  const client = api.client({ staleTime: Infinity });
  await (await mount(api, client)).leave();
  await client.invalidate(["/a"]);
  const { query } = await mount(api, client);
  assert.equal(query.state.data, 2);
  assert.equal(await query.refetch(), 3);
  await api.pass(1500);
  assert.equal((await mount(api, client, { staleTime: 0 })).query.state.data, 4);
});

test("staleTime covers pages and functions, and neither a failure nor a reload", async (t) => {
  const api = clockedApi(
    t,
    ({ url }, n) => json([{ id: n }], {}, url.endsWith("/bad") ? 404 : 200),
  );
  const storage = memoryStorage();
  const client = api.client({ storage });
  const options = { staleTime: Infinity };
  const definition = defineQuery(["b"], ({ json }) => json("/b"), options);
  for (let round = 0; round < 2; round++) {
    const stop = createPages(client, "/a", options).subscribe(() => {});
    await (await mount(api, client, {}, definition)).leave();
    await (await mount(api, client, options, "/bad")).leave();
    stop();
    await api.pass(10);
  }
  assert.deepEqual(pathsOf(api).sort(), ["/a", "/b", "/bad", "/bad"]);
  await client.close();
  await mount(api, api.client({ storage, ...options }));
  await until(async () => (await api.pass(10), api.count("/a") === 2));
});

for (const where of ["client", "read"]) {
  test(`retry: false on the ${where} stops every further try, until an invalidation`, async (t) => {
    captureLog(t);
    const answers = [() => json({}, {}, 500), () => json({}, {}, 503), () => new Response("{")];
    answers.push(() => Promise.reject(new TypeError("offline")));
    const api = clockedApi(t, ({ url }) => answers[url.at(-1)]());
    const options = { retry: false };
    const client = api.client(where === "client" ? options : {});
    for (const index in answers) {
      const { query } = await mount(api, client, where === "read" ? options : {}, `/${index}`);
      assert.equal(query.state.status, "error");
    }
    await api.pass(120_000);
    assert.equal(api.requests.length, 4);
    await client.invalidate(["*"]);
    await api.pass(120_000);
    assert.equal(api.requests.length, 8);
  });
}

test("a read may ask for more tries than its client", async (t) => {
  const api = clockedApi(t, (_, n) => json(n, {}, n < 3 ? 503 : 200));
  const { query } = await mount(api, api.client({ retry: false }), { retry: 2 });
  assert.equal(query.state.data, 3);
});

test("onError hears each failed read once, however often it is tried", async (t) => {
  captureLog(t);
  let answer = () => json({ message: "Down" }, {}, 503);
  const api = clockedApi(t, () => answer());
  const errors = [];
  const client = api.client({ onError: (error) => errors.push(error) });
  createQuery(client, "/a").subscribe(() => {});
  const { query } = await mount(api, client);
  watch(client.fetch("/b").json());
  await api.pass(60_000);
  assert.ok(api.requests.length > 8);
  assert.ok(errors.every((error) => error instanceof HttpError));
  assert.deepEqual(await errors[0].response.json(), { message: "Down" });
  assert.equal(errors.length, 2);

  for (const failure of [() => new Response("{"), () => Promise.reject(new TypeError("offline"))]) {
    answer = () => json(1);
    await api.pass(120_000);
    assert.equal(query.state.error, undefined);
    errors.length = 0;
    answer = failure;
    await client.invalidate(["/a"]);
    await api.pass(60_000);
    assert.equal(errors.length, 1);
  }
});

test("onError hears of no success, abort, own deletion or preload, and may throw", async (t) => {
  const logged = captureLog(t);
  let isDeleted = false;
  const api = clockedApi(t, ({ method, url }) => {
    isDeleted ||= method === "DELETE";
    if (url.endsWith("/forbidden")) return json({}, {}, 403);
    return json(1, {}, isDeleted && method === "GET" ? 404 : 200);
  });
  const errors = [];
  const client = api.client({
    onError(error) {
      errors.push(error);
      throw new Error("no toast");
    },
  });
  await mount(api, client);
  await assert.rejects(client.request("/b", { signal: AbortSignal.abort() }));
  await Promise.all([client.mutate("/a", { method: "DELETE" }), api.pass(500)]);
  await client.preload(["/forbidden"]);
  await api.pass(500);
  assert.deepEqual(errors, []);
  const { query } = await mount(api, client, {}, "/forbidden");
  assert.deepEqual([errors.length, query.state.status, logged.length], [1, "error", 1]);
});

for (const status of [403, 500, 503]) {
  test(`a preload that gets ${status} is one error event`, async (t) => {
    const api = clockedApi(t, () => json({}, {}, status));
    const client = api.client();
    const errors = [];
    client.onEvent(({ type, error }) => type === "error" && errors.push(error));
    await client.preload(["/a"]);
    await api.pass(60_000);
    assert.deepEqual(errors.map((error) => error.response.status), [status]);
  });
}

const hasModes = {
  skip: new Request("http://api.test", { credentials: "omit" }).credentials !== "omit" &&
    "this runtime's Request has no credentials mode",
};

test("credentials is the default of every request, the stream's too", hasModes, async (t) => {
  const hub = new CacheHub();
  t.after(() => hub.close());
  const api = await realApi(
    t,
    (request) => request.url.endsWith("/events") ? hub.respond(request) : json(1),
  );
  const modes = {};
  const client = api.client({
    credentials: "omit",
    fetch(request) {
      modes[new URL(request.url).pathname] = request.credentials;
      return fetch(request);
    },
  });
  await client.connect("/events");
  await client.preload(["/preload"]);
  await client.request(new Request(`${api.url}/request`));
  await client.mutate("/write", {});
  const outbox = createOutbox(client, { add: () => ({ url: "/queued" }) });
  await (await outbox.send("add")).done;
  await until(() => modes["/events"]);
  assert.deepEqual(Object.values(modes), Array(5).fill("omit"));

  // The default is no part of a key, and a request's own mode is.
  assert.equal(client.peek("/preload", { credentials: "omit" }), 1);
  assert.equal(client.peek("/preload", { credentials: "include" }), undefined);
  await client.request("/own", { credentials: "include" });
  await client.mutate("/own-write", { credentials: "include" });
  assert.deepEqual([modes["/own"], modes["/own-write"]], ["include", "include"]);
});

test("prefix goes before each relative URL, and before paths in invalidations and updates", async (t) => {
  let version = 1;
  const api = await realApi(t, (request) => {
    if (request.method === "POST") version++;
    return tagged(request, json({ version }), ["all"]);
  });
  for (const options of [{ prefix: "/api/" }, { baseUrl: undefined, prefix: `${api.url}/api` }]) {
    api.requests.length = 0;
    const client = api.client(options);
    for (const url of [`${api.url}/teams`, "/teams", "teams", "", "?page=2", "/api/teams"]) {
      await get(client, url);
    }
    const expected = [
      "/teams",
      "/api/teams",
      "/api/teams",
      "/api",
      "/api?page=2",
      "/api/api/teams",
    ];
    assert.deepEqual(pathsOf(api), expected);

    const seen = watch(client.fetch("/users?page=1").json());
    await seen.reach({ version });
    await client.mutate("/jobs", { invalidates: ["/users*"] });
    await seen.reach({ version });
    for (const target of [{ match: "/users*" }, { request: "/users?page=1" }]) {
      const write = client.mutate("/jobs", { optimistic: [{ ...target, update: () => "soon" }] });
      assert.equal(client.peek("/users?page=1"), "soon");
      await write;
      await seen.reach({ version });
    }
    assert.equal(api.count("/api/jobs"), 3);
    seen.stop();
  }
});

test("what a server with one prefix has read is hydrated under another", async (t) => {
  const api = await realApi(t, () => json("teams"));
  const server = api.client({ prefix: `${api.url}/api` });
  await get(server, "/teams");
  const browser = createClient({ baseUrl: "https://app.test", prefix: "/api", storage: false });
  t.after(browser.close);
  hydrate(browser, dehydrate(server));
  assert.equal(browser.peek("/teams"), "teams");
});

test("a URL that leaves the path of baseUrl gives one warning that names prefix", async (t) => {
  const warnings = captureWarnings(t);
  const api = await realApi(t, () => json(1));
  const client = api.client({ baseUrl: `${api.url}/api` });
  await get(client, "/api/teams");
  await get(client, `${api.url}/health`);
  await get(api.client({ baseUrl: `${api.url}/api/` }), "teams");
  assert.deepEqual(warnings, []);
  await get(client, "/teams");
  await get(client, "/users");
  assert.deepEqual(pathsOf(api).slice(-2), ["/teams", "/users"]);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /\/teams.*prefix/);
});

test("a bad default gives an error that names it", () => {
  const bad = {
    staleTime: -1,
    retry: true,
    prefix: "/api?key=1",
    credentials: "always",
    refreshOnFocus: "yes",
    onError: {},
  };
  for (const [name, value] of Object.entries(bad)) {
    assert.throws(() => createClient({ [name]: value }), new RegExp(`${name} must be`));
  }
  const client = createClient({ baseUrl: "http://api.test", storage: false });
  assert.throws(() => client.fetch("/a", { staleTime: "1s" }), /staleTime must be/);
});
