// Takes each guard out of a copy of the library, and shows that a test notices.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { build } from "esbuild";
import { root } from "../support/packaging.js";
import { startPostgres, withPostgres } from "../support/postgres.js";
import { withDatabase } from "./database.js";
import { differential } from "./differential.js";
import { SCENARIOS } from "./scenarios.js";

/** The differential test, on the kinds of read and write that are near a guard. */
const generated = (reads, options) => ({
  run: (db) => differential(db, { seed: 1, changes: 1500, watched: 25, reads, ...options }),
  failure: /A change was missed/,
});
const scenario = (start) => ({
  run: Object.entries(SCENARIOS).find(([name]) => name.startsWith(start))[1],
  failure: { name: "AssertionError" },
});
/** Newer versions tell a subquery's values from parameters by themselves. */
const upTo = (lastVersion, check) => ({ ...check, lastVersion });

const WATCH = "backplanes/postgres_watch";
const ANALYSIS = "autotags/postgres_analysis";
const FILTER = "autotags/postgres_filter";
const KEYS = "autotags/postgres_keys";
const CATALOG = "autotags/postgres_catalog";
const READS = "autotags/postgres_reads";

// deno-fmt-ignore
const MUTANTS = {
  "a subquery's result is no parameter": [ANALYSIS, "results.includes(`$${index + 1}`)", "false", upTo(16, generated(["subqueryResult"]))],
  "nor is a lateral reference": [ANALYSIS, "mayBeLateral.has(node)", "false", upTo(15, generated(["lateral"]))],
  "an alias list renames columns": [ANALYSIS, "!renames(allText, alias)", "true", generated(["aliases"])],
  "a statement may change a setting": [FILTER, " && context.hasFixedSettings", "", generated(["settings"])],
  "a union shows its first branch": [FILTER, "operand.length === 1 && type && inside(first)", "operand.length === 1 && inside(first)", generated(["union"])],
  "a cast may change a value": [FILTER, "type && !keepsValue(typeName(type))", "false", generated(["casts"])],
  "so may a parameter's type": [FILTER, "return isPlain ?", "return context.parameterTypes[parameter] ?", generated(["casts"])],
  "so may a column's cast": [FILTER, "typesOf(key).includes(typeName(type))", "true", generated(["casts"])],
  "each side of an OR needs a key": [FILTER, "anyOf.every((part) => part !== undefined) ? { anyOf }", "anyOf.some(Boolean) ? { anyOf: anyOf.filter(Boolean) }", generated(["filter"])],
  "integers have many spellings": [KEYS, "String(BigInt(value))", "value", generated(["spellings"])],
  "so have uuids": [KEYS, ".toLowerCase()", "", generated(["spellings"])],
  "an object is spelt by pg": [KEYS, '!["string", "number", "bigint"].includes(typeof input)', "false", generated(["spellings"])],
  "an array's text may have escapes": [KEYS, "if (!isPlain)", "if (false)", generated(["spellings"])],
  "a collation rules text keys out": [CATALOG, "where not collisdeterministic", "where false", generated(["collation"], { hasCollation: true })],
  "a function may read any table": [ANALYSIS, "builtIn ?? functions[0]?.name", "builtIn", generated(["functions"])],
  "so may a built-in that runs SQL": [ANALYSIS, "RUNS_SQL.exec(text)?.[0]", "undefined", generated(["functions"])],
  "a name may be spelt with escapes": [ANALYSIS, "hasPlan && !ESCAPED_NAME.test(text)", "hasPlan", generated(["functions"])],
  "IMMUTABLE may be untrue": [CATALOG, "and (lanname in ('c', 'internal') or exists", "and (true or exists", generated(["functions"])],
  "an operator calls a function": [CATALOG, "oprcode::oid from pg_operator", "oprcode::oid from pg_operator where false", generated(["functions"])],
  "so does an aggregate": [CATALOG, "on aggfnoid = f.oid", "on false", generated(["functions"])],
  "so may a view": [CATALOG, "where relkind <> 'm'", "where false", generated(["hiddenFunctions"])],
  "so may a policy": [CATALOG, "polrelid where relrowsecurity", "polrelid where false", generated(["hiddenFunctions"])],
  "some statements have no plan": [ANALYSIS, "hasPlan = nodes.length > 0", "hasPlan = true", generated(["severalStatements"])],
  "the role decides the policies": [READS, "current_user, current_schemas", "current_schemas", generated(["policies"])],
  "the search path decides the tables": [READS, "current_schemas(true), ", "", generated(["searchPath"])],
  "partitions are not pruned": [WATCH, "set enable_partition_pruning = off", "", generated(["partitions"])],
  "a row has an old key": [WATCH, "'{old,new}'", "'{new,new}'", generated(["filter"])],
  "many keys give a pattern": [WATCH, "digest := '*';", "", generated(["searchPath"], { writes: ["bulk"] })],
  "TRUNCATE fires no row trigger": [WATCH, "if keys is null then tags := tags || (tag || '.*'); end if;", "", generated(["partitions"], { writes: ["truncate"] })],
  "a replica's writes count": [WATCH, "enable always trigger", "enable trigger", { ...scenario("a write reaches"), failure: /issues is not watched/ }],
  "a trigger must be always on": [CATALOG, "tgenabled = 'A'", "tgenabled <> 'D'", scenario("a read that cannot")],
  "a function may read an unwatched table": [ANALYSIS, "analysis.problem ?? (missed &&", "analysis.problem ?? (undefined &&", scenario("a read that cannot")],
  "analysis runs no second statement": [WATCH, "open unopened for execute preparation;", "null;", scenario("analysis runs nothing")],
  "a statement may change the session": [READS, "if (!keepsSession)", "if (false)", scenario("a session's settings")],
  "so may one that is not tracked": ["autotags/postgres_connection", "this.session = undefined;", "", scenario("a session's settings")],
  "the pool calls back in another's context": ["autotags/postgres_tags", "tracker.bind(callback)", "callback", scenario("each of 500")],
  "so does a client": ["autotags/postgres_connection", "this.#tracker.bind(given", "(given", scenario("each of 500")],
  "a query may lose its request": ["autotags/tracker", "if (!this.#open.size)", "if (true)", scenario("a query that has lost")],
  "a load is shared": ["responses/load_trackers", "failure.credits.forEach((credit) => credit());", "", scenario("all who share")],
  "a migration may come while no server runs": ["autotags/postgres_versions", "array[$2 || stored.version]", "array[$2]", scenario("a migration while")],
  "a server may notice one late": ["autotags/postgres_versions", "if (this.reads) this.#left.set(this.reads.version, 0);", "", scenario("a server that notices")],
  "plans may change their form": [READS, "condition && this.#usesKeys", "condition", scenario("plans in an unknown")],
};

