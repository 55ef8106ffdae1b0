import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient, deltas } from "../../mod.ts";
import { blockWith, moduleWith } from "../support/manual.js";
import { startNginx, withNginx } from "../support/nginx.js";
import { scratch } from "../support/packaging.js";
import { serve } from "../support/serve.js";
import { until } from "../support/until.js";
import { behindVarnish, withVarnish } from "../support/varnish.js";
import { serveRecipe } from "./recipes.js";
import { sharedList } from "./support.js";

test("the README's server is current behind Varnish", withVarnish, async (t) => {
  const upstream = await serveRecipe(t, moduleWith("../README.md", "notes.push("));
  const baseUrl = await behindVarnish(t, upstream);
  const client = createClient({ baseUrl, storage: false });
  t.after(() => client.close());
  await client.connect("/events");
  let notes;
  client.fetch("/notes").json().observe((value) => notes = value);
  await until(() => notes);
  await fetch(`${baseUrl}/notes`, { method: "POST", body: "Hello" });
  await until(() => notes[0] === "Hello");

  const sources = [];
  client.fetch("/notes").observe((_, { source }) => sources.push(source));
  assert.equal(await until(() => sources[0]), "memory");
});

const CACHES = {
  "updates in the background": "proxy_cache_use_stale updating; proxy_cache_background_update on;",
  "ignores Cache-Control": "proxy_ignore_headers Cache-Control; proxy_cache_valid any 1s;",
};

for (const [kind, directives] of Object.entries(CACHES)) {
  test(`the recipe for deltas works in an nginx that ${kind}`, withNginx, async (t) => {
    const list = sharedList({ headers: { "cache-control": "max-age=1" } });
    const server = await serve(list.respond);
    t.after(server.close);
    const url = await startNginx(
      t,
      `${blockWith("deltas.md", "proxy_cache_bypass")}
      location /issues { proxy_pass ${server.url}; proxy_cache api; ${directives} }
      location / { return 204; }`,
      `proxy_cache_path ${scratch()} keys_zone=api:1m;`,
    );
    const client = createClient({ baseUrl: url, storage: false, deltas });
    t.after(() => client.close());
    const first = await client.request("/issues");
    const base = `base=${first.headers.get("delta-version")}`;
    const asks = [{ "a-im": `freshet;${base}` }, {
      accept: `application/vnd.freshet.delta;${base}`,
    }];

    list.rows[0].title = "Changed";
    await client.invalidate(["issues"]);
    assert.equal((await (await client.request("/issues")).json())[0].title, "Changed");
    await until(async () => {
      for (const headers of asks) {
        const delta = await fetch(`${url}/issues`, { headers });
        assert.equal(delta.status, 226);
        await delta.arrayBuffer();
      }
      const plain = await fetch(`${url}/issues`);
      assert.equal(plain.status, 200);
      return (await plain.json())[0].title === "Changed";
    });
  });
}
