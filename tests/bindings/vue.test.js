import assert from "node:assert/strict";
import { test } from "node:test";
import { createSSRApp, effectScope, h, nextTick, reactive, ref } from "vue";
import { renderToString } from "vue/server-renderer";
import { clientPlugin, useConnection, usePages, useQuery } from "../../vue.ts";
import { json, realApi } from "../support/api.js";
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
