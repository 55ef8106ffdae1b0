import assert from "node:assert/strict";
import { test } from "node:test";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { tagged } from "../../server.ts";
import { parseTags } from "../../src/wire/tags.ts";
import { serve, serveNode } from "../support/serve.js";
import { deferred } from "../support/until.js";

const get = (headers, method) => new Request("http://127.0.0.1/item", { headers, method });

test("tags of any spelling cross the wire, beside those already there", async (t) => {
  const tags = ["item:1", "two words", "naïve 😀", "a,b", "100%", "%41"];
  const server = await serve((request) => {
    const headers = { "cache-tags": "old", "access-control-expose-headers": "Link" };
    return tagged(request, Response.json([1], { headers }), tags);
  });
  t.after(server.close);
  const response = await fetch(server.url);
  assert.deepEqual(await response.json(), [1]);
  const read = parseTags(response.headers);
  assert.deepEqual(["old", ...tags].filter((tag) => !read.includes(tag)), []);
  assert.equal(
    response.headers.get("access-control-expose-headers"),
    "Link,Cache-Tags,ETag,Age,Date,Vary",
  );
});

test("the version that a client holds is answered with 304, its tags and its cookies", async () => {
  const answer = (condition, body = "one") => {
    const headers = [["set-cookie", "a=1"], ["set-cookie", "b=2"], ["cache-control", "private"]];
    return tagged(
      get(condition && { "if-none-match": condition }),
      new Response(body, { headers }),
      ["t"],
    );
  };
  const etag = (await answer()).headers.get("etag");
  for (const condition of [etag, `W/${etag}`, `"a,b", ${etag}`, "*"]) {
    const { status, headers, body } = await answer(condition);
    assert.deepEqual([status, body], [304, null]);
    assert.deepEqual([headers.get("etag"), headers.get("cache-tags")], [etag, "t"]);
    assert.deepEqual(headers.getSetCookie(), ["a=1", "b=2"]);
    assert.equal(headers.get("cache-control"), "private");
    assert.equal(headers.get("content-type"), null);
  }
  assert.equal(await (await answer(etag, "two")).text(), "two");
  assert.equal((await answer(etag.slice(0, -2) + '"')).status, 200);
});

test("a response with its own ETag, or with no end, is not read", async () => {
  let cancelled = 0;
  const endless = (headers) =>
    new Response(new ReadableStream({ cancel: () => void cancelled++ }), { headers });
  const own = await tagged(get(), endless({ etag: 'W/"v1"' }), ["t"]);
  assert.equal(own.headers.get("etag"), 'W/"v1"');
  const stream = await tagged(get(), endless({ "content-type": "text/event-stream" }), ["t"]);
  assert.equal(stream.headers.get("etag"), null);
  const held = await tagged(get({ "if-none-match": '"v1"' }), endless({ etag: 'W/"v1"' }), ["t"]);
  assert.deepEqual([held.status, cancelled], [304, 1]);
});

test("errors, empty answers and answers to writes get tags, and never a 304", async () => {
  const cases = [["GET", 404, "No"], ["GET", 204, null], ["POST", 200, "Done"]];
  for (const [method, status, body] of cases) {
    const request = get({ "if-none-match": "*" }, method);
    const response = await tagged(request, new Response(body, { status }), ["t"]);
    assert.deepEqual([response.status, await response.text()], [status, body ?? ""]);
    assert.deepEqual([response.headers.get("cache-tags"), response.headers.get("etag")], [
      "t",
      null,
    ]);
  }
});

test("HEAD has the ETag of GET, or none if there is no body to make it from", async () => {
  const etag = async (method, body) =>
    (await tagged(get({}, method), new Response(body), ["t"])).headers.get("etag");
  assert.equal(await etag("HEAD", "one"), await etag("GET", "one"));
  assert.equal(await etag("HEAD", null), null);
});

test("a fetched response and a redirect, whose headers are immutable, can be tagged", async (t) => {
  const upstream = await serve(() => new Response("from upstream"));
  t.after(upstream.close);
  const response = await tagged(get(), await fetch(upstream.url), ["t"]);
  assert.deepEqual([response.headers.get("cache-tags"), await response.text()], [
    "t",
    "from upstream",
  ]);
  const redirect = await tagged(get(), Response.redirect("http://127.0.0.1/next", 302), ["t"]);
  assert.deepEqual([redirect.status, redirect.headers.get("cache-tags")], [302, "t"]);
});

test("tags that no header should hold are refused, with the response left unread", async () => {
  const response = new Response("kept");
  const many = Array.from({ length: 1001 }, (_, n) => `${n}`);
  await assert.rejects(tagged(get(), response, ["a\r\nSet-Cookie: b"]), /control character/);
  await assert.rejects(tagged(get(), response, ["\ud800"]), /lone surrogate/);
  await assert.rejects(tagged(get(), response, [""]), /non-empty strings/);
  await assert.rejects(tagged(get(), response, "a"), /array/);
  await assert.rejects(tagged(get(), response, many), /most tags is 1000, received 1001/);
  assert.equal(await response.text(), "kept");
});

