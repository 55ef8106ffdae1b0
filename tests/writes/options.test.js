import assert from "node:assert/strict";
import { test } from "node:test";
import { createOutbox, createQuery } from "../../mod.ts";
import { clockedApi, FRESH, get, json, realApi, watch } from "../support/api.js";
import { until } from "../support/until.js";
import { sleep } from "./support.js";

const echo = async (request) =>
  json([request.headers.get("content-type"), await request.text()], FRESH);

test("json is the body of any write, with its content type", async (t) => {
  const api = await realApi(t, echo);
  const client = api.client();
  const outbox = createOutbox(client, { save: (value) => ({ url: "/a", json: value }) });
  for (const value of [{ title: "é" }, null, 0, "", false]) {
    const init = { method: "PUT", json: value };
    const answers = [
      await client.mutate("/a", { json: value }),
      await client.request("/a", init),
      await (await outbox.send("save", value)).done,
    ];
    for (const answer of answers) {
      assert.deepEqual(await answer.json(), ["application/json", JSON.stringify(value)]);
    }
  }
  const headers = { "content-type": "application/merge-patch+json" };
  for (
    const [input, init] of [["/a", { headers }], [
      new Request(api.url, { method: "PATCH", headers }),
    ]]
  ) {
    const answer = await client.mutate(input, { ...init, json: 1 });
    assert.deepEqual(await answer.json(), ["application/merge-patch+json", "1"]);
  }
});

test("json is the body of a read by POST, and part of its key", async (t) => {
  const api = await realApi(t, echo);
  const client = api.client();
  const init = (q) => ({ method: "POST", read: true, json: { q } });
  assert.deepEqual(await get(client, "/find", init("a")), ["application/json", '{"q":"a"}']);
  assert.deepEqual(await get(client, "/find", init("b")), ["application/json", '{"q":"b"}']);
  assert.equal(createQuery(client, "/find", init("a")).state.data[1], '{"q":"a"}');
  assert.equal(api.requests.length, 2);
});

test("a bad json or lane is refused before anything is sent", async (t) => {
  const api = await realApi(t, echo);
  const client = api.client();
  await assert.rejects(
    client.mutate("/a", { json: {}, body: "x" }),
    /json takes the place of body/,
  );
  await assert.rejects(client.mutate("/a", { json: () => {} }), /a value that JSON can hold/);
  await assert.rejects(client.mutate("/a", { json: 1n }), /BigInt/);
  await assert.rejects(client.request("/a", { json: {} }), /a body needs another method/);
  await assert.rejects(
    client.mutate("/a", { lane: 7 }),
    /lane must be a non-empty string, received 7/,
  );
  assert.equal(api.requests.length, 0);
});

/** A text that is saved by PUT, after the milliseconds that its URL names. */
function slowApi(t) {
  const api = clockedApi(t, async (request) => {
    const text = await request.text();
    await sleep(Number(new URL(request.url).searchParams.get("ms")));
    if (text === "cut") throw new TypeError("cut");
    api.saved.push(text);
    return json(null);
  });
  api.saved = [];
  const client = api.client();
  const save = (body, ms, init) =>
    client.mutate(`/text?ms=${ms}`, { method: "PUT", body, ...init }).catch(({ name }) => name);
  return { api, client, save };
}

test("writes keep their order within a lane, and wait for no other", async (t) => {
  const { api, save } = slowApi(t);
  save("first", 500, { lane: "text" });
  save("cut", 200, { lane: "text" });
  save("second", 10, { lane: "text" });
  save("other lane", 20, { lane: "title" });
  save("no lane", 10);
  await api.pass(1000);
  assert.deepEqual(api.saved, ["no lane", "other lane", "first", "second"]);
});

test("a write that is aborted as it waits is not sent, and lets none overtake", async (t) => {
  const { api, save } = slowApi(t);
  const abort = new AbortController();
  save("first", 500, { lane: "text" });
  const aborted = save("second", 0, { lane: "text", signal: abort.signal });
  save("third", 0, { lane: "text" });
  abort.abort();
  assert.equal(await aborted, "AbortError");
  await api.pass(1000);
  assert.deepEqual(api.saved, ["first", "third"]);
});

test("a write that waits in a lane is not sent after its user has left", async (t) => {
  const { api, client, save } = slowApi(t);
  save("first", 500, { lane: "text" });
  const waiting = save("second", 0, { lane: "text" });
  await client.clear();
  await api.pass(1000);
  assert.deepEqual([await waiting, api.saved], ["AbortError", ["first"]]);
});

