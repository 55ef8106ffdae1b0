import assert from "node:assert/strict";
import { test } from "node:test";
import { BehaviorSubject, NEVER } from "rxjs";
import { dehydrate } from "../../mod.ts";
import { Repository } from "../../repository.ts";
import { json, realApi } from "../support/api.js";
import { RENDERERS } from "./renderers.js";

const NO_STORE = { "cache-control": "no-store" };

for (const { name, h, render, useFetch, ...hooks } of RENDERERS) {
  test(`${name}: overlapping renders for two users see only their own data`, async (t) => {
    const api = await realApi(t, ({ headers }) => json(headers.get("authorization")));
    const [ann, bob] = ["ann", "bob"].map((authorization) =>
      api.client({ headers: { authorization } })
    );
    const Page = () => `${useFetch("/me")} ${useFetch("/inbox")}`;
    const gate = api.hold();
    const slow = render(ann, Page);
    await gate.arrived;
    assert.equal(await render(bob, Page), "bob bob");
    gate.release();
    assert.equal(await slow, "ann ann");
    assert.doesNotMatch(dehydrate(ann), /bob/);
    assert.equal(api.requests.length, 4);
  });

  test(`${name}: a render reads each URL once, even if it cannot be kept`, async (t) => {
    const api = await realApi(t, (_, n) => json({ n }, NO_STORE));
    const client = api.client({ limits: { memoryBytes: 0 } });
    const Page = () =>
      [
        useFetch("/a").n,
        useFetch("/b", { select: ({ n }) => n }),
        useFetch("/a", { transform: async (response) => (await response.text()).length }),
      ].join(" ");
    assert.equal(await render(client, Page), "1 2 7");
    assert.equal(await render(client, Page), "3 4 7");
  });

  test(`${name}: a render uses what was preloaded, unless it was invalidated`, async (t) => {
    const api = await realApi(t, (_, n) => json(n, { "cache-control": "no-cache" }));
    const client = api.client();
    const Page = () => `${useFetch("/a")}`;
    await client.preload(["/a"]);
    assert.equal(await render(client, Page), "1");
    await client.invalidate(["/a"]);
    assert.equal(await render(client, Page), "2");
  });

  test(`${name}: a client that serves many pages does not render a stale entry for ever`, async (t) => {
    const api = await realApi(t, (_, n) => json(n));
    const client = api.client();
    const Page = () => `${useFetch("/a")}`;
    assert.equal(await render(client, Page), "1");
    const { now } = Date;
    t.after(() => Date.now = now);
    Date.now = () => now() + 60_000;
    assert.equal(await render(client, Page), "2");
  });

  test(`${name}: a failed read fails that render and not the next`, async (t) => {
    const api = await realApi(t, (_, n) => json("ok", {}, n === 1 ? 500 : 200));
    const client = api.client();
    const Page = () => useFetch("/a");
    await assert.rejects(render(client, Page), { name: "HttpError", status: 500 });
    assert.equal(await render(client, Page), "ok");
  });

  test(`${name}: useFetchAll starts all its reads at once, and null reads nothing`, async (t) => {
    const api = await realApi(t, ({ url }) => json(url.at(-1)));
    const gates = [api.hold(), api.hold()];
    const Page = () =>
      [useFetch(null), ...hooks.useFetchAll(["/a", null, { url: "/b", select: (b) => b + b }])]
        .join();
    const rendering = render(api.client(), Page);
    await Promise.all(gates.map(({ arrived }) => arrived));
    for (const { release } of gates) release();
    assert.deepEqual([await rendering, api.requests.length], [",a,,bb", 2]);
  });

  test(`${name}: useQuery renders what was preloaded, and starts no read`, async (t) => {
    const api = await realApi(t, () => json("held"));
    const client = api.client();
    await client.preload(["/held"]);
    const Page = () =>
      [hooks.useQuery("/held"), ...hooks.useQueries(["/other", null])]
        .map(({ status, data }) => data ?? status).join();
    assert.deepEqual([await render(client, Page), api.requests.length], ["held,loading,idle", 1]);
  });

  test(`${name}: usePages renders the pages that were preloaded`, async (t) => {
    const api = await realApi(t, (_, n) => json([n], { link: `</pages/${n + 1}>; rel="next"` }));
    const client = api.client();
    for (const path of ["/pages/1", "/pages/2"]) await client.preload([path]);
    const Page = () => {
      const { items, hasMore } = hooks.usePages("/pages/1");
      return `${items} ${hasMore} ${hooks.usePages("/other").status}`;
    };
    assert.deepEqual([await render(client, Page), api.requests.length], ["1,2 true loading", 2]);
  });

  test(`${name}: look-alike transforms of one URL each give their own data`, async (t) => {
    const api = await realApi(t, () => json({ title: "T", body: "B" }));
    const field = (name) => async (response) => (await response.json())[name];
    const [title, body] = ["title", "body"].map(field);
    const Child = () =>
      useFetch("/a", { transform: body }) +
      useFetch("/a", { transform: field("title"), transformKey: "title" });
    const Page = () => h("p", null, useFetch("/a", { transform: title }), h(Child));
    assert.equal(await render(api.client(), Page), "TBT");
  });

  test(`${name}: a render without a provider, or with no real client, says so`, async () => {
    const { useClient, useConnection, useMutation } = hooks;
    for (const hook of [useFetch, useClient, useConnection, useMutation]) {
      await assert.rejects(
        render(undefined, () => void hook("/a")),
        /Cannot render on a server without a ClientProvider/,
      );
    }
    await assert.rejects(render({}, () => null), /expected one from createClient/);
  });

  test(`${name}: the other hooks render their first state, and start nothing`, async (t) => {
    const api = await realApi(t, () => json(null));
    const client = api.client();
    const context = hooks.createRepositoryContext();
    const repository = new Repository({ entities: { posts: { id: "id" } } });
    repository.set("posts", { id: 1, title: "held" });
    const fetcher = () => client.fetch("/posts").json();
    const Page = () =>
      [
        hooks.useClient() === client,
        hooks.useConnection("/events"),
        hooks.useConnection(null),
        hooks.useMutation().pending,
        context.useRepositoryQuery("posts", { id: 1 }, fetcher).entity.title,
        context.useRepositoryListQuery("posts", null, {}, fetcher).status,
        context.useSubscribedState(new BehaviorSubject("now"), "-"),
        context.useSubscribedState(NEVER, "initial"),
      ].join(" ");
    assert.equal(
      await render(client, () => h(context.RepositoryProvider, { repository }, h(Page))),
      "true connecting closed false held fetching now initial",
    );
    assert.deepEqual([client.stats.misses, api.requests], [0, []]);
  });
}
