// Node 20 has no SQLite of its own. tests/fixtures/autotags.test.js runs these on better-sqlite3,
// and on a newer Node.
import { test } from "node:test";
import * as autotags from "../../autotags.ts";
import { sqliteCases } from "./sqlite_cases.js";

const driver = await import(globalThis.Bun ? "bun:sqlite" : "node:sqlite").catch(() => {});
if (driver) sqliteCases(test, driver.Database ?? driver.DatabaseSync, autotags);
