// One key of SharedResponses, with responses that differ by `Vary` or `Link`.
import assert from "node:assert/strict";
import { test } from "node:test";
import express from "express";
import { createClient, deltas } from "../../mod.ts";
import { SharedResponses } from "../../server.ts";
import { serveNode } from "../support/serve.js";
import { rowsOf } from "./support.js";

const RESOURCE = { key: "me", tags: [] };

test("a delta's base never crosses a Vary", async () => {
  const shared = new SharedResponses();
  let revision = 0;
  const read = (cookie, vary, base) => {
    const asking = base && { "a-im": `freshet;base=${base.headers.get("delta-version")}` };
    const request = new Request("http://localhost/", { headers: { cookie, ...asking } });
    const headers = vary ? { vary } : {};
    const load = () => Response.json([cookie, revision++, rowsOf(50)], { headers });
    return shared.respond(request, RESOURCE, load);
  };
  const anns = await read("ann", "Cookie");
  assert.equal((await read("bob", "Cookie", anns)).status, 200);
  assert.equal((await read("bob", undefined, anns)).status, 200);
  assert.equal((await read("ann", "Cookie", anns)).status, 226);
  assert.equal((await read("ann", "*")).headers.get("delta-version"), null);
});

for (const [name, value] of [["vary", "Cookie"], ["vary", "*"], ["set-cookie", "a=1"]]) {
  test(`with ${name}: ${value}, a request is not looked at once for each other`, async () => {
    const shared = new SharedResponses();
    const users = 200;
    let looks = 0;
    const answers = await Promise.all(Array.from({ length: users }, (_, user) => {
      const request = new Proxy(new Request("http://localhost/", { headers: { cookie: user } }), {
        get: (target, member) => (looks++, target[member]),
      });
      const load = () => Response.json(user, { headers: { [name]: value } });
      return shared.respond(request, RESOURCE, load).then((response) => response.json());
    }));
    assert.deepEqual(answers, [...answers.keys()]);
    assert.ok(looks < users * 40, `${looks / users} looks at each request`);
  });
}

test("a client with deltas follows a Link that middleware adds, changes and removes", async (t) => {
  const shared = new SharedResponses();
  const statuses = [];
  let link;
  const server = await serveNode(
    express().get("/", async (req, res) => {
      if (link) res.set("link", link);
      await shared.attach(req, res, RESOURCE, () => Response.json(rowsOf(50)));
      statuses.push(res.statusCode);
    }),
  );
  const client = createClient({ baseUrl: server.url, storage: false, deltas });
  t.after(() => client.close().then(server.close));
  for (link of [null, "</2>; rel=next", "</3>; rel=next", null]) {
    const response = await client.request("/");
    assert.deepEqual([response.headers.get("link"), await response.json()], [link, rowsOf(50)]);
  }
  assert.deepEqual(statuses, [200, 226, 226, 226]);
});
