import assert from "node:assert/strict";
import { test } from "node:test";
import { once } from "node:events";
import { createServer } from "node:net";
import { createClient, dehydrate, hydrate, RequestError } from "../../mod.ts";
import { empty } from "../support/answers.js";
import { clockedApi, FRESH, watch } from "../support/api.js";
import { reportsOf } from "../support/reports.js";
import { memoryStorage } from "../support/storage.js";

const latin1 = (text) => Uint8Array.from(text, (char) => char.charCodeAt(0));
const utf16 = (text) => new Uint8Array(Uint16Array.from(text, (char) => char.charCodeAt(0)).buffer);

function apiOf(t, body, type = "application/json") {
  const headers = { ...FRESH, "content-type": type };
  return clockedApi(
    t,
    ({ method }) => method === "GET" ? new Response(body, { headers }) : empty(),
  );
}

for (
  const [type, body] of [
    ["application/json; charset=ISO-8859-1", latin1('"Müller"')],
    ['application/problem+json;Charset="windows-1252"', latin1('"Müller"')],
    ["application/json; charset=utf-16le", utf16('"Müller"')],
    ["application/json; charset=no-such-thing", '"Müller"'],
    ["application/json; charset=utf-8", '\ufeff"Müller"'],
  ]
) {
  test(`JSON sent as ${type} reads the same from every source`, async (t) => {
    const api = apiOf(t, body, type);
    const storage = memoryStorage();
    const client = api.client({ storage });
    const reports = reportsOf(t, client);
    const seen = watch(client.fetch("/a").json());
    await api.pass(1000);
    const stored = watch(api.client({ storage }).fetch("/a").json());
    const hydrated = api.client();
    hydrate(hydrated, dehydrate(client));
    await api.pass();
    assert.deepEqual(
      [seen.values[0], client.peek("/a"), stored.values[0], hydrated.peek("/a")],
      Array(4).fill("Müller"),
    );

    api.hold();
    client.mutate("/b", { optimistic: [{ request: "/a", update: (name) => `${name} Ærø €` }] });
    await api.pass();
    assert.equal(seen.values.at(-1), "Müller Ærø €");
    assert.deepEqual(reports, []);
  });
}

test("undeclared bytes that are not UTF-8 read as in fetch, with a warning", async (t) => {
  const api = apiOf(t, latin1('"Müller"'));
  const client = api.client();
  const reports = reportsOf(t, client);
  const seen = watch(client.fetch("/names").json());
  await api.pass();
  assert.deepEqual([seen.values, seen.errors], [["M\ufffdller"], []]);
  assert.match(reports.join(), /\/names.*UTF-8|UTF-8.*\/names/i);
});

test("a replacement character that the server meant is no cause for a warning", async (t) => {
  const api = apiOf(t, '"\ufffd"');
  const client = api.client();
  const reports = reportsOf(t, client);
  const seen = watch(client.fetch("/a").json());
  await api.pass();
  assert.deepEqual([seen.values, reports], [["\ufffd"], []]);
});

for (const body of ["[1,]", "NaN", '{"a":1}{"a":2}', ""]) {
  test(`the error for the body ${JSON.stringify(body)} names the cause and the place`, async (t) => {
    const api = apiOf(t, body);
    const seen = watch(api.client().fetch("/list").json());
    await api.pass();
    const [error] = seen.errors;
    assert.ok(error instanceof RequestError);
    assert.match(error.message, /api\.test\/list/);
    assert.doesNotMatch(error.message, /expected JSON, received application\/json$/);
    if (body) {
      assert.throws(() => JSON.parse(body), ({ message }) => error.message.includes(message));
    } else assert.match(error.message, /empty/);
  });
}

for (const [status, reason] of [[404, "Não Encontrado"], [200, "Très bien"]]) {
  test(`"${status} ${reason}" in Latin-1 is a ${status}`, { timeout: 20_000 }, async (t) => {
    const answer = latin1(
      `HTTP/1.1 ${status} ${reason}\r\ncache-control: max-age=600\r\nconnection: close\r\n` +
        "content-type: application/json\r\ncontent-length: 1\r\n\r\n1",
    );
    const server = createServer((socket) => {
      socket.on("error", () => {}).once("data", () => socket.end(answer));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    t.after(() => server.close());
    const options = {
      baseUrl: `http://127.0.0.1:${server.address().port}`,
      storage: memoryStorage(),
    };
    // From the network, and then from storage.
    for (const client of [createClient(options), createClient(options)]) {
      const response = await client.request("/a");
      assert.deepEqual([response.status, await response.json()], [status, 1]);
      for (const method of ["GET", "HEAD"]) {
        const seen = watch(client.fetch("/a", { method }));
        await seen.count(1);
        assert.equal(seen.values[0].status, status);
      }
      await client.close();
    }
  });
}
