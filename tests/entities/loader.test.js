import assert from "node:assert/strict";
import { test } from "node:test";
import { createEntityLoader, Repository } from "../../repository.ts";
import { fakeTime } from "../support/time.js";
import { create, manual, settled } from "./support.js";

/** A loader of issues, whose requests the test answers through `calls`. */
function setup(rows, options) {
  const repository = create(rows);
  const fetcher = manual();
  const batches = [];
  const batchFetch = (ids) => {
    batches.push(ids);
    return fetcher();
  };
  const loader = createEntityLoader(repository, "issues", batchFetch, options);
  return { repository, loader, batches, calls: fetcher.calls };
}

test("the ids of one turn go in one request, without those that are held or under way", async () => {
  const { repository, loader, batches, calls } = setup([{ id: 1 }]);
  const first = [1, 2, 3, 2, "3"].map(loader.load);
  await settled();
  const second = [3, 4].map(loader.load);
  await settled();
  assert.deepEqual(batches, [[2, 3], [4]]);
  calls[0].resolve([{ id: 3 }]);
  calls[1].resolve([{ id: 4 }]);
  await Promise.all([...first, ...second]);
  assert.deepEqual([2, 3, 4].map((id) => repository.get("issues", { id })?.id), [undefined, 3, 4]);
});

test("a failed batch rejects each of its loads, and the next load tries again", async () => {
  const { loader, batches, calls } = setup();
  const loads = [1, 2].map(loader.load);
  await settled();
  calls[0].reject({ message: "No" });
  for (const load of loads) await assert.rejects(load, { name: "Error", message: "No" });
  loader.load(2);
  await settled();
  assert.deepEqual(batches, [[1, 2], [2]]);
});

test("a batch undoes no set or del that was made after it was sent", async () => {
  const { repository, loader, calls } = setup();
  const loads = [1, 2].map(loader.load);
  await settled();
  repository.set("issues", { id: 1, by: "user" });
  repository.del("issues", { id: 2 });
  calls[0].resolve([1, 2].map((id) => ({ id, by: "server" })));
  await Promise.all(loads);
  assert.deepEqual([1, 2].map((id) => repository.get("issues", { id })?.by), ["user", undefined]);
});

test("debounceMs gathers ids across turns, until none has come for that long", async (t) => {
  const { pass, uninstall } = fakeTime();
  t.after(uninstall);
  const { loader, batches } = setup([], { debounceMs: 10 });
  for (const id of [1, 2, 3]) {
    loader.load(id);
    await pass(9);
  }
  assert.deepEqual(batches, []);
  await pass(1);
  assert.deepEqual(batches, [[1, 2, 3]]);
});

test("a table with several id fields is loaded by objects of them", async () => {
  const repository = new Repository({ entities: { members: { id: ["team", "user"] } } });
  const withRole = (ids) => ids.map((id) => ({ ...id, role: "guest" }));
  await createEntityLoader(repository, "members", withRole).load({ team: 1, user: 2 });
  assert.equal(repository.get("members", { team: 1, user: 2 }).role, "guest");
});

test("bad arguments are refused by name", () => {
  assert.throws(() => createEntityLoader(create(), "issue", manual()), /table "issue"/);
  assert.throws(() => createEntityLoader(create(), "issues"), /batchFetch must be a function/);
  assert.throws(() => setup([], { debounceMs: -1 }), /debounceMs.*received -1/);
  assert.throws(() => setup().loader.load(undefined), /"issues".*"id"/);
});
