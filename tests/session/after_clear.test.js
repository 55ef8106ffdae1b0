import assert from "node:assert/strict";
import { test } from "node:test";
import { createPages, createQuery } from "../../mod.ts";
import { clockedApi, FRESH, get, json, watch } from "../support/api.js";
import { memoryStorage, storedText } from "../support/storage.js";
import { rawStream } from "../support/stream.js";
import { cookieApi } from "./support.js";

/** Ann's client has been cleared, an observer of hers remains, and the cookie is now Bob's. */
async function signedOut(t) {
  const streams = [];
  const api = clockedApi(t, (request) => {
    if (!request.url.endsWith("/events")) return json(`I am ${api.user}`, FRESH);
    streams.push(rawStream(request));
    return streams.at(-1).response;
  });
  api.user = "Ann";
  const storage = memoryStorage();
  const client = api.client({ storage, name: "ann" });
  await client.connect("/events");
  const old = watch(client.fetch("/me").json());
  await api.pass(1000);
  await client.clear();
  api.user = "Bob";
  await api.pass(1000);
  return { api, storage, client, old, stream: streams.at(-1) };
}

const WAKERS = {
  "an invalidation": ({ client }) => client.invalidate(["*"]),
  "a write": ({ client }) => client.mutate("/me"),
  "the stream's reset": ({ stream }) => stream.send("event: reset\nid: 1\ndata: {}\n\n"),
  "the stream's invalidation": ({ stream }) => stream.send("event: invalidate\ndata: /me\n\n"),
};

for (const [name, wake] of Object.entries(WAKERS)) {
  test(`what an observer from before clear() reads on ${name} is never stored`, async (t) => {
    const scene = await signedOut(t);
    const { api, storage, client, old } = scene;
    wake(scene);
    await api.pass(5000);
    old.stop();
    await client.close();
    assert.doesNotMatch(storedText(storage), /I am Bob/);
    api.user = "Ann";
    assert.equal(await get(api.client({ storage, name: "ann" }), "/me"), "I am Ann");
  });
}

test("nor is it stored if that observer leaves before the answer comes", async (t) => {
  const { api, storage, client, old } = await signedOut(t);
  const gate = api.hold();
  client.invalidate(["*"]);
  await api.pass(1000);
  old.stop();
  gate.release();
  await api.pass(1000);
  await client.close();
  assert.doesNotMatch(storedText(storage), /I am Bob/);
});

test("nor is it given to the next reader of that client", async (t) => {
  const { api, client, old } = await signedOut(t);
  client.invalidate(["*"]);
  await api.pass(1000);
  old.stop();
  api.user = "Ann";
  assert.equal(await get(client, "/me"), "I am Ann");
});

test("what is first read after clear() is stored as ever", async (t) => {
  const { api, storage, client, old } = await signedOut(t);
  old.stop();
  await get(client, "/me");
  await api.pass(1000);
  assert.match(storedText(storage), /I am Bob/);
});

test("a key that a view showed at clear() is not stored again by that client", async (t) => {
  const api = clockedApi(t, () => json(`I am ${api.user}`, FRESH));
  api.user = "Ann";
  const storage = memoryStorage();
  const client = api.client({ storage, name: "ann" });
  t.after(createQuery(client, "/me").subscribe(() => {}));
  await api.pass(1000);
  assert.match(storedText(storage), /I am Ann/);

  await client.clear();
  api.user = "Bob";
  assert.equal(await get(client, "/me"), "I am Bob");
  await get(client, "/other");
  await api.pass(1000);
  const urls = storage.records().map(({ url }) => decodeURIComponent(url)).join();
  assert.match(urls, /\/other/);
  assert.doesNotMatch(urls, /\/me/);
});

const NEW_READS = {
  "a paged list's next page": (client) => {
    const pages = createPages(client, "/list");
    return [pages, () => pages.loadMore()];
  },
  "a query's next input": (client) => {
    const query = createQuery(client, "/a");
    return [query, () => query.update("/b")];
  },
  "a view that mounts under it": (client) => [
    createQuery(client, "/a"),
    () => createQuery(client, "/child").subscribe(() => {}),
  ],
};

for (const [name, make] of Object.entries(NEW_READS)) {
  test(`when a view outlives clear(), ${name} is not stored`, async (t) => {
    const api = cookieApi(t);
    const client = api.open({ name: "ann" });
    const [view, readMore] = make(client);
    t.after(view.subscribe(() => {}));
    await api.pass(1000);
    await client.clear();
    api.cookie = "bob";
    await api.pass(1000);
    const before = api.requests.length;
    readMore();
    await api.pass(1000);
    assert.ok(api.requests.length > before);
    assert.doesNotMatch(storedText(api.storage), /bob/);
  });
}

test("when a stream outlives clear(), what it hints at is not stored", async (t) => {
  const api = cookieApi(t);
  const client = api.open({ name: "ann" });
  await client.connect("/events");
  await api.pass(1000);
  api.cookie = "bob";
  await client.clear();
  await api.pass(1000);
  api.hub.preloadHint(["/a"]);
  await api.pass(1000);
  assert.equal(api.count("/a"), 1);
  assert.doesNotMatch(storedText(api.storage), /of bob/);
});
