// Updates that are not safe to repeat, such as adding 1, under responses that overlap their writes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createOutbox } from "../../mod.ts";
import { clockedApi, json, watch } from "../support/api.js";
import { mutationOf, sleep } from "./support.js";

const add = (step) => (post) => ({ ...post, likes: post.likes + step });
const TARGETS = { request: { request: "/post" }, match: { match: "post" } };
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => from + index);

/** A post with 10 likes, 150 ms away. `api.answerDelay` is the way back for writes. */
async function setup(t) {
  const post = { likes: 10, title: "old" };
  const api = clockedApi(t, async (request) => {
    await sleep(150);
    const isWrite = request.method !== "GET";
    if (isWrite && !api.refuses) post.likes += request.method === "DELETE" ? -1 : 1;
    const response = json(post, { "cache-tags": "post" }, isWrite && api.refuses ? 403 : 200);
    await sleep(isWrite ? api.answerDelay : 150);
    return response;
  });
  api.answerDelay = 150;
  const client = api.client();
  const seen = watch(client.fetch("/post").json());
  await api.pass(1000);
  const likes = () => seen.values.map(({ likes }) => likes).filter((n, i, all) => n !== all[i - 1]);
  const like = (target = TARGETS.request) =>
    client.mutate("/like", { optimistic: [{ ...target, update: add(1) }] });
  return { api, client, post, seen, likes, like };
}

const WAYS = {
  mutate: (client, optimistic) => () => client.mutate("/like", { optimistic }),
  "mutate in a lane": (client, optimistic) => () =>
    client.mutate("/like", { optimistic, lane: "a" }),
  useMutation: (client, optimistic) =>
    mutationOf(client, (_, { json }) => json("/like", { method: "POST" }), { optimistic }).mutate,
  "the outbox"(client, optimistic) {
    const outbox = createOutbox(client, { like: () => ({ url: "/like", optimistic }) });
    return () => outbox.send("like");
  },
};

for (const [way, make] of Object.entries(WAYS)) {
  for (const [kind, target] of Object.entries(TARGETS)) {
    test(`five quick clicks count once each, by ${way} with a ${kind}`, async (t) => {
      const { api, client, seen, likes } = await setup(t);
      const like = make(client, [{ ...target, update: add(1) }]);
      for (let click = 0; click < 5; click++) {
        like();
        await api.pass(200);
      }
      await api.pass(5000);
      assert.deepEqual([likes(), seen.infos.at(-1).source], [range(10, 15), "network"]);
    });
  }

  test(`clicks that never stop count once, and others' changes show within 3 s, by ${way}`, async (t) => {
    const { api, client, post, seen, likes } = await setup(t);
    const like = make(client, [{ request: "/post", update: add(1) }]);
    for (let click = 0; click < 45; click++) {
      like();
      if (click % 15 === 0) post.title = `by another ${click}`;
      await api.pass(200);
      if (click % 15 === 14) assert.equal(seen.values.at(-1).title, post.title);
    }
    await api.pass(15_000);
    assert.deepEqual([likes(), post.likes], [range(10, 55), 55]);
  });
}

test("a click whose answer comes after its invalidation counts once", async (t) => {
  const { api, client, seen, likes, like } = await setup(t);
  api.answerDelay = 900;
  like();
  await api.pass(200);
  client.invalidate(["post"]);
  await api.pass(600);
  assert.equal(client.peek("/post").likes, 11);
  await api.pass(2000);
  assert.deepEqual([likes(), seen.infos.at(-1).source], [[10, 11], "network"]);
});

test("a like and its undoing count once each, though the body does not change", async (t) => {
  const { api, client, likes, like } = await setup(t);
  like();
  await api.pass(200);
  api.answerDelay = 900;
  client.mutate("/like", { method: "DELETE", optimistic: [{ request: "/post", update: add(-1) }] });
  await api.pass(3000);
  assert.deepEqual(likes(), [10, 11, 10]);
});

test("a read that begins as the write is answered counts it once", async (t) => {
  const { api, client, like } = await setup(t);
  like(TARGETS.match);
  await api.pass(100);
  const later = watch(client.fetch("/post?full").json());
  await api.pass(2000);
  assert.deepEqual([...new Set(later.values.map(({ likes }) => likes))], [11]);
});

test("a write that is never answered holds back others' changes for 3 s", async (t) => {
  const { api, client, post, seen, like } = await setup(t);
  Object.assign(api, { answerDelay: 60_000, refuses: true });
  like();
  post.title = "new";
  client.invalidate(["post"]);
  await api.pass(300 + 2999);
  assert.deepEqual(seen.values.at(-1), { likes: 11, title: "old" });
  await api.pass(1);
  assert.deepEqual(
    [seen.values.at(-1), client.peek("/post")],
    Array(2).fill({ likes: 11, title: "new" }),
  );
});

test("a refusal shows at once what was held back", async (t) => {
  const { api, client, post, seen, like } = await setup(t);
  Object.assign(api, { answerDelay: 500, refuses: true });
  like();
  post.title = "new";
  client.invalidate(["post"]);
  await api.pass(650);
  assert.deepEqual(seen.values.slice(1), [{ likes: 11, title: "old" }, {
    likes: 10,
    title: "new",
  }]);
});

test("an update that is safe to repeat holds nothing back", async (t) => {
  const { api, client, post, seen } = await setup(t);
  api.answerDelay = 60_000;
  const update = (post) => ({ ...post, liked: true });
  client.mutate("/like", { optimistic: [{ request: "/post", update }] });
  post.title = "new";
  client.invalidate(["post"]);
  await api.pass(300);
  assert.deepEqual(seen.values.at(-1), { likes: 11, title: "new", liked: true });
});

test("a refetch that fails does not cost a finished write its update", async (t) => {
  const api = clockedApi(t, async ({ method }, n) => {
    await sleep(method === "GET" ? 100 : 500);
    return method === "GET" && n > 2 ? json({}, {}, 429) : json({ likes: 10 });
  });
  const client = api.client({ retry: false });
  const like = () => client.mutate("/like", { optimistic: [{ request: "/post", update: add(1) }] });
  const seen = watch(client.fetch("/post").json());
  like();
  await api.pass(1000);
  like();
  await api.pass(1000);
  assert.deepEqual(seen.values.map(({ likes }) => likes), [11, 12]);
});
