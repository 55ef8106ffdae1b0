import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { startCluster } from "../backplanes/postgres/database.js";
import { withPostgres } from "../support/postgres.js";
import { freshet, withDatabase } from "./database.js";
import { SCENARIOS } from "./scenarios.js";

let cluster;
before(async () => cluster = withPostgres.skip ? undefined : await startCluster());
after(() => cluster?.close());

const check = (name, work, options = withPostgres) =>
  test(name, options, () => withDatabase(cluster.ports.direct, freshet, work));

for (const [name, scenario] of Object.entries(SCENARIOS)) check(name, scenario);
