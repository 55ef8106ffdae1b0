// Whenever a read's result changes, one of its tags must have been invalidated.
// For a long run: node --import=tsx tests/autotags/differential.js [changed results] [first seed]
// POSTGRES_PATH names the server's program, if it is not the one that is installed.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { inspect } from "node:util";
import pg from "pg";
import { prepareValue } from "pg/lib/utils.js";
import { startPostgres } from "../support/postgres.js";
import { freshet, withDatabase } from "./database.js";
import { generators } from "./generate.js";
import { hits, seeded } from "./tags.js";

const SCHEMA = readFileSync(new URL("schema.sql", import.meta.url), "utf8");
const COLLATION =
  "create collation folded (provider = icu, locale = 'und-u-ks-level2', deterministic = false)";
const WRITES_PER_FILLING = 40;

/** Runs many prepared reads in one call. Each is a list of statements, whose settings are undone. */
const CHECKER = `
create function pg_temp.results(reads json) returns setof text language plpgsql as $$
declare
  statements text[];
  found_row record;
  found_rows text[];
begin
  for statements in select array(select json_array_elements_text(value)) from json_array_elements(reads)
  loop
    found_rows := '{}';
    begin
      for place in 1 .. cardinality(statements) - 1 loop execute statements[place]; end loop;
      for found_row in execute statements[cardinality(statements)] loop
        found_rows := found_rows || found_row::text;
      end loop;
      raise no_data_found;
    exception when no_data_found then
      return next array(select unnest(found_rows) order by 1)::text;
    end;
  end loop;
end $$;
set plan_cache_mode = force_generic_plan`;

/** Runs a read as an application would, in a transaction if it has statements before it. */
function run(client, { before, text, values }) {
  const queries = before.length
    ? ["begin", ...before, { text, values }, "commit"]
    : [{ text, values }];
  return Promise.all(queries.map((query) => client.query(query)));
}

/**
 * Follows `watched` reads at a time through random writes, until `changes` of their results have
 * changed. Throws at the first that no invalidation reaches. `reads` and `writes` narrow the kinds.
 */
export async function differential(database, options) {
  const { seed, changes, watched = 60, reads, writes, hasCollation = false } = options;
  const generate = generators(seeded(seed));
  const readKinds = reads ??
    generate.readKinds.filter((kind) => hasCollation || kind !== "collation");
  await database.sql(SCHEMA + (hasCollation ? COLLATION : ""));
  const { pool, auto } = await database.start({ pure: ["tenant"] }, { max: 2, pipeline: true });
  const checker = await database.connect("writer");
  const writer = await database.connect("postgres");
  const counts = { reads: 0, keyedReads: 0, writes: 0, changed: 0, changedKeyed: 0, spared: 0 };

  await checker.query(CHECKER);
  const resultsOf = async (reads) => {
    const values = [JSON.stringify(reads.map(({ check }) => check))];
    return (await checker.query("select pg_temp.results($1)", values)).rows.map((row) =>
      row.results
    );
  };

  async function newRead() {
    const read = generate.read(readKinds);
    const client = await pool.connect();
    const { tags, reasons } = await auto.track(() => run(client, read))
      .catch((cause) => Promise.reject(new Error(inspect(read), { cause })))
      .finally(() => client.release());
    const isKeyed = reasons.some(({ reason }) => reason.includes("one value of"));
    counts.keyedReads += isKeyed;

    const name = `read${counts.reads++}`;
    await checker.query(`prepare ${name} as ${read.text.split("; ").at(-1)}`);
    const literals = read.values.map((value) =>
      value === null ? "null" : pg.escapeLiteral(prepareValue(value))
    );
    const execute = `execute ${name}${literals.length ? `(${literals})` : ""}`;
    // A prepared plan would keep that function's result until something made it plan again.
    const check = [...read.before, read.text.includes("not_immutable") ? read.text : execute];
    const [result] = await resultsOf([{ check }]);
    return { ...read, name, check, result, tags, reasons, isKeyed };
  }

  /** Whether PostgreSQL says that a row may have been written. */
  async function write(sql) {
    try {
      return (await writer.query(sql)).rowCount !== 0;
    } catch (error) {
      // A broken constraint, a row that is changed twice, or an upsert that leaves its partition.
      if (!/^(2[13]|0A)/.test(error.code)) throw new Error(sql, { cause: error });
      await writer.query("rollback");
      return false;
    }
  }

  const live = [];
  for (let step = 0; counts.changed < changes; step++) {
    const isFilling = step % WRITES_PER_FILLING === 0;
    const sql = isFilling ? generate.filling() : generate.write(writes ?? generate.writeKinds);
    if (!await write(sql)) continue;
    counts.writes += !isFilling;
    const sent = await database.sent();
    const results = await resultsOf(live);
    for (const [index, read] of live.entries()) {
      const isHit = hits(sent, read.tags);
      const hasChanged = results[index] !== read.result;
      if (hasChanged && !isHit) {
        assert.fail(
          `A change was missed: ${inspect({ seed, sql, sent, read }, { depth: 4 })}`,
        );
      }
      read.result = results[index];
      // A filling invalidates nearly everything, so it proves little and is not counted.
      if (isFilling) continue;
      counts.changed += hasChanged;
      counts.changedKeyed += hasChanged && read.isKeyed;
      counts.spared += !isHit;
    }
    for (const { name } of live.splice(0, 2)) await checker.query(`deallocate ${name}`);
    while (live.length < watched) live.push(await newRead());
  }
  return counts;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [goal = 100_000, firstSeed = 1] = process.argv.slice(2).map(Number);
  const server = await startPostgres({ settings: { jit: "off" } });
  const totals = { changed: 0 };
  try {
    for (let seed = firstSeed; totals.changed < goal; seed++) {
      const options = {
        seed,
        changes: Math.min(goal, 5000),
        watched: 200,
        hasCollation: seed % 5 === 0,
      };
      await withDatabase(server.port, freshet, async (database) => {
        for (const [name, count] of Object.entries(await differential(database, options))) {
          totals[name] = (totals[name] ?? 0) + count;
        }
        const [{ server_version }] = await database.sql("show server_version");
        console.log(`PostgreSQL ${server_version}, up to seed ${seed}: ${JSON.stringify(totals)}`);
      });
    }
  } finally {
    await server.close();
  }
}
