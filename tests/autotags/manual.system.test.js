import assert from "node:assert/strict";
import { test } from "node:test";
import { startBlock } from "../manual/program.js";

test("the manual's set-up for SQLite, as printed", async (t) => {
  const block = await startBlock(t, "autotags.md", "new DatabaseSync(", { listens: false });
  await block.evaluate('db.exec("create table issues (title)")');
  const tags = 'handle(new Request("http://localhost")).then((r) => r.headers.get("cache-tags"))';
  assert.equal(await block.evaluate(tags), "db.issues,db-schema");
});
