import assert from "node:assert/strict";
import { test } from "node:test";
import { optimistic } from "../../repository.ts";
import { deferred } from "../support/until.js";
import { byRank, create, ids, loaded, manual, ranked, record } from "./support.js";

/** Starts an edit, and returns the two ways to end its commit. */
function begin(repository, changes, confirm) {
  const commit = deferred();
  const done = optimistic(repository, changes, () => commit.promise, confirm);
  return {
    succeed: (result) => (commit.resolve(result), done),
    fail: () => (commit.reject(new Error("refused")), assert.rejects(done, /refused/)),
  };
}

const patch = (fields) => (draft) =>
  draft.update("issues", { id: 1 }, (row) => ({ ...row, ...fields }));
const vote = (draft) =>
  draft.update("issues", { id: 1 }, (row) => ({ ...row, votes: row.votes + 1 }));
const first = (repository) => repository.get("issues", { id: 1 });

test("edits show at once, and a failure puts every row back in its place", async () => {
  const repository = create();
  const query = await loaded(repository, {}, () => ranked(3));
  const lists = record(query.$records);
  const all = record(repository.observableList("issues"));
  await begin(repository, (draft) => {
    draft.del("issues", { id: 2 });
    draft.set("issues", { id: 4 });
    patch({ rank: 9 })(draft);
  }).fail();
  assert.deepEqual(lists, [
    ranked(3),
    [{ id: 1, rank: 9 }, { id: 3, rank: 3 }, { id: 4 }],
    ranked(3),
  ]);
  assert.deepEqual(all, lists);
  assert.equal(lists[2][0], lists[0][0]);
});

test("a success confirms the edit without an emission, and resolves with the commit's result", async () => {
  const repository = create(ranked(1));
  const seen = record(repository.getObservable("issues", { id: 1 }));
  assert.equal(await begin(repository, patch({ rank: 2 })).succeed("saved"), "saved");
  assert.deepEqual(seen.map((row) => row.rank), [1, 2]);
});

test("two pending edits apply in the order they were made, however and whenever they end", async () => {
  for (
    const outcomes of [["fail", "fail"], ["fail", "succeed"], ["succeed", "fail"], [
      "succeed",
      "succeed",
    ]]
  ) {
    for (const order of [[0, 1], [1, 0]]) {
      const repository = create([{ id: 1, text: "" }]);
      const edits = ["a", "b"].map((letter) =>
        begin(
          repository,
          (draft) =>
            draft.update("issues", { id: 1 }, (row) => ({ ...row, text: row.text + letter })),
        )
      );
      const left = ["a", "b"];
      for (const index of order) {
        await edits[index][outcomes[index]]();
        if (outcomes[index] === "fail") left[index] = "";
        assert.equal(first(repository).text, left.join(""), `${outcomes} in order ${order}`);
      }
    }
  }
});

test("an edit stays on top of newer confirmed values, which survive either outcome", async () => {
  for (const [outcome, done] of [["fail", false], ["succeed", true]]) {
    const repository = create([{ id: 1, title: "old", done: false }]);
    const edit = begin(repository, patch({ done: true }));
    repository.set("issues", { id: 1, title: "new", done: false });
    assert.deepEqual(first(repository), { id: 1, title: "new", done: true });
    await edit[outcome]();
    assert.deepEqual(first(repository), { id: 1, title: "new", done });
  }
});

test("an increment that the server reported before the commit resolved counts once", async () => {
  const repository = create([{ id: 1, votes: 0 }]);
  const edits = [begin(repository, vote), begin(repository, vote)];
  repository.set("issues", { id: 1, votes: 1 });
  for (const edit of edits) await edit.succeed();
  assert.equal(first(repository).votes, 2);
});

