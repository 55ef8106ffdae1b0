import type { SqliteDriver } from "./sqlite_driver.ts";

export const CHANGES_TABLE = "freshet_changes";

const identifier = (name: string) => `"${name.replaceAll('"', '""')}"`;
const literal = (text: string) => `'${text.replaceAll("'", "''")}'`;

/**
 * Gives each table triggers that change its row in `freshet_changes`. They are permanent, so they
 * fire for every connection. Writes nothing if all is in place. Returns the watched tables.
 */
export function watchTables(driver: SqliteDriver, isIgnored: (name: string) => boolean): string[] {
  // Virtual tables, and the shadow tables behind them, can have no triggers.
  const tables = driver.all<{ name: string }>(
    "select name from pragma_table_list where schema = 'main' and type = 'table'",
  ).map(({ name }) => name).filter((name) => !/^sqlite_/.test(name));
  const watched = tables.filter((name) => name !== CHANGES_TABLE && !isIgnored(name));

  const present = new Map(
    driver.all<{ name: string; tbl_name: string }>(
      "select name, tbl_name from sqlite_master where type = 'trigger' and name glob 'freshet_??????_*'",
    ).map(({ name, tbl_name }) => [name, tbl_name]),
  );
  const triggerName = (event: string, table: string) => `freshet_${event}_${table}`;
  const EVENTS = ["insert", "update", "delete"];
  // A renamed table keeps the triggers of its former name.
  const misnamed = [...present]
    .filter(([name, table]) => !EVENTS.some((event) => name === triggerName(event, table)));
  const listed = new Set(tables.includes(CHANGES_TABLE) ? readVersions(driver).keys() : []);

  const steps = misnamed.map(([name]) => `drop trigger if exists ${identifier(name)}`);
  for (const table of watched) {
    if (!listed.has(table)) {
      steps.push(`insert or ignore into ${CHANGES_TABLE} values (${literal(table)}, random())`);
    }
    for (const event of EVENTS) {
      if (present.get(triggerName(event, table)) === table) continue;
      // A count would come back to a value that a rolled-back transaction has shown.
      steps.push(
        `create trigger if not exists main.${identifier(triggerName(event, table))}
        after ${event} on ${identifier(table)} begin
          update ${CHANGES_TABLE} set version = random() where name = ${literal(table)};
        end`,
      );
    }
  }
  if (!tables.includes(CHANGES_TABLE)) {
    steps.unshift(
      `create table if not exists main.${CHANGES_TABLE}
      (name text primary key, version integer not null) without rowid`,
    );
  }
  if (steps.length) atomically(driver, steps.join(";\n"));
  return watched;
}

/** A value for each table that differs after every write to it. */
export function readVersions(driver: SqliteDriver): Map<string, string> {
  const rows = driver.all<{ name: string; version: string }>(
    `select name, cast(version as text) as version from main.${CHANGES_TABLE}`,
  );
  return new Map(rows.map(({ name, version }) => [name, version]));
}

function atomically(driver: SqliteDriver, sql: string): void {
  // One that began by reading would not wait for another process's lock.
  const [begin, commit, rollback] = driver.isInTransaction
    ? ["savepoint freshet", "release freshet", "rollback to freshet; release freshet"]
    : ["begin immediate", "commit", "rollback"];
  driver.exec(begin);
  try {
    driver.exec(`${sql}; ${commit}`);
  } catch (error) {
    if (driver.isInTransaction) driver.exec(rollback);
    throw error;
  }
}
