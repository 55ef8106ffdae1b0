import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";
import { heap } from "../../bench/measure.js";
import { optimistic } from "../../repository.ts";
import { byRank, create, manual, ranked } from "./support.js";

const ROUNDS = 10_000;
/** Less than a map entry and its key for each round. */
const SLACK = ROUNDS * 48;

/** The test runner keeps a record of each promise, until a turn after that was collected. */
async function settledHeap() {
  await setImmediate();
  heap();
  await setImmediate();
  await setImmediate();
  return heap();
}

/** Bytes that stay in use after `ROUNDS` of `work`, each with a new id, beyond a `warmUp`. */
async function growth(work, warmUp = 2000) {
  let id = 0;
  const run = async (count) => {
    while (count--) {
      const pending = work(`id-${id++}`);
      if (pending) await pending;
    }
    return settledHeap();
  };
  const before = await run(warmUp);
  return await run(ROUNDS) - before;
}

const CHURN = {
  "ids that were deleted, or only asked for": (repository, id) => {
    repository.set("issues", { id, rank: 0 });
    repository.del("issues", { id });
    repository.del("issues", { id: `never-${id}` });
    repository.getObservable("issues", { id });
    repository.getObservable("issues", { id }).subscribe().unsubscribe();
    return repository.fetch("issues", { id }, () => Promise.resolve(null));
  },
  "queries that were disposed": (repository, id) => {
    repository.recordQuery("issues", { id }, manual()).dispose();
    repository.listQuery("issues", {}, manual()).dispose();
    repository.observableList("issues").subscribe().unsubscribe();
  },
  "edits that failed": (repository, id) =>
    optimistic(
      repository,
      (draft) => draft.set("issues", { id, rank: 0 }, () => false),
      () => Promise.reject("refused"),
    ).catch(() => {}),
  "requests that were answered": (_repository, _id, query) => query.refetch(),
};

for (const [name, work] of Object.entries(CHURN)) {
  test(`nothing is retained for ${name}`, async () => {
    const repository = create();
    const query = repository.listQuery(
      "issues",
      { order: byRank },
      () => Promise.resolve(ranked(3)),
    );
    await query.refetch();
    const bytes = await growth((id) => work(repository, id, query));
    assert.ok(bytes < SLACK, `grew by ${bytes} bytes`);
    assert.deepEqual(await query.refetch(), ranked(3));
  });
}

test("deletes are remembered while a request is under way, and no longer", async () => {
  const repository = create();
  const fetcher = manual();
  const query = repository.listQuery("issues", {}, fetcher);
  const before = await settledHeap();
  for (let id = 1; id <= ROUNDS * 2; id++) repository.del("issues", { id });
  fetcher.calls[0].resolve(ranked(3));
  const bytes = await settledHeap() - before;
  assert.ok(bytes < SLACK, `grew by ${bytes} bytes`);
  assert.deepEqual(query.$records.value, []);
});

test("a live source that stays silent pins a bounded number of deletes", async () => {
  const repository = create();
  const observe = (next) => (next(ranked(1), { requestedAt: -Infinity }), () => {});
  const query = repository.listQuery("issues", {}, () => ({ observe }));
  const bytes = await growth((id) => repository.del("issues", { id }), ROUNDS * 3);
  assert.ok(bytes < SLACK, `grew by ${bytes} bytes`);
  assert.deepEqual(query.$records.value, ranked(1));
});

test("a subscriber that keeps no reference to its subject goes on hearing", async () => {
  const repository = create();
  const seen = [];
  repository.getObservable("issues", { id: 1 }).subscribe((issue) => seen.push(issue));
  await setImmediate();
  heap();
  repository.set("issues", { id: 1 });
  assert.deepEqual(seen, [null, { id: 1 }]);
});
