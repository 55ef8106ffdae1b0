// Each client writes from inside a mutation, by way of the context's `fetch`.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient as createSupabase } from "@supabase/supabase-js";
import { createTRPCClient, httpBatchLink } from "@trpc/client";
import { initTRPC, TRPCError } from "@trpc/server";
import { fetchRequestHandler } from "@trpc/server/adapters/fetch";
import axios from "axios";
import { hc } from "hono/client";
import createOpenApi from "openapi-fetch";
import { WebSocket } from "ws";
import { FRESH, json, realApi, watch } from "../support/api.js";
import { until } from "../support/until.js";
import { mutationOf } from "./support.js";

const CLIENTS = {
  axios: (baseURL) => async (title, { fetch }) =>
    (await axios.patch("/issue", { title }, { baseURL, adapter: "fetch", env: { fetch } })).data,
  Hono: (url) => async (title, { fetch }) => {
    const response = await hc(url).issue.$patch({ json: { title } }, { fetch });
    if (!response.ok) throw new Error("refused");
    return await response.json();
  },
  "openapi-fetch": (baseUrl) => async (title, { fetch }) => {
    const { data, error } = await createOpenApi({ baseUrl }).PATCH("/issue", {
      body: { title },
      fetch,
    });
    if (error) throw error;
    return data;
  },
  tRPC: (url) => (title, { fetch }) =>
    createTRPCClient({ links: [httpBatchLink({ url: `${url}/trpc`, fetch })] }).rename.mutate(
      title,
    ),
  "supabase-js": (url) => async (title, { fetch }) => {
    const options = {
      global: { fetch },
      accessToken: () => "token",
      realtime: { transport: WebSocket },
    };
    const issues = createSupabase(url, "key", options).from("issues");
    return (await issues.update({ title }).eq("id", 7).select().single().throwOnError()).data;
  },
};

for (const [name, makeRun] of Object.entries(CLIENTS)) {
  test(`${name} writes inside a mutation`, async (t) => {
    const issue = { title: "old" };
    const { router, procedure } = initTRPC.create();
    const rename = procedure.input(String).mutation(({ input: title }) => {
      if (title === "bad") throw new TRPCError({ code: "BAD_REQUEST" });
      return Object.assign(issue, { title });
    });
    const api = await realApi(t, async (req) => {
      if (req.method === "GET") return json(issue, { ...FRESH, "cache-tags": "issues" });
      if (req.url.includes("/trpc")) {
        return fetchRequestHandler({ endpoint: "/trpc", req, router: router({ rename }) });
      }
      const { title } = await req.json();
      return title === "bad"
        ? json({ message: "no" }, {}, 400)
        : json(Object.assign(issue, { title }));
    });
    const heard = [];
    const client = api.client({
      headers: { "x-client": "freshet" },
      onError: (error) => heard.push(error),
    });
    const seen = watch(client.fetch("/view").json());
    await seen.count(1);
    const { mutateAsync } = mutationOf(client, makeRun(api.url), {
      optimistic: (title) => [{ match: "issues", update: () => ({ title }) }],
    });
    assert.deepEqual(await mutateAsync("new"), { title: "new" });
    await until(() => seen.infos.at(-1).source === "network");
    await assert.rejects(mutateAsync("bad"));
    assert.deepEqual(seen.values.map(({ title }) => title), ["old", "new", "new", "bad", "new"]);
    assert.ok(api.requests.every(({ headers }) => headers.get("x-client") === "freshet"));
    assert.deepEqual([heard.length, api.count("/view")], [1, 2]);
  });
}
