// What each helper does with the headers of a response that came from `fetch`.
import assert from "node:assert/strict";
import { test } from "node:test";
import zlib from "node:zlib";
import { idempotent, SharedResponses, tagged } from "../../server.ts";
import { serveNode } from "../support/serve.js";

const get = (headers) => new Request("http://localhost/", { headers });
const post = (headers) => new Request("http://localhost/", { method: "POST", headers });
const keyed = () => post({ "idempotency-key": crypto.randomUUID() });
const RESOURCE = { key: "a", tags: [] };

const READS = {
  tagged: async (load, request = get()) => tagged(request, await load(), []),
  shared: (load, request = get()) => new SharedResponses().respond(request, RESOURCE, load),
};
const HELPERS = {
  ...READS,
  "tagged, for a write": (load) => READS.tagged(load, post()),
  "idempotent, with no key": (load) => idempotent(post(), { scope: 1 }, load),
  "idempotent, with a key": (load) => idempotent(keyed(), { scope: 1 }, load),
};

const HOP_BY_HOP = {
  connection: "keep-alive, X-Hop",
  "x-hop": "1",
  "keep-alive": "timeout=5",
  "transfer-encoding": "chunked",
  upgrade: "h2c",
  te: "trailers",
  trailer: "X-Sum",
  "proxy-connection": "close",
  "proxy-authenticate": "Basic",
};

for (const [name, helper] of Object.entries(HELPERS)) {
  test(`${name} passes on no hop-by-hop header`, async () => {
    for (const status of [200, 503]) {
      const headers = { ...HOP_BY_HOP, "content-type": "text/plain", "x-kept": "1" };
      const response = await helper(() => new Response("body", { status, headers }));
      assert.deepEqual(Object.keys(HOP_BY_HOP).filter((name) => response.headers.has(name)), []);
      assert.deepEqual([response.headers.get("x-kept"), await response.text()], ["1", "body"]);
    }
  });

  test(`${name} labels a fetched body as it reads, in any coding`, async (t) => {
    const codings = { gzip: zlib.gzipSync, deflate: zlib.deflateSync, br: zlib.brotliCompressSync };
    if (zlib.zstdCompressSync) codings.zstd = zlib.zstdCompressSync;
    // "80" also passes for the header of a deflate stream.
    const texts = ['{"id":1}\n'.repeat(20), "80\n81\n", ""];
    const server = await serveNode((req, res) => {
      const [, coding, index, type] = req.url.split("/");
      const body = codings[coding](texts[index]);
      const headers = { "content-encoding": coding, "content-length": body.length };
      res.writeHead(200, { ...headers, "content-type": `application/${type}` }).end(body);
    });
    t.after(server.close);
    for (const coding of Object.keys(codings)) {
      for (const path of texts.flatMap((_, index) => [`${index}/x-ndjson`, `${index}/json`])) {
        const url = `${server.url}/${coding}/${path}`;
        const text = texts[path[0]];
        const isDecoded = await (await fetch(url)).text() === text;
        const response = await helper(() => fetch(url));
        assert.equal(response.headers.get("content-encoding"), isDecoded ? null : coding, url);
        if (isDecoded) assert.equal(response.headers.get("content-length"), null, url);
        assert.equal(await response.text() === text, isDecoded);
      }
    }
  });
}

test("a remembered answer and its replay have no hop-by-hop header", async () => {
  const request = keyed();
  const handler = (_, remember) => remember({ headers: HOP_BY_HOP, json: 1 });
  for (const attempt of [request.clone(), request]) {
    const { headers } = await idempotent(attempt, { scope: 1 }, handler);
    assert.deepEqual(Object.keys(HOP_BY_HOP).filter((name) => headers.has(name)), []);
  }
});

for (const [name, helper] of Object.entries(READS)) {
  test(`${name} keeps shared caches from reusing a read that has no policy`, async () => {
    const policyOf = async (init, request) =>
      (await helper(() => Response.json([], init), request)).headers.get("cache-control");
    const given = (policy) => policyOf({ headers: { "cache-control": policy } });
    assert.equal(await policyOf(), "s-maxage=0");
    assert.equal(await policyOf({ status: 404 }), "s-maxage=0");
    assert.equal(await policyOf({}, get({ "if-none-match": "*" })), "s-maxage=0");
    assert.equal(await policyOf({}, get({ authorization: "Bearer a" })), "private");
    assert.equal(await given("stale-if-error=60"), "stale-if-error=60, s-maxage=0");
    for (const policy of ["Max-Age=5", "s-maxage=5", "public", "private", "no-cache", "no-store"]) {
      assert.equal(await given(policy), policy);
    }
    assert.equal(await policyOf({ headers: { expires: "0" } }), null);
    assert.equal(await policyOf({}, post()), null);
  });

  test(`${name} changes its ETag with the Link, and sends the Link with a 304`, async () => {
    const read = (link, etag, own) => {
      const headers = { ...link && { link }, ...own && { etag: own } };
      return helper(() => Response.json([1], { headers }), get(etag && { "if-none-match": etag }));
    };
    const links = [undefined, "</2>; rel=next", "</3>; rel=next"];
    for (const before of links) {
      const etag = (await read(before)).headers.get("etag");
      for (const after of links) {
        assert.equal((await read(after, etag)).status, before === after ? 304 : 200);
      }
    }
    const unchanged = await read(links[1], '"own"', '"own"');
    assert.deepEqual([unchanged.status, unchanged.headers.get("link")], [304, links[1]]);
  });
}
