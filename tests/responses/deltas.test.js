import assert from "node:assert/strict";
import { test } from "node:test";
import { deltas } from "../../mod.ts";
import { SharedResponses, tagged } from "../../server.ts";
import { clockedApi, get, realApi, watch } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { deferred, until } from "../support/until.js";
import { rowsOf, sharedList } from "./support.js";

/** A client that shows a shared list. `change` edits a row, and waits until the client has it. */
async function showing(t, { options, handler, ...listOptions } = {}) {
  const list = sharedList(listOptions);
  const api = await realApi(t, (request) => handler?.(request, list) ?? list.respond(request));
  const client = api.client({ deltas, ...options });
  const seen = watch(client.fetch("/issues").json());
  await seen.reach(list.rows);
  const change = async (title = "Changed") => {
    list.rows[7].title = title;
    client.invalidate(["issues"]);
    await seen.reach(list.rows);
  };
  return { list, api, client, seen, change };
}

test("a change comes as a delta, and an observer sees an ordinary 200", async (t) => {
  const headers = { "cache-control": "max-age=600", "x-total": "200" };
  const { list, api, client, change } = await showing(t, { headers });
  const responses = watch(client.fetch("/issues"));
  await change("One");
  await change("Two");
  assert.deepEqual(list.log, [200, 226, 226]);
  assert.deepEqual([...new Set(responses.values.map(({ status }) => status))], [200]);

  const [rebuilt, whole] = [await client.request("/issues"), await fetch(`${api.url}/issues`)];
  assert.equal(api.requests.length, 4, "the rebuilt response is fresh");
  for (const name of ["cache-control", "content-type", "etag", "x-total", "im"]) {
    assert.equal(rebuilt.headers.get(name), whole.headers.get(name), name);
  }
  const text = await whole.text();
  assert.deepEqual([rebuilt.url, await rebuilt.text()], [whole.url, text]);
  assert.ok(client.stats.bytesSaved > 2 * text.length - 200, `${client.stats.bytesSaved} saved`);
});

test("an unchanged list gets a 304, and an unrelated one comes whole", async (t) => {
  const { list, client, seen } = await showing(t);
  client.invalidate(["issues"]);
  await until(() => client.stats.notModified);
  list.rows.forEach((row, n) => list.rows[n] = `${row.id ** 5}`.repeat(4));
  client.invalidate(["issues"]);
  await seen.reach(list.rows);
  assert.deepEqual([list.log, seen.values.length], [[200, 304, 200], 2]);
});

test("text has deltas too, even when the change is inside a character", async (t) => {
  const shared = new SharedResponses();
  const lines = rowsOf(100).map(({ title }) => `${title} 😀`);
  const api = await realApi(t, (request) => {
    return shared.respond(request, { key: "log", tags: [] }, () => new Response(lines.join("\n")));
  });
  const client = api.client({ deltas });
  await client.request("/log");
  lines[50] = lines[50].replace("😀", "😁");
  assert.equal(await (await client.request("/log")).text(), lines.join("\n"));
  assert.ok(client.stats.bytesSaved > 2000);
});

test("after a reload the stored body is the base", async (t) => {
  const storage = memoryStorage();
  const { list, api, client } = await showing(t, { options: { storage } });
  await client.close();
  list.rows[7].title = "Changed meanwhile";
  assert.deepEqual(await get(api.client({ deltas, storage }), "/issues"), list.rows);
  assert.deepEqual(list.log, [200, 226]);
});

test("under an optimistic update the base is what the server sent", async (t) => {
  const answer = deferred();
  const handler = ({ method }) => method === "POST" ? answer.promise : undefined;
  const { list, client, seen } = await showing(t, { handler });
  const added = { id: 999, title: "Mine" };
  const write = client.mutate("/new", {
    method: "POST",
    invalidates: ["issues"],
    optimistic: [{ request: "/issues", update: (rows) => [...rows, added] }],
  });
  await seen.reach([...list.rows, added]);
  list.rows[7].title = "Someone else's";
  client.invalidate(["issues"]);
  await until(() => client.stats.bytesSaved);
  list.rows.push({ ...added, status: "open" });
  answer.resolve(new Response(null, { status: 204 }));
  await write;
  await seen.reach(list.rows);
  assert.deepEqual(list.log, [200, 226, 226]);
});

