// The recipes of docs/typed-clients.md as printed, against the real packages.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { createClient as createSupabase } from "@supabase/supabase-js";
import { fetchRequestHandler } from "@trpc/server/adapters/fetch";
import { WebSocket } from "ws";
import { defineQuery, loadQuery } from "../../mod.ts";
import { json, realApi } from "../support/api.js";
import { blockWith, moduleWith } from "../support/manual.js";
import { copyWithModules, run, tool } from "../support/packaging.js";
import { memoryStorage } from "../support/storage.js";
import { deferred, until } from "../support/until.js";
import { follow, valuesApi } from "./support.js";

const ORIGIN = "https://api.example.com";
// supabase-js wants one as it is made, and Node has its own only from version 22.
globalThis.WebSocket ??= WebSocket;
// A recipe that went past the client must not reach the manual's example host.
const { fetch } = globalThis;
globalThis.fetch = (input, init) => {
  assert.ok(!`${input.url ?? input}`.startsWith(ORIGIN), "a request went past the client");
  return fetch(input, init);
};

const plain = () => json({ id: "7", title: "Typo" });
const RECIPES = {
  "Hono": {
    block: ["typed-clients.md", "hono/client"],
    answer: (request, { app }) => app.fetch(request),
    tag: "issue:7",
  },
  "openapi-fetch": { block: ["typed-clients.md", "createApi<paths>"], tag: "/issues/7" },
  "tRPC": {
    block: ["typed-clients.md", "initTRPC"],
    answer: (req, { router }) => fetchRequestHandler({ endpoint: "/trpc", req, router }),
    tag: "/trpc/issue",
  },
  "supabase-js": { block: ["typed-clients.md", "createSupabase"], tag: "/rest/v1/issues" },
  "axios": { block: ["typed-clients.md", "axios.create"], tag: "/issues/7" },
};

/** A client of the example host, whose requests go to `api`. */
const clientOf = (api, options) =>
  api.client({
    baseUrl: ORIGIN,
    fetch: (request) => fetch(new Request(request.url.replace(ORIGIN, api.url), request)),
    ...options,
  });

for (const [name, { block, answer = plain, tag }] of Object.entries(RECIPES)) {
  test(`${name} is live, optimistic, stored, and fails with its server`, async (t) => {
    const recipe = await import(moduleWith(...block));
    t.after(() => recipe.auth?.stopAutoRefresh());
    let title = "Typo";
    let status = 200;
    const write = deferred();
    const api = await realApi(t, async (request) => {
      if (request.method === "POST") return write.promise;
      if (status !== 200) return json({ message: "No" }, {}, status);
      const response = await answer(request, recipe);
      const tags = response.headers.get("cache-tags");
      const body = JSON.parse((await response.text()).replace("Typo", title));
      return json(body, tags ? { "cache-tags": tags } : {});
    });
    const storage = memoryStorage();
    const client = clientOf(api, { storage });
    const select = (issue) => issue.title;
    const seen = follow(t, client, recipe.issue("7"), { select });
    await seen.reach("Typo");
    title = "Fixed";
    await client.invalidate([tag]);
    await seen.reach("Fixed");
    assert.equal(api.requests.length, 2);

    const update = (data) => JSON.parse(JSON.stringify(data).replace("Fixed", "Mine"));
    const written = client.mutate("/rename", { optimistic: [{ match: tag, update }] });
    await seen.reach("Mine");
    write.resolve(json(null, {}, 422));
    await written;
    await seen.reach("Fixed");
    await client.close();

    const offline = clientOf(api, {
      storage,
      retry: false,
      fetch: () => Promise.reject("offline"),
    });
    assert.equal(await loadQuery(offline, recipe.issue("7"), { select }), "Fixed");
    assert.ok(await follow(t, offline, recipe.issue("8")).failure());

    status = 404;
    const missing = follow(t, clientOf(api), recipe.issue("7"));
    await until(() => missing.query.state.status === "error");
    status = 200;
    assert.equal((await missing.query.refetch()).title, "Fixed");
  });
}

