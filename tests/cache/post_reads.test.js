import assert from "node:assert/strict";
import { test } from "node:test";
import { buildSchema } from "graphql";
import { createHandler } from "graphql-http/lib/use/fetch";
import { dehydrate } from "../../mod.ts";
import { empty } from "../support/answers.js";
import { clockedApi, FRESH, get, json, realApi, watch } from "../support/api.js";
import { track } from "../support/reports.js";
import { memoryStorage, storedText } from "../support/storage.js";
import { until } from "../support/until.js";

const schema = buildSchema(`
  type Query { title(id: Int!, password: String): String }
  type Mutation { rename(id: Int!, title: String!): Boolean }
`);
const headers = { "content-type": "application/json" };
const operation = (query) => ({ method: "POST", headers, body: JSON.stringify({ query }) });
const titled = (title) => ({ data: { title } });

/** A GraphQL server at every path. It takes QUERY as it takes POST, and tags its answers. */
async function graphql(t, caching = FRESH) {
  const titles = { 1: "one", 2: "two" };
  const rootValue = {
    title: ({ id }) => titles[id],
    rename: ({ id, title }) => Boolean(titles[id] = title),
  };
  const handle = createHandler({ schema, rootValue });
  const api = await realApi(t, async (request) => {
    const body = await request.text();
    const { url, headers } = request;
    const response = await handle(new Request(url, { method: "POST", headers, body }));
    const own = { ...Object.fromEntries(response.headers), ...caching, "cache-tags": "titles" };
    return new Response(response.body, { status: response.status, headers: own });
  });
  return Object.assign(api, { titles });
}

for (const method of ["POST", "QUERY"]) {
  const title = (id, more = "") => ({
    ...operation(`{ title(id: ${id}${more}) }`),
    method,
    read: true,
  });

  test(`${method}: equal reads share a request and an entry, and others do not`, async (t) => {
    const api = await graphql(t);
    const client = api.client();
    const views = [1, 1, 2].map((id) => watch(client.fetch("/graphql", title(id)).json()));
    assert.deepEqual(await get(client, "/graphql", title(1)), titled("one"));
    for (const view of views) await view.count(1);
    assert.deepEqual(
      views.map(({ values }) => values),
      ["one", "one", "two"].map((text) => [titled(text)]),
    );
    assert.deepEqual(await get(client, "/graphql", title(2)), titled("two"));
    assert.deepEqual(client.peek("/graphql", title(1)), titled("one"));
    assert.equal(client.peek("/graphql", title(3)), undefined);
    assert.equal(client.peek("/graphql"), undefined);
    assert.deepEqual(api.requests.map((request) => request.method), [method, method]);
  });

  test(`${method}: a reload paints from storage, which does not hold the body`, async (t) => {
    const api = await graphql(t, {});
    const storage = memoryStorage();
    const read = title(1, ', password: "s3cret"');
    const first = api.client({ storage });
    await get(first, "/graphql", read);
    assert.doesNotMatch(dehydrate(first), /s3cret/);
    await first.close();
    assert.match(storedText(storage), /"one"/);
    assert.doesNotMatch(storedText(storage), /s3cret|password/);

    api.titles[1] = "uno";
    const gate = api.hold();
    const seen = watch(api.client({ storage }).fetch("/graphql", read).json());
    await seen.reach(titled("one"));
    assert.equal(seen.infos[0].source, "storage");
    gate.release();
    await seen.reach(titled("uno"));
  });

  test(`${method}: a tag refreshes a read, which itself invalidates nothing`, async (t) => {
    const api = await graphql(t);
    const client = api.client();
    const invalidated = [];
    client.onEvent(({ type, tags }) => type === "invalidate" && invalidated.push(...tags));
    const seen = watch(client.fetch("/graphql", title(1)).json());
    await seen.reach(titled("one"));
    await get(client, "/graphql", title(2));
    api.titles[1] = "uno";
    await client.invalidate(["titles"]);
    await seen.reach(titled("uno"));
    assert.deepEqual([invalidated, api.requests.length], [["titles"], 3]);
  });

  test(`${method}: an optimistic update reaches the read that it names, and no other`, async (t) => {
    const api = await graphql(t);
    const client = api.client();
    const [one, two] = [1, 2].map((id) => watch(client.fetch("/graphql", title(id)).json()));
    await Promise.all([one.count(1), two.count(1)]);
    const gate = api.hold();
    const written = client.mutate("/graphql", {
      ...operation('mutation { rename(id: 1, title: "saved") }'),
      optimistic: [{ request: "/graphql", init: title(1), update: () => titled("guess") }],
    });
    await one.reach(titled("guess"));
    assert.deepEqual(client.peek("/graphql", title(1)), titled("guess"));
    gate.release();
    await written;
    await one.reach(titled("saved"));
    assert.deepEqual(one.values, ["one", "guess", "saved"].map(titled));
    assert.ok(two.values.every(({ data }) => data.title === "two"));
  });

  test(`${method}: without read, each call is sent and nothing is kept`, async (t) => {
    const api = await graphql(t);
    const storage = memoryStorage();
    const client = api.client({ storage });
    const plain = { ...title(1), read: undefined };
    await Promise.all([
      get(client, "/graphql", plain),
      get(client, "/graphql", { ...plain, read: false }),
    ]);
    await watch(client.fetch("/graphql", plain).json()).reach(titled("one"));
    await until(() => api.requests.length === 3);
    assert.equal(client.peek("/graphql", title(1)), undefined);
    await client.close();
    assert.doesNotMatch(storedText(storage), /"one"/);
  });
}

