import { analyze } from "./postgres_analysis.ts";
import type { Ask } from "./postgres_catalog.ts";
import { type Inputs, valuesOf } from "./postgres_keys.ts";
import { Names } from "./postgres_names.ts";

const INPUTS: Inputs = { parameters: ["1", "2"], settings: new Map([["freshet.probe", "3"]]) };

/** Statements on the table `@`, and the values of `id` that its scan must be found to need. */
const PROBES: [statement: string, values: string][] = [
  ["select * from @ where id = $1", "1"],
  ["select * from @ where id in ($1, $2) and version <> ''", "1,2"],
  ["select * from @ where id = current_setting('freshet.probe', true)::integer", "3"],
  ["select * from @ where id = $1 or version = $2", "any"],
  ["select * from @ where id <> $1", "any"],
  ["select * from @ where (id = $1) is not true", "any"],
  ["select (select 1 limit $1) from @ where id = (select 2 limit $2)", "any"],
  [
    "select $1::integer from generate_series(1, 2) n, " +
    "lateral (select (select secret from @ where id = n) offset 0) t where t is null",
    "any",
  ],
  [
    "select (select secret from @ where id = n) from (select 1 union all select 2 offset 0) t (n)",
    "any",
  ],
];

/**
 * Whether this server's plans read as those of the tested versions do, so that keys can be trusted.
 * Their text is not an interface of PostgreSQL's. Throws if not even the tables can be found.
 */
export async function canReadKeys(ask: Ask, schema: string, home: string): Promise<boolean> {
  const name = "freshet_watch_state";
  const key = { column: "id", place: 0, family: "integer", type: "int4" } as const;
  const relation = { schema, name, fullName: name, kind: "r", watch: { tag: name, keys: [key] } };
  const names = new Names({ relations: [relation], definitions: [] });
  const rules = { isPure: () => false, isIgnored: () => false };

  let isAsExpected = true;
  for (const [probe, expected] of PROBES) {
    const statement = probe.replaceAll("@", `${home}.${name}`);
    const json = await ask(`select ${home}.freshet_explain($1)`, [statement]);
    const { scans } = analyze(statement, json && JSON.parse(json), names, rules);
    if (scans.length !== 1) {
      throw new Error(
        "Cannot tag reads: this server's plans must name the tables that they scan, " +
          `received ${json?.slice(0, 200) ?? "no plan"}`,
      );
    }
    const { condition } = scans[0]!;
    const values = condition && valuesOf(condition, INPUTS);
    isAsExpected &&= (values?.map(({ value }) => value).join() ?? "any") === expected;
  }
  return isAsExpected;
}