test("of several servers, one that lacks the base sends the whole", async (t) => {
  let other;
  const { list, change } = await showing(t, { handler: (request) => other?.respond(request) });
  const second = other = sharedList({ rows: list.rows });
  await change("One");
  await list.respond(new Request("http://127.0.0.1/issues"));
  other = undefined;
  await change("Two");
  assert.deepEqual([second.log, list.log], [[200], [200, 200, 226]]);
});

const DAMAGES = {
  "has a changed byte": (delta) => delta.with(delta.indexOf("C".charCodeAt(0), 12), 0),
  "is cut short": (delta) => delta.slice(0, -2),
  "is empty": () => null,
  "claims a huge result": () => Uint8Array.of(1, 0xff, 0xff, 0xff, 0xff, 0x7f, 0),
  "has no end": () =>
    new ReadableStream({
      async pull(stream) {
        await new Promise((resolve) => setTimeout(resolve));
        stream.enqueue(new Uint8Array(4096));
      },
    }),
};

for (const [name, damage] of Object.entries(DAMAGES)) {
  test(`a delta that ${name} is followed by a whole read`, async (t) => {
    const handler = async (request, list) => {
      const response = await list.respond(request);
      if (response.status !== 226) return response;
      return new Response(damage(new Uint8Array(await response.arrayBuffer())), response);
    };
    const { list, client, seen, change } = await showing(t, { handler });
    await change();
    assert.deepEqual([list.log, seen.errors, client.stats.bytesSaved], [
      [200, 226, 200],
      [],
      undefined,
    ]);
    assert.equal(seen.values.length, 2);
  });
}

test("after a delta that is too slow for the timeout, the retry reads the whole", async (t) => {
  const rows = rowsOf(200);
  const api = clockedApi(t, ({ headers, signal }) => {
    const init = { headers: { etag: `"${rows.length}"`, "delta-version": `v${rows.length}` } };
    if (!headers.has("a-im")) return Response.json(rows, init);
    const start = (stream) => signal.addEventListener("abort", () => stream.error(signal.reason));
    return new Response(new ReadableStream({ start }), { ...init, status: 226 });
  });
  const client = api.client({ deltas });
  const seen = watch(client.fetch("/issues").json());
  await api.pass(100);
  rows.pop();
  client.invalidate(["/issues"]);
  await api.pass(40_000);
  assert.deepEqual(api.requests.map(({ headers }) => headers.has("a-im")), [false, true, false]);
  assert.deepEqual([seen.values.at(-1), seen.errors], [rows, []]);
});

test("a server that offers no deltas is not asked for one", async (t) => {
  const handler = (request, list) => tagged(request, Response.json(list.rows), ["issues"]);
  const { api, change } = await showing(t, { handler });
  await change();
  const { headers } = api.requests[1];
  assert.deepEqual([headers.get("a-im"), headers.get("accept")], [null, "*/*"]);
});

test("a read that moves keeps its new URL, and goes on with whole bodies", async (t) => {
  let hasMoved = false;
  const handler = ({ url }) =>
    hasMoved && url.endsWith("/issues") ? Response.redirect(`${url}/all`, 307) : undefined;
  const { list, api, client, change } = await showing(t, { handler });
  const responses = watch(client.fetch("/issues"));
  hasMoved = true;
  await change("One");
  const { url, redirected } = responses.values.at(-1);
  assert.deepEqual([url, redirected, list.log], [`${api.url}/issues/all`, true, [200, 226]]);
  await change("Two");
});