/** Answers with the method, type and body that it was sent. */
const echo = async (request) =>
  json([request.method, request.headers.get("content-type"), await request.text()], FRESH);
const post = (body, more) => ({ method: "POST", body, read: true, ...more });

test("the method, the type and every byte of the body tell reads apart", async (t) => {
  const api = clockedApi(t, echo);
  const client = api.client({ storage: memoryStorage() });
  const reads = [
    undefined,
    post(undefined),
    post("a=1"),
    post("a=2"),
    post("a=1", { method: "QUERY" }),
    post("a=1", { headers }),
    post(new URLSearchParams("a=1")),
    post(new Uint8Array([255])),
    post(new Uint8Array([254])),
    post(new Uint8Array([254, 1]).subarray(1)),
    post(new Uint8Array([2]).buffer),
  ];
  for (const read of [...reads, ...reads]) await get(client, "/search", read);
  assert.equal(api.requests.length, reads.length);
});

test("a refetch sends the body as it was when the read began", async (t) => {
  const api = clockedApi(t, echo);
  const client = api.client();
  const [bytes, fields] = [new Uint8Array([65]), new URLSearchParams("a=1")];
  const views = [bytes, fields].map((body) => watch(client.fetch("/search", post(body)).json()));
  await api.pass();
  bytes[0] = 66;
  fields.set("a", "2");
  client.invalidate(["/search"]);
  await api.pass(1000);
  assert.equal(api.requests.length, 4);
  assert.deepEqual(views.map(({ values }) => values.at(-1)[2]), ["A", "a=1"]);
  assert.match(views[1].values.at(-1)[1], /^application\/x-www-form-urlencoded/);
});

test("a read by POST is retried, and has the client's content-type", async (t) => {
  const api = clockedApi(t, (request, n) => n === 1 ? empty(503) : echo(request));
  const read = track(get(api.client({ headers }), "/search", post("{}")));
  await api.pass(5000);
  assert.deepEqual(read.value, ["POST", "application/json", "{}"]);
});

test("a server that answers a conditional POST with 412 is still read", async (t) => {
  // RFC 9110 13.1.2: only GET and HEAD get a 304.
  const api = clockedApi(
    t,
    ({ headers }) => headers.has("if-none-match") ? empty(412) : json(1, { etag: '"1"' }),
  );
  const client = api.client();
  await get(client, "/search", post("{}"));
  await api.pass(1000);
  assert.equal((await client.request("/search", post("{}"))).status, 200);
});

test("what cannot be a read is refused by name, and is not sent", async (t) => {
  const api = clockedApi(t, echo);
  const client = api.client();
  const stream = () => post(new Blob(["{}"]).stream(), { duplex: "half" });
  const refusal = /^\w+: Cannot .*stream/i;
  await assert.rejects(client.request("/search", stream()), refusal);
  assert.throws(() => client.fetch("/search", stream()), refusal);
  assert.throws(() => client.peek("/search", stream()), refusal);
  await assert.rejects(
    client.request("/search", post("{}", { method: "DELETE" })),
    /Cannot DELETE.*POST/,
  );
  assert.deepEqual(api.requests, []);
});

test("a body that cannot be read at once is keyed by its content or refused, never mixed up", async (t) => {
  const client = clockedApi(t, echo).client();
  const BODIES = [
    (text) => ["/blob", post(new Blob([text]))],
    (
      text,
    ) => [new Request("http://api.test/request", { method: "POST", body: text }), { read: true }],
    (text) => {
      const form = new FormData();
      form.set("query", text);
      return ["/form", post(form)];
    },
  ];
  for (const argumentsOf of BODIES) {
    for (const text of ["first", "second"]) {
      const outcome = await get(client, ...argumentsOf(text)).then(
        (echoed) => echoed[2],
        ({ message }) => message,
      );
      assert.match(outcome, new RegExp(`${text}|^Cannot .*body`));
    }
  }
});
