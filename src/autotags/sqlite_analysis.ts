import type { Access, Dependency } from "./scope.ts";
import type { SqliteDriver } from "./sqlite_driver.ts";
import { CHANGES_TABLE } from "./sqlite_tables.ts";

export const ANY_TABLE_TAG = "db";
export const SCHEMA_TAG = "db-schema";

/** Safe in any header, and never a pattern. */
export function tableTag(table: string): string {
  return `${ANY_TABLE_TAG}.${
    table.replace(/\W/g, (unit) => `-${unit.charCodeAt(0).toString(16)}`)
  }`;
}

export interface Analysis extends Access {
  problem?: string;
}

export interface Tables {
  isWatched(name: string): boolean;
  isIgnored(table: { schema: string; name: string }): boolean;
}

/** One step of a statement's program. To open a table, p2 is its root page and p3 its database. */
interface Instruction {
  opcode: string;
  p1: number | bigint;
  p2: number | bigint;
  p3: number | bigint;
  p4: string | null;
}

/** The tables that a statement reads and writes, from the program that SQLite compiles it to. */
export function analyze(
  driver: SqliteDriver,
  statement: string,
  values: unknown[],
  tables: Tables,
): Analysis {
  const program = driver.all<Instruction>(`explain ${statement}`, ...values);
  const analysis: Analysis = { statement, reads: [], writes: [] };
  const read = (dependency: Dependency) => analysis.reads.push(dependency);
  const readAny = (what: string) => {
    analysis.readsAnyTable = true;
    read({ tag: ANY_TABLE_TAG, reason: `any table, since ${what} can have no triggers` });
  };

  const opened = (...opcodes: string[]) =>
    program.filter(({ opcode }) => opcodes.includes(opcode))
      .map(({ p2, p3 }) => tableAt(driver, Number(p3), Number(p2)));
  const written = opened("OpenWrite");
  analysis.writes = written.map(({ name }) => name).filter(tables.isWatched);
  // Unless a write returns rows, what it finds in its own tables does not reach the response.
  const returnsRows = program.some(({ opcode }) => opcode === "ResultRow");
  const scanned = opened("OpenRead", "ReopenIdx");
  const sources = returnsRows
    ? [...scanned, ...written]
    : scanned.filter(({ name }) => !written.some((table) => table.name === name));

  for (const table of sources) {
    const { schema, name } = table;
    if (tables.isIgnored(table) || name === CHANGES_TABLE || name === "sqlite_master") continue;
    if (schema !== "main") {
      analysis.problem ??= `${schema}.${name} is outside the main database, so it cannot be ` +
        "watched. To do without its tag, list it in the ignore option, or read it inside untracked()";
    } else if (tables.isWatched(name)) {
      read({ tag: tableTag(name), table: name, reason: `any row of ${name}` });
    } else if (!written.includes(table)) readAny(name);
  }

  const virtual = program.filter(({ opcode }) => opcode === "VOpen").map(({ p4 }) => p4);
  if (virtual.length) {
    // These two read nothing but their arguments. A program names them by their address.
    const harmless = driver.all<Instruction>("explain select 1 from json_each(1), json_tree(1)");
    if (virtual.some((address) => !harmless.some(({ p4 }) => p4 === address))) {
      readAny("a virtual table");
    }
  }
  if (returnsRows) read({ tag: SCHEMA_TAG, reason: "a change to the database's schema" });
  return analysis;
}

function tableAt(driver: SqliteDriver, database: number, page: number) {
  const { name: schema } = driver.all<{ name: string }>(
    `select name from pragma_database_list where seq = ${database}`,
  )[0]!;
  const [{ tbl_name: name = "sqlite_master" } = {}] = driver.all<{ tbl_name?: string }>(
    `select tbl_name from "${schema.replaceAll('"', '""')}".sqlite_master where rootpage = ${page}`,
  );
  return { schema, name };
}
