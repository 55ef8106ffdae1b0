import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient, dehydrate, hydrate } from "../../mod.ts";
import { json, realApi } from "../support/api.js";
import { RENDERERS } from "./renderers.js";

/** What a server component hands down after it has read `/me` as `user`. */
async function stateOf(t, user) {
  const api = await realApi(t, () => json(user, { "cache-control": "private, no-cache" }));
  const client = api.client();
  await client.preload(["/me"]);
  return dehydrate(client);
}

function offlineClient(t, options) {
  const fetch = () => assert.fail("The render made a request");
  const client = createClient({ storage: false, retry: 0, fetch, ...options });
  t.after(() => client.close());
  return client;
}

for (const { name, h, render, HydrationBoundary, useFetch, useQuery } of RENDERERS) {
  const Me = () => `${useQuery("/me").data} ${useFetch("/me")}`;

  test(`${name}: a server render reads nothing that was hydrated, with or without a baseUrl`, async (t) => {
    const state = await stateOf(t, "ada");
    for (const options of [{}, { baseUrl: "http://api.test" }]) {
      const client = offlineClient(t, options);
      assert.equal(await render(client, () => h(HydrationBoundary, { state }, h(Me))), "ada ada");
      hydrate(client, state);
      assert.equal(await render(client, Me), "ada ada");
    }
  });

  test(`${name}: a boundary leaves nothing in a client that renders for several users`, async (t) => {
    const client = offlineClient(t);
    const states = [await stateOf(t, "ada"), await stateOf(t, "bo")];
    const pages = states.map((state) =>
      render(client, () => h(HydrationBoundary, { state }, h(Me)))
    );
    assert.deepEqual(await Promise.all(pages), ["ada ada", "bo bo"]);
    assert.equal(await render(client, () => useQuery("/me").status), "loading");
    await assert.rejects(render(client, Me), /Cannot resolve \/me on a server/);
  });

  test(`${name}: a boundary refuses a state that is not from dehydrate`, async (t) => {
    const page = () => h(HydrationBoundary, { state: Promise.resolve("") });
    await assert.rejects(render(offlineClient(t), page), /Cannot hydrate: expected the text/);
  });
}

for (const { name, h, render, useFetch, useQuery } of RENDERERS) {
  test(`${name}: a query that was rendered as loading stays so, though another view waited`, async (t) => {
    const client = (await realApi(t, () => json("ada"))).client();
    const Header = () => `${useQuery("/me").status} `;
    const Body = () => `${useFetch("/me")} ${useQuery("/me").status}`;
    assert.match(
      await render(client, () => [h(Header, { key: 1 }), h(Body, { key: 2 })]),
      /^loading ada loading$/,
    );
    assert.equal(JSON.parse(dehydrate(client)).entries[0].late, true);
  });
}
