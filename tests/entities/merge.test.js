import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { optimistic, Repository } from "../../repository.ts";
import { deferred } from "../support/until.js";
import { loaded, manual, record, settled } from "./support.js";

const create = (merge = true) => new Repository({ entities: { issues: { id: "id", merge } } });
const held = (repository) => repository.get("issues", { id: 1 });
const DETAIL = { id: 1, title: "a", body: "long" };

test("a list of partial rows strips an open detail, unless the table has merge", async () => {
  for (const [merge, rest] of [[false, {}], [true, { body: "long" }]]) {
    const repository = create(merge);
    const detail = repository.recordQuery("issues", { id: 1 }, () => DETAIL);
    const list = await loaded(repository, {}, () => [{ id: 1, title: "b" }]);
    assert.deepEqual(detail.$state.value.entity, { id: 1, title: "b", ...rest });
    assert.equal(list.$records.value[0], detail.$state.value.entity);
  }
});

test("a partial row that brings nothing new emits nothing, and del forgets every field", () => {
  const repository = create();
  repository.set("issues", DETAIL);
  const events = record(repository.getEvents("issues"));
  repository.set("issues", { id: 1, title: "a" });
  assert.equal(held(repository), DETAIL);
  assert.deepEqual(events, []);
  repository.del("issues", DETAIL);
  repository.set("issues", { id: 1, title: "b" });
  assert.deepEqual(held(repository), { id: 1, title: "b" });
});

test("a merge function decides what is kept", () => {
  const repository = create((old, row) => ({ ...row, meta: { ...old.meta, ...row.meta } }));
  repository.set("issues", { id: 1, title: "a", meta: { votes: 1 } });
  repository.set("issues", { id: 1, meta: { views: 2 } });
  assert.deepEqual(held(repository), { id: 1, meta: { votes: 1, views: 2 } });
});

test("a row that only a list has brought is fetched once by whoever asks for its id", async () => {
  const repository = create();
  await loaded(repository, {}, () => [{ id: 1, title: "a" }]);
  const fetcher = manual();
  const query = repository.recordQuery("issues", { id: 1 }, fetcher);
  assert.deepEqual(query.$state.value, { entity: { id: 1, title: "a" }, status: "fetching" });
  const fetched = repository.fetch("issues", { id: 1 }, fetcher);
  fetcher.calls[0].resolve(DETAIL);
  assert.deepEqual(await fetched, DETAIL);
  assert.equal(repository.recordQuery("issues", { id: 1 }, fetcher).$state.value.status, "idle");
  assert.equal(fetcher.calls.length, 1);
});

test("each field ends on the latest request that had it, in any order of arrival", async () => {
  const response = fc.record({ fields: fc.subarray(["a", "b", "c"]), arrival: fc.nat(20) });
  await fc.assert(
    fc.asyncProperty(fc.array(response, { minLength: 1, maxLength: 6 }), async (responses) => {
      const repository = create();
      const requests = responses.map(({ fields, arrival }, index) => {
        const answer = deferred();
        repository.listQuery("issues", {}, () => answer.promise);
        const row = Object.fromEntries([["id", 1], ...fields.map((field) => [field, index])]);
        return { answer, arrival, row };
      });
      for (const { answer, row } of requests.toSorted((a, b) => a.arrival - b.arrival)) {
        answer.resolve([row]);
        await settled();
      }
      assert.deepEqual(held(repository), Object.assign({}, ...requests.map(({ row }) => row)));
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("an older response does not bring a deleted row back", async () => {
  const repository = create();
  const fetcher = manual();
  repository.recordQuery("issues", { id: 1 }, fetcher);
  repository.del("issues", { id: 1 });
  fetcher.calls[0].resolve(DETAIL);
  await settled();
  assert.equal(held(repository), null);
});

test("an optimistic partial row shows merged, and gives way to a response of its commit", async () => {
  const repository = create();
  repository.set("issues", DETAIL);
  const fetcher = manual();
  await optimistic(repository, (draft) => draft.set("issues", { id: 1, title: " b " }), () => {
    assert.deepEqual(held(repository), { ...DETAIL, title: " b " });
    repository.listQuery("issues", {}, fetcher);
  });
  fetcher.calls[0].resolve([{ id: 1, title: "b" }]);
  await settled();
  assert.deepEqual(held(repository), { ...DETAIL, title: "b" });
});