test("each header that a client reads is exposed to other origins", async () => {
  const names = ["Cache-Tag", "Surrogate-Key", "Cache-Groups", "Link", "Retry-After", "Location"];
  const response = new Response("", { headers: names.map((name) => [name, "1"]) });
  const { headers } = await tagged(get(), response, []);
  const exposed = headers.get("access-control-expose-headers").split(",");
  assert.deepEqual([...names, "Age", "Date", "Vary"].filter((name) => !exposed.includes(name)), []);
});

test("an own ETag is matched with or without its quotes", async () => {
  const status = async (etag, condition) => {
    const response = new Response("one", { headers: { etag } });
    return (await tagged(get({ "if-none-match": condition }), response, ["t"])).status;
  };
  for (const condition of ["v1", '"v1"', "W/v1", '"v0", v1']) {
    assert.equal(await status("v1", condition), 304, condition);
  }
  assert.equal(await status("Tue, 1 Dec", "Tue, 1 Dec"), 304);
  assert.deepEqual([await status("v1", "v11"), await status('"a"', '"a,b"')], [200, 200]);
});

const CODINGS = { gzip: gzipSync, br: brotliCompressSync, deflate: deflateSync };
const TEXT = "A body that is worth compressing. ".repeat(20);

test("a body that fetch has decompressed is not marked as compressed", async (t) => {
  const upstream = await serveNode((req, res) => {
    const [, coding, etag] = req.url.split("/");
    const body = CODINGS[coding](TEXT);
    const headers = { "content-encoding": coding, "content-length": body.length };
    res.writeHead(200, { ...headers, ...etag && { etag } }).end(body);
  });
  const proxy = await serve(async (request) => {
    const { pathname, search } = new URL(request.url);
    const fetched = await fetch(upstream.url + pathname);
    return tagged(request, search ? new Response(fetched.body, fetched) : fetched, ["t"]);
  });
  t.after(() => Promise.all([proxy.close(), upstream.close()]));
  // Deno's fetch leaves deflate as it is.
  for (const coding of globalThis.Deno ? ["gzip", "br"] : Object.keys(CODINGS)) {
    for (const path of ["", "/v1", "?copied", "/v1?copied"]) {
      assert.equal(
        await (await fetch(`${proxy.url}/${coding}${path}`)).text(),
        TEXT,
        coding + path,
      );
    }
  }
});

test("a body that the application compressed stays marked", async () => {
  for (const [coding, compress] of Object.entries(CODINGS)) {
    const body = new Uint8Array(compress(TEXT));
    const headers = { "content-encoding": coding, "content-type": "text/plain" };
    const response = await tagged(get(), new Response(body, { headers }), ["t"]);
    assert.equal(response.headers.get("content-encoding"), coding);
    assert.equal(response.headers.get("cache-tags"), "t");
    assert.deepEqual(new Uint8Array(await response.arrayBuffer()), body);
  }
});

test("a response has the type that the runtime would have sent", async (t) => {
  const responses = [
    () => new Response("héllo"),
    () => new Response("héllo", { status: 404 }),
    () => new Response("héllo", { headers: { etag: '"1"' } }),
    () => new Response(new TextEncoder().encode("héllo")),
    () => new Response(new Blob(["héllo"], { type: "text/html" })),
  ];
  const server = await serve((request) => {
    const { pathname, search } = new URL(request.url);
    const response = responses[pathname.slice(1)]();
    return search ? tagged(request, response, ["t"]) : response;
  });
  t.after(server.close);
  const read = async (path) => {
    const response = await fetch(`${server.url}/${path}`);
    return [response.headers.get("content-type"), await response.text()];
  };
  for (const n of responses.keys()) assert.deepEqual(await read(`${n}?tagged`), await read(n));
});

test("past 16 MiB a body passes whole with no ETag, and is read only as it is wanted", async () => {
  for (const headers of [{}, { "content-type": "video/mp4" }]) {
    let made = 0;
    const cancelled = deferred();
    const endless = new ReadableStream({
      pull: (stream) => stream.enqueue(new Uint8Array(2 ** 20).fill(made++)),
      cancel: cancelled.resolve,
    });
    const response = await tagged(get(), new Response(endless, { headers }), ["t"]);
    assert.deepEqual([response.headers.get("etag"), response.headers.get("cache-tags")], [
      null,
      "t",
    ]);
    assert.ok(made < 22, `${made} MiB were read`);
    const reader = response.body.getReader();
    for (let n = 0; n < 25; n++) assert.equal((await reader.read()).value[0], n);
    reader.cancel();
    await cancelled.promise;
  }
});

test("a client that leaves stops the reading of the body", async () => {
  for (const early of [true, false]) {
    const [leaving, cancelled] = [new AbortController(), deferred()];
    const request = new Request("http://127.0.0.1/item", { signal: leaving.signal });
    const stalled = new Response(new ReadableStream({ cancel: cancelled.resolve }));
    if (early) leaving.abort();
    const answer = tagged(request, stalled, ["t"]);
    leaving.abort();
    assert.equal((await answer).status, 499);
    await cancelled.promise;
    assert.ok(request.signal.aborted);
  }
});