test("awaitRefetch settles when the observed reads are in, with one request each", async (t) => {
  const api = clockedApi(t, async (request, n) => {
    if (request.method === "GET") await sleep(request.url.endsWith("slow") ? 400 : 100);
    return json(n, { "cache-tags": "t" });
  });
  const client = api.client();
  const views = ["/quick", "/slow"].map((path) => watch(client.fetch(path).json()));
  client.preload(["/unobserved"]);
  await api.pass(1000);
  const counts = () => views.map(({ values }) => values.length);
  const plain = client.mutate("/write", { invalidates: ["t"] }).then(counts);
  await api.pass(1000);
  const awaited = client.mutate("/write", { invalidates: ["t"], awaitRefetch: true }).then(counts);
  await api.pass(1000);
  assert.deepEqual([await plain, await awaited], [[1, 1], [3, 3]]);
  assert.deepEqual(["/quick", "/slow", "/unobserved"].map(api.count), [3, 3, 1]);
});

for (
  const [name, upset] of Object.entries({
    "the refetch fails": ({ api }) => api.handler = () => json(null, {}, 500),
    "the observer leaves": ({ view }) => view.stop(),
    "the client is cleared": ({ client }) => client.clear(),
  })
) {
  test(`awaitRefetch gives the write's answer if ${name}`, async (t) => {
    const api = clockedApi(t, async () => (await sleep(100), json(1)));
    const client = api.client();
    const view = watch(client.fetch("/a").json());
    await api.pass(1000);
    let status;
    client.mutate("/a", { awaitRefetch: true }).then((response) => status = response.status);
    await api.pass(name.includes("fails") ? 50 : 150);
    upset({ api, client, view });
    await api.pass(20_000);
    assert.equal(status, 200);
  });
}

for (const status of [403, 404, 500]) {
  test(`a write that is carried out, and redirected to a ${status}, is read back`, async (t) => {
    let list = ["a"];
    const api = await realApi(t, (request) => {
      if (request.url.endsWith("/gone")) return json(null, {}, status);
      if (request.method === "GET") return json(list, FRESH);
      list = [];
      return new Response(null, { status: 303, headers: { location: "/gone" } });
    });
    const client = api.client();
    const seen = watch(client.fetch("/list").json());
    await seen.reach(["a"]);
    await client.mutate("/delete", { optimistic: [{ request: "/list", update: () => [] }] });
    await until(() => seen.infos.at(-1).source === "network" && !seen.values.at(-1).length);
  });
}

test("the client's onError hears each failed write once, and no aborted one", async (t) => {
  const api = await realApi(t, () => json("no", {}, 422));
  const heard = [];
  const onError = (error) => heard.push(error);
  const response = await api.client({ onError }).mutate("/a");
  assert.deepEqual([await response.json(), await heard[0].response.json()], ["no", "no"]);
  const offline = api.client({ onError, fetch: () => Promise.reject(new TypeError("offline")) });
  await assert.rejects(offline.mutate("/a"));
  await assert.rejects(offline.request("/a", { method: "PUT" }));
  await assert.rejects(offline.mutate("/a", { signal: AbortSignal.abort() }));
  assert.deepEqual(heard.map(({ name }) => name), ["HttpError", "RequestError", "RequestError"]);
});

test("a form arrives whole, whatever type the caller or the client names", async (t) => {
  const api = await realApi(t, async (request) => {
    const file = (await request.formData()).get("file");
    return json([await file.text(), request.headers.get("x-mark")]);
  });
  const client = api.client({ headers: { "content-type": "application/json" } });
  const body = new FormData();
  body.append("file", new Blob(["abc"]), "a.txt");
  const outbox = createOutbox(client, { upload: (headers) => ({ url: "/a", body, headers }) });
  for (const type of [undefined, "multipart/form-data", "application/json"]) {
    const headers = { "x-mark": "!", ...type && { "Content-Type": type } };
    const answers = [
      await client.mutate("/a", { body, headers }),
      await client.request("/a", { method: "PUT", body, headers }),
      await client.mutate(new Request(api.url, { method: "POST", headers }), { body }),
      await (await outbox.send("upload", headers)).done,
    ];
    for (const answer of answers) assert.deepEqual(await answer.json(), ["abc", "!"]);
  }
});
