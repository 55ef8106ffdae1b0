// The handler and the middleware, which are alike for all databases. Node 20 has no SQLite, so
// postgres.system.test.js runs these there.
import { test } from "node:test";
import { sqliteTags } from "../../autotags.ts";
import { SERVING } from "./serving_cases.js";

const driver = await import(globalThis.Bun ? "bun:sqlite" : "node:sqlite").catch(() => {});

for (const [name, run] of Object.entries(driver ? SERVING : {})) {
  test(name, async (t) => {
    const db = new (driver.Database ?? driver.DatabaseSync)(":memory:");
    db.exec("create table issues (id); create table projects (id); create temp table secrets (id)");
    const auto = sqliteTags(db, { invalidate: () => Promise.resolve() });
    const read = (table) =>
      Promise.resolve().then(() => db.prepare(`select * from ${table}`).all());
    await run({ auto, read, defer: (cleanup) => t.after(cleanup) }).finally(() => auto.close());
  });
}