test("the recipes give their data's type with no cast", async () => {
  const folder = copyWithModules();
  const files = Object.entries(RECIPES).map(([name, { block }]) => {
    const code = blockWith(...block);
    assert.doesNotMatch(code.replace(/^import .*/gm, ""), /\bas\b|\bany\b|\w!/);
    const file = `recipe_${name}.ts`;
    writeFileSync(
      join(folder, file),
      `${code}
      import { useFetch, useQuery } from "@freshet/freshet/react";
      export const title: string = useFetch(issue("7")).title;
      // @ts-expect-error: it is no number, and so not any.
      export const wrong: number | undefined = useQuery(issue("7")).data?.title;`,
    );
    return file;
  });
  await run(folder, tool("deno"), "check", "--quiet", "--node-modules-dir=manual", ...files);
});

for (const [name, { block }] of Object.entries(RECIPES)) {
  for (const status of [403, 404]) {
    test(`${name} fails after one request on a ${status} with no body`, async (t) => {
      const recipe = await import(moduleWith(...block));
      t.after(() => recipe.auth?.stopAutoRefresh());
      const empty = { status, headers: { "content-length": "0" } };
      const api = await realApi(t, () => new Response(null, empty));
      await assert.rejects(loadQuery(clientOf(api), recipe.issue("7")));
      assert.equal(api.requests.length, 1);
    });
  }
}

test("the openapi-fetch recipe takes a 204, null, 0 and false as data", async (t) => {
  const { issue } = await import(moduleWith(...RECIPES["openapi-fetch"].block));
  const values = [undefined, null, 0, false];
  const api = await realApi(t, ({ url }) => {
    const value = values[url.at(-1)];
    return value === undefined ? new Response(null, { status: 204 }) : json(value);
  });
  for (const [id, value] of values.entries()) {
    const { query } = follow(t, clientOf(api), issue(`${id}`));
    await until(() => query.state.status !== "loading");
    assert.deepEqual([query.state.status, query.state.data], ["success", value]);
  }
});

test("a page finds the preload of a link whose filters came in another order", async (t) => {
  const { issuesUrl } = await import(moduleWith("reading.md", "issuesUrl"));
  const api = await valuesApi(t, { "/api/issues": ["Typo"] });
  const client = api.client();
  await client.preload([issuesUrl({ state: "open", label: "bug" })]);
  await follow(t, client, issuesUrl("?label=bug&state=open")).reach(["Typo"]);
  assert.equal(api.requests.length, 1);
});

test("the axios recipe makes no adapter for a run", async (t) => {
  const { issue } = await import(moduleWith(...RECIPES.axios.block));
  const client = clientOf(await realApi(t, plain));
  await loadQuery(client, issue("1"));
  // Its cache of adapters is a tree of maps, keyed by functions.
  const set = t.mock.method(Map.prototype, "set");
  await loadQuery(client, issue("2"));
  const keys = set.mock.calls.map((call) => call.arguments[0]);
  set.mock.restore();
  assert.deepEqual(keys.filter((key) => typeof key === "function"), []);
});

test("PostgREST's 206 is stored, its count by HEAD is live, and a new token keeps both", async (t) => {
  let total = 30;
  const api = await realApi(t, () => json([{ id: 1 }], { "content-range": `0-0/${total}` }, 206));
  let token = "first";
  const query = defineQuery("page", async ({ fetch }) => {
    const supabase = createSupabase(ORIGIN, "key", { accessToken: () => token, global: { fetch } });
    const select = (options) => supabase.from("issues").select("*", { count: "exact", ...options });
    const [page, head] = await Promise.all([select().range(0, 0), select({ head: true })]);
    return [page.data, page.count, head.count];
  });
  const storage = memoryStorage();
  const client = clientOf(api, { storage });
  const seen = follow(t, client, query);
  await seen.reach([[{ id: 1 }], 30, 30]);
  total = 31;
  await client.invalidate(["/rest/v1/issues"]);
  await seen.reach([[{ id: 1 }], 31, 31]);
  await client.close();
  token = "second";
  const reloaded = follow(t, clientOf(api, { storage, fetch: () => new Promise(() => {}) }), query);
  await until(() => reloaded.query.state.data);
  assert.deepEqual(reloaded.query.state.data, [[{ id: 1 }], 31, 31]);
});

test("the page's first example reads one request after another", async (t) => {
  const { author } = await import(moduleWith("typed-clients.md", "useAuthorName"));
  const api = await valuesApi(t, { "/api/issues/7": { authorId: 1 }, "/api/users/1": "Ann" });
  assert.equal(await loadQuery(api.client(), author(7)), "Ann");
});
