import assert from "node:assert/strict";
import { test } from "node:test";
import { createSSRApp, effectScope, h, nextTick, reactive, ref, toRaw } from "vue";
import { renderToString } from "vue/server-renderer";
import { z } from "zod";
import { createOutbox, defineQuery } from "../../mod.ts";
import {
  clientPlugin,
  useClient,
  useConnection,
  useOutbox,
  usePages,
  useQuery,
} from "../../vue.ts";
import { captureWarnings } from "../query/support.js";
import { json, realApi } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { until } from "../support/until.js";

const pathOf = ({ url }) => new URL(url).pathname;

/** Runs composables as a page would. */
function inPage(t, client, setup) {
  const scope = effectScope();
  const hadWindow = "window" in globalThis;
  if (!hadWindow) globalThis.window = globalThis;
  try {
    return createSSRApp({}).use(clientPlugin, client).runWithContext(() => scope.run(setup));
  } finally {
    if (!hadWindow) delete globalThis.window;
    t.after(() => scope.stop());
  }
}

test("a server render has what was preloaded, and starts nothing", async (t) => {
  const api = await realApi(t, (request) => json([{ id: pathOf(request) }]));
  const client = api.client();
  await client.preload(["/a"]);
  const setup = () => {
    const [held, missing, list] = [useQuery("/a"), useQuery("/b"), usePages("/a")];
    const state = useConnection("/events");
    const parts = [
      held.data.value[0].id,
      missing.status.value,
      list.items.value.length,
      state.value,
    ];
    return () => h("p", parts.join(" "));
  };
  const html = await renderToString(createSSRApp({ setup }).use(clientPlugin, client));
  assert.deepEqual([html, client.stats.requests], ["<p>/a loading 1 connecting</p>", 1]);
});

test("a server needs the plugin, and the plugin a client", () => {
  assert.throws(() => useQuery("/a"), /Cannot render on a server without clientPlugin/);
  assert.throws(() => createSSRApp({}).use(clientPlugin), /expected one from createClient/);
});

test("a query follows refs and reactive options, and gives a bad input as its error", async (t) => {
  const api = await realApi(t, (request) => json(pathOf(request) + request.headers.get("x-mark")));
  const url = ref(null);
  const options = reactive({ headers: { "x-mark": "!" }, keepPrevious: true });
  const { status, data, error, stale } = inPage(t, api.client(), () => useQuery(url, options));
  assert.equal(status.value, "idle");
  url.value = "/a";
  await until(() => data.value === "/a!");
  options.headers["x-mark"] = "?";
  await nextTick();
  assert.deepEqual([data.value, stale.value], ["/a!", true]);
  await until(() => data.value === "/a?");
  url.value = "http://[";
  await nextTick();
  assert.deepEqual([status.value, data.value], ["error", undefined]);
  assert.match(error.value.message, /Cannot resolve/);
  url.value = "/b";
  await until(() => data.value === "/b?" && !error.value);
});

test("a function query follows its key, and a getter may make it anew", async (t) => {
  const api = await realApi(t, (request) => json(pathOf(request)));
  const id = ref(1);
  const item = (id) => defineQuery(["item", id], ({ json }) => json(`/${id}`));
  const [made, held] = inPage(t, api.client(), () => [
    useQuery(() => item(id.value)),
    useQuery(ref(item(3))),
  ]);
  await until(() => made.data.value === "/1" && held.data.value === "/3");
  id.value = 2;
  await until(() => made.data.value === "/2");
});

test("after an await, a composable says that it cannot find the plugin's client", async (t) => {
  const api = await realApi(t, () => json(1));
  inPage(t, api.client(), () => {});
  globalThis.window = globalThis;
  t.after(() => delete globalThis.window);
  for (const composable of [useQuery, usePages, useConnection, useClient]) {
    assert.throws(
      () => composable("/a"),
      /clientPlugin outside a component.*before its first await/,
    );
  }
});

test("data is read-only at any depth, as v-model would find, and instances still work", async (t) => {
  const api = await realApi(t, () => json([{ id: 1, author: { name: "Ann" } }]));
  const warnings = captureWarnings(t);
  class Box {
    #value = 7;
    get value() {
      return this.#value;
    }
  }
  const client = api.client();
  const [{ data }, { items }, boxed] = inPage(t, client, () => [
    useQuery("/a"),
    usePages("/a"),
    useQuery("/a", { transform: () => ({ box: new Box() }) }),
  ]);
  await until(() => data.value && items.value.length && boxed.data.value);
  data.value[0].author.name = "Bob";
  ref(items.value[0]).value.author.name = "Bob";
  assert.deepEqual([client.peek("/a")[0].author.name, warnings.length], ["Ann", 2]);
  assert.match(warnings[0], /readonly/);
  assert.equal(toRaw(data.value), client.peek("/a"));
  assert.equal(data.value.indexOf(data.value[0]), 0);
  assert.equal(boxed.data.value.box.value, 7);
});

test("a client, an outbox and a schema work inside refs", async (t) => {
  const api = await realApi(t, () => json({ n: "1" }));
  const client = ref(api.client());
  const schema = z.object({ n: z.coerce.number() });
  const outbox = ref(createOutbox(client.value, { add: () => ({ url: "/add" }) }, {
    storage: memoryStorage(),
  }));
  for (const given of [client, client.value]) {
    for (const options of [ref({ schema }), { schema: ref(schema) }]) {
      const { data, error } = inPage(t, given, () => useQuery("/a", options));
      await until(() => data.value || error.value);
      assert.deepEqual([error.value, data.value?.n], [undefined, 1]);
    }
  }
  const writes = inPage(t, client, () => useOutbox(outbox));
  const { release } = api.hold();
  const sent = await outbox.value.send("add");
  await until(() => writes.value.length === 1);
  release();
  await sent.done;
});

test("refetch acts on an input that has changed in the same tick", async (t) => {
  const api = await realApi(t, (request) => json([{ id: pathOf(request) }]));
  const url = ref("/a");
  const [query, list] = inPage(t, api.client(), () => [useQuery(url), usePages(url)]);
  await until(() => query.data.value && list.data.value);
  url.value = "/b";
  const answers = await Promise.all([query.refetch(), list.refetch()]);
  assert.deepEqual([answers.flat(), api.count("/a")], [[{ id: "/b" }, { id: "/b" }], 1]);
});
