import assert from "node:assert/strict";
import { test } from "node:test";
import { optimistic, Repository } from "../../repository.ts";
import { create, loaded, record } from "./support.js";

const members = () => new Repository({ entities: { members: { id: ["team", "user"] } } });

test("an id that is a plain object is refused, by table and field", async () => {
  const repository = create();
  const named = { name: "TypeError", message: /"issues".*"id" must be a string or a number/ };
  for (const id of [{ $oid: "1" }, Object.create(null), new Map(), [{ a: 1 }]]) {
    assert.throws(() => repository.set("issues", { id }), named);
    assert.throws(() => repository.get("issues", { id }), named);
  }
  const query = await loaded(repository, {}, () => [1, 2, 3].map((n) => ({ id: { n } })));
  assert.match(query.$status.value.error.message, /"issues".*"id".*\{"n":1\}/);
  assert.deepEqual(record(repository.observableList("issues")), [[]]);
});

test("an object with a text of its own is an id, and so is a date, to the millisecond", () => {
  const objectId = (hex) => ({ toString: () => hex });
  const rows = [objectId("a1"), objectId("a2"), new Date(1), new Date(2)].map((id) => ({ id }));
  const repository = create(rows);
  assert.deepEqual(record(repository.observableList("issues")), [rows]);
  assert.equal(repository.get("issues", { id: "a2" }), rows[1]);
  assert.equal(repository.get("issues", { id: new Date(1) }), rows[2]);
});

test("several fields make one id, whatever characters they hold", () => {
  const repository = members();
  const rows = [["a,b", "c"], ["a", "b,c"], ['a","b', "c"], ["a", 'b","c'], [1, 2], [2, 1]]
    .map(([team, user]) => ({ team, user }));
  repository.multiSet("members", rows);
  assert.deepEqual(record(repository.observableList("members")), [rows]);
  assert.equal(repository.get("members", { user: "2", team: "1" }), rows[4]);
  repository.del("members", { team: 1, user: 2 });
  assert.equal(repository.get("members", rows[4]), null);
  assert.throws(() => repository.get("members", { team: 1 }), /"members".*"user".*undefined/);
  assert.throws(() => new Repository({ entities: { members: { id: [] } } }), /"members".*"id"/);
});

test("queries and optimistic edits go by all the fields of an id", async () => {
  const repository = members();
  const id = { team: 1, user: 2 };
  const query = repository.recordQuery("members", id, (id) => ({ ...id, role: "guest" }));
  const change = (fields) => (draft) =>
    draft.update("members", id, (row) => ({ ...row, ...fields }));
  await optimistic(repository, change({ role: "owner" }), () => {});
  assert.deepEqual(query.$state.value.entity, { ...id, role: "owner" });
  await assert.rejects(optimistic(repository, change({ user: 3 }), () => {}), /id must stay/);
});