test("a refetch that overlaps a commit brings the server's version, but never the old one", async () => {
  for (const [response, expected] of [["old", "new "], ["new", "new"]]) {
    const repository = create([{ id: 1, title: "old" }]);
    const fetcher = manual();
    const query = repository.listQuery("issues", {}, fetcher);
    const edit = begin(repository, patch({ title: "new " }));
    const refetch = query.refetch();
    await edit.succeed();
    fetcher.calls[1].resolve([{ id: 1, title: response }]);
    assert.equal((await refetch)[0].title, expected);
  }
});

test("a pending insert survives a refetch, and shows in a list made meanwhile", async () => {
  const repository = create();
  const query = await loaded(repository, { order: byRank }, () => ranked(1));
  const edit = begin(repository, (draft) => draft.set("issues", { id: "draft", rank: 0 }));
  const later = await loaded(repository, { order: byRank }, () => ranked(1));
  assert.deepEqual([await query.refetch(), later.$records.value].map(ids), [["draft", 1], [
    "draft",
    1,
  ]]);
  await edit.fail();
  assert.deepEqual([query, later].map((each) => ids(each.$records.value)), [[1], [1]]);
});

test("a row that an edit brought into a list leaves with it", async () => {
  const repository = create([{ id: 1, rank: 1 }]);
  const query = await loaded(repository, {}, () => []);
  const lists = record(query.$records);
  await begin(repository, patch({ rank: 2 })).fail();
  assert.deepEqual(lists.map(ids), [[], [1], []]);
});

test("when the server gives an optimistic row its real id there is one row, never two", async () => {
  const saved = { id: 7, title: "New" };
  for (const way of ["commit", "refetch, then commit", "commit, then refetch"]) {
    const repository = create();
    let rows = [];
    const query = await loaded(repository, {}, () => rows);
    const seen = [query.$records, repository.observableList("issues")].map((list) => record(list));
    const isSaved = way === "commit" ? undefined : (row) => row.title === "New";
    const edit = begin(
      repository,
      (draft) => draft.set("issues", { id: "draft", title: "New" }, isSaved),
      way === "commit, then refetch" ? undefined : (row) => repository.set("issues", row),
    );
    rows = [saved];
    if (way === "refetch, then commit") await query.refetch();
    await edit.succeed({ ...saved });
    await query.refetch();
    for (const lists of seen) assert.deepEqual(lists.map(ids), [[], ["draft"], [7]], way);
  }
});

test("a saved row replaces one of two like drafts, and del removes one that is left waiting", async () => {
  const repository = create();
  const lists = record(repository.observableList("issues"));
  for (const id of ["a", "b"]) {
    await begin(repository, (draft) => draft.set("issues", { id }, () => true)).succeed();
  }
  repository.set("issues", { id: 7 });
  assert.deepEqual(ids(lists.at(-1)), ["b", 7]);
  repository.del("issues", { id: "b" });
  assert.deepEqual(ids(lists.at(-1)), [7]);
});

test("a faulty edit rejects, changes nothing and is not committed", async () => {
  const repository = create(ranked(2));
  const events = record(repository.getEvents("issues"));
  const faults = [
    [(draft) => draft.set("issues", {}), /"issues".*"id"/],
    [(draft) => draft.del("issue", { id: 1 }), /table "issue"/],
    [(draft) => draft.update("issues", { id: 1 }, () => {}), /"issues".*"id"/],
    [patch({ id: 5 }), /the id must stay/],
  ];
  for (const [fault, message] of faults) {
    const changes = (draft) => (draft.del("issues", { id: 2 }), fault(draft));
    await assert.rejects(optimistic(repository, changes, () => assert.fail("committed")), message);
  }
  assert.deepEqual(events, []);
});

test("an update that cannot handle a newer value does not fail the write that brings it", async () => {
  const repository = create([{ id: 1, tags: [] }]);
  const tag = (row) => ({ ...row, tags: [...row.tags, "bug"] });
  const edit = begin(repository, (draft) => draft.update("issues", { id: 1 }, tag));
  repository.set("issues", { id: 1 });
  await edit.succeed();
  assert.deepEqual(first(repository), { id: 1 });
});