/** The library, with `from` replaced in one file. The check at start-up would mask some mutants. */
async function mutate(file, from, to) {
  const path = join(root, "src", `${file}.ts`);
  const source = readFileSync(path, "utf8");
  assert.ok(source.includes(from), `${file}.ts no longer has ${from}`);
  const replaced = { [path]: source.replaceAll(from, () => to) };
  if (!from.includes("usesKeys")) {
    replaced[join(root, "src/autotags/postgres_check.ts")] =
      "export const canReadKeys = () => true";
  }
  const setup = (builder) =>
    builder.onLoad(
      { filter: /\.ts$/ },
      ({ path }) => replaced[path] && { contents: replaced[path], loader: "ts" },
    );
  const { outputFiles } = await build({
    stdin: {
      contents: 'export * from "./server.ts"; export * from "./autotags.ts"',
      resolveDir: root,
    },
    plugins: [{ name: "mutate", setup }],
    bundle: true,
    write: false,
    format: "esm",
    platform: "node",
    logLevel: "error",
  });
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);
}

let server;
before(async () => server = withPostgres.skip ? undefined : await startPostgres());
after(() => server?.close());

for (
  const [name, [file, from, to, { run, failure, lastVersion = Infinity }]] of Object.entries(
    MUTANTS,
  )
) {
  test(`it is noticed without the guard that ${name}`, withPostgres, async (t) => {
    await withDatabase(server.port, await mutate(file, from, to), async (db) => {
      const [{ server_version }] = await db.sql("show server_version");
      if (parseInt(server_version) > lastVersion) return t.skip(`not needed on ${server_version}`);
      await assert.rejects(run(db), failure);
    });
  });
}
