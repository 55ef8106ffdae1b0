import assert from "node:assert/strict";
import { test } from "node:test";
import { dehydrate, hydrate } from "../../mod.ts";
import { FRESH, get, json, realApi, watch } from "../support/api.js";
import { RENDERERS } from "../bindings/renderers.js";

const [{ render, useFetch }] = RENDERERS;

/** The text of a client that has read `paths` from a server of its own. */
async function textOf(t, handler, paths = ["/a"]) {
  const client = (await realApi(t, handler)).client();
  await client.preload(paths);
  return dehydrate(client);
}

test("the text is safe inside a script element, and gives the data back unchanged", async (t) => {
  const value = "</script><!--<SCRIPT>]]>&amp;\u2028\u2029\ud800 é 😀";
  const text = await textOf(t, () => json(value, { "x-note": "</script>" }));
  assert.doesNotMatch(text, /[<>&\u2028\u2029]/);
  const client = (await realApi(t, () => json("other"))).client();
  hydrate(client, text);
  assert.equal(client.peek("/a"), value);
});

test("entries move to the browser's origin with their bytes, headers and tags", async (t) => {
  const bodies = { "/image": [0, 255, 254, 60], "//marked": [0xef, 0xbb, 0xbf, 49] };
  const internal = await realApi(
    t,
    ({ url }) =>
      new Response(new Uint8Array(url.endsWith("/image") ? bodies["/image"] : bodies["//marked"]), {
        headers: { "cache-tags": "media", "x-kind": "bytes" },
      }),
  );
  const server = internal.client();
  await server.preload(Object.keys(bodies).map((path) => internal.url + path));
  assert.ok(!dehydrate(server).includes(internal.url));

  const api = await realApi(t, () => new Response(null, { status: 304 }));
  const client = api.client();
  hydrate(client, dehydrate(server));
  for (const [path, bytes] of Object.entries(bodies)) {
    const seen = watch(client.fetch(api.url + path));
    await seen.count(1);
    const [response] = seen.values;
    assert.deepEqual([...new Uint8Array(await response.arrayBuffer())], bytes);
    assert.deepEqual([response.url, response.headers.get("x-kind")], [api.url + path, "bytes"]);
  }
});

test("no request header value or cookie is carried, though what was rendered is", async (t) => {
  const api = await realApi(
    t,
    (_, n) =>
      json(`body${n}`, { "cache-control": "no-store", "set-cookie": "id=s3cret", vary: "baggage" }),
  );
  const client = api.client({ headers: { cookie: "s3cret" } });
  await render(
    client,
    () => useFetch("/a", { headers: { authorization: "s3cret", baggage: "s3cret" } }),
  );
  await get(client, "/not-rendered");
  const text = dehydrate(client);
  assert.match(text, /body1/);
  assert.doesNotMatch(text, /s3cret|body2/);
  await client.clear();
  assert.doesNotMatch(dehydrate(client), /body1/);
});

test("what cannot be kept, or was read with headers, is no answer to a plain read", async (t) => {
  const api = await realApi(
    t,
    ({ url }) => json(1, url.endsWith("/a") ? { "cache-control": "no-store" } : {}),
  );
  const server = api.client();
  await render(
    server,
    () =>
      useFetch("/a") + useFetch("/c", { cache: "no-store" }) +
      useFetch("/b", { headers: { authorization: "ann" } }),
  );
  const client = api.client();
  hydrate(client, dehydrate(server));
  assert.deepEqual(["/a", "/b", "/c"].filter((path) => client.peek(path)), []);
});

test("a hydrated entry is revalidated once, however fresh it says it is", async (t) => {
  const text = await textOf(t, () => json("rendered", { etag: '"1"', ...FRESH }));
  const api = await realApi(t, () => new Response(null, { status: 304, headers: FRESH }));
  const client = api.client();
  hydrate(client, text);
  assert.deepEqual([await get(client, "/a"), await get(client, "/a")], ["rendered", "rendered"]);
  assert.deepEqual(api.requests.map(({ headers }) => headers.get("if-none-match")), ['"1"']);
});

test("hydrating replaces neither what is held nor what is on its way", async (t) => {
  const text = await textOf(t, () => json("rendered"), ["/a", "/b"]);
  const api = await realApi(t, () => json("newer"));
  const client = api.client();
  await get(client, "/a");
  const gate = api.hold();
  const reading = get(client, "/b");
  await gate.arrived;
  hydrate(client, text);
  gate.release();
  assert.equal(await reading, "newer");
  assert.deepEqual([client.peek("/a"), client.peek("/b")], ["newer", "newer"]);
});

test("text that is not from dehydrate is refused whole", async (t) => {
  const text = await textOf(t, () => json("rendered"));
  const { freshet, entries } = JSON.parse(text);
  const damaged = (fields) =>
    JSON.stringify({ freshet, entries: [entries[0], { ...entries[0], ...fields }] });
  const client = (await realApi(t, () => json(null))).client();
  const inputs = [
    undefined,
    null,
    "",
    "{}",
    text.slice(0, -5),
    JSON.parse(text),
    JSON.stringify({ freshet: freshet + 1, entries }),
    ...[{ head: null }, { url: null }, { text: undefined }, { text: null }].map(damaged),
  ];
  for (const input of inputs) {
    assert.throws(() => hydrate(client, input), /Cannot hydrate: expected the text from dehydrate/);
  }
  assert.equal(client.peek("/a"), undefined);
  assert.throws(() => hydrate(client), /Cannot hydrate: expected the text from dehydrate/);
  assert.throws(() => dehydrate(undefined), /expected one from createClient/);
});
