import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { startPostgres, withPostgres } from "../support/postgres.js";
import { freshet, withDatabase } from "./database.js";
import { differential } from "./differential.js";

let server;
before(async () => server = withPostgres.skip ? undefined : await startPostgres());
after(() => server?.close());

for (const hasCollation of [false, true]) {
  const name = hasCollation ? "with a collation that ignores case" : "with text keys";
  test(
    `whenever a result changes, one of its tags is invalidated, ${name}`,
    withPostgres,
    async () => {
      const options = { seed: 1 + hasCollation, changes: 600, watched: 150, hasCollation };
      const counts = await withDatabase(server.port, freshet, (db) => differential(db, options));
      // Invalidating everything at each write would miss nothing either.
      assert.ok(
        counts.changedKeyed > 50 && counts.spared > 5 * counts.changed,
        JSON.stringify(counts),
      );
    },
  );
}
