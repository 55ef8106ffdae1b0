import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient } from "../../mod.ts";
import { startBlock } from "../manual/program.js";
import { until } from "../support/until.js";

test("the manual's set-up for SQLite, as printed", async (t) => {
  const block = await startBlock(t, "autotags.md", "new DatabaseSync(", { listens: false });
  await block.evaluate('db.exec("create table issues (title)")');
  const tags = 'handle(new Request("http://localhost")).then((r) => r.headers.get("cache-tags"))';
  assert.equal(await block.evaluate(tags), "db.issues,db-schema");
});

test("the README's server keeps a client current with no tag of its own", async (t) => {
  const block = await startBlock(t, "../README.md", "sqliteTags(", {
    addresses: { "notes.sqlite": ":memory:" },
    after: 'db.exec("create table notes (text)");',
  });
  const client = createClient({ baseUrl: block.url, storage: false });
  t.after(() => client.close());
  const connection = await client.connect("/events");
  let notes;
  client.fetch("/notes").json().observe((value) => notes = value);
  await until(() => notes && connection.state === "open");
  await block.evaluate(`db.exec("insert into notes values ('Hello')")`);
  await until(() => notes.length);
  assert.deepEqual(notes, [{ text: "Hello" }]);
});
