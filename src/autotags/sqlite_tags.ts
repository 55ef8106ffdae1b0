import type { CacheHub } from "../hub/cache_hub.ts";
import { badArgument, checkCount, checkKeys } from "../hub/options.ts";
import { guarded, log } from "../runtime/callbacks.ts";
import { RecentMap } from "../runtime/recent_map.ts";
import { type AutoTags, type AutoTagsOptions, createAutoTags, nameFilter } from "./auto_tags.ts";
import { Poller } from "./poller.ts";
import {
  type Analysis,
  analyze,
  ANY_TABLE_TAG,
  SCHEMA_TAG,
  type Tables,
  tableTag,
} from "./sqlite_analysis.ts";
import { type SqliteDatabase, SqliteDriver } from "./sqlite_driver.ts";
import { readVersions, watchTables } from "./sqlite_tables.ts";
import { type Recorder, Tracker } from "./tracker.ts";

/** Options for {@linkcode sqliteTags}. */
export interface SqliteTagsOptions extends AutoTagsOptions {
  /** Milliseconds between two looks for changes. Default: 100. */
  pollInterval?: number;
}

/** @ignore */
type Hub = Pick<CacheHub, "invalidate">;

const MAX_ANALYSES_BYTES = 16 * 2 ** 20;
const BYTES_PER_ANALYSIS = 1000;
/** These read no rows. Some pragmas take effect as they are compiled, even under EXPLAIN. */
const CONTROL = /^\s*(begin|commit|end|rollback|savepoint|release|pragma|explain)\b/i;

/**
 * Tags responses by the tables that they read from `database`, and has `hub` invalidate a table's
 * tag when any connection writes to it. It adds triggers to every table. Call it before you prepare
 * any statement.
 *
 * @example
 * ```ts
 * import { DatabaseSync } from "node:sqlite";
 * import { sqliteTags } from "@freshet/freshet/autotags";
 * import { CacheHub } from "@freshet/freshet/server";
 *
 * const database = new DatabaseSync(":memory:");
 * database.exec("create table issues (title text)");
 * const auto = sqliteTags(database, new CacheHub());
 * const { tags } = await auto.track(() => database.prepare("select * from issues").all());
 * console.log(tags);
 * await auto.close();
 * ```
 */
export function sqliteTags(
  database: SqliteDatabase,
  hub: Hub,
  options: SqliteTagsOptions = {},
): AutoTags {
  const action = "tag reads";
  if (typeof database?.prepare !== "function" || typeof database.exec !== "function") {
    throw badArgument(action, "expected an open SQLite database", database);
  }
  if (typeof hub?.invalidate !== "function") throw badArgument(action, "expected a CacheHub", hub);
  const known = ["ignore", "explain", "pollInterval"];
  checkKeys(action, options, known, `the options are ${known.join(", ")}`);
  const { pollInterval = 100 } = options;
  checkCount(action, { pollInterval }, 1, 60_000);

  const tracker = new Tracker();
  const driver = new SqliteDriver(database);
  const watcher = new Watcher(driver, hub, nameFilter("ignore", options.ignore));
  const poller = new Poller(() => void watcher.announce(), pollInterval);
  const auto = createAutoTags(tracker, options, {
    aroundWrite: () => watcher.aroundWrite(),
    close() {
      restore();
      return poller.stop();
    },
  });
  const restore = driver.intercept((sql, values) => {
    const recorder = tracker.recorder();
    if (recorder && !CONTROL.test(sql)) watcher.observe(sql, values, recorder);
  });
  poller.start();
  return auto;
}

class Watcher implements Tables {
  readonly isIgnored: Tables["isIgnored"];
  readonly #driver: SqliteDriver;
  readonly #hub: Hub;
  readonly #analyses = new RecentMap<Analysis>(({ statement }) =>
    BYTES_PER_ANALYSIS + 4 * statement.length
  );
  #watched = new Set<string>();
  #schemaVersion?: string;
  /** What each tag stood for at the last look. */
  #versions = new Map<string, string>();
  /** Tags that are to be invalidated. */
  readonly #pending = new Set<string>();

  constructor(driver: SqliteDriver, hub: Hub, isIgnored: Tables["isIgnored"]) {
    this.#driver = driver;
    this.#hub = hub;
    this.isIgnored = isIgnored;
    this.#look();
    // Anything may have been written while no server ran. Every tracked response has this tag.
    this.#pending.clear();
    hub.invalidate([SCHEMA_TAG]).catch(log);
  }

  isWatched = (name: string): boolean => this.#watched.has(name);

  observe(sql: string, values: unknown[], recorder: Recorder): void {
    let analysis = this.#analyses.get(sql);
    try {
      // What a transaction shows may be rolled back, which would leave no trace for a later look.
      if (!analysis || this.#driver.isInTransaction) this.#look();
      analysis = this.#analyses.get(sql) ?? analyze(this.#driver, sql, values, this);
    } catch (error) {
      if (!recorder.isOwned) return;
      const problem = `SQLite cannot explain it (${(error as Error).message})`;
      return recorder.record({ statement: sql, reads: [], writes: [] }, problem);
    }
    this.#analyses.set(sql, analysis);
    this.#analyses.shrinkTo(MAX_ANALYSES_BYTES);
    recorder.record(analysis, analysis.problem);
  }

  /** Invalidates what has changed. In a transaction it waits, as others cannot see that yet. */
  announce(receipt?: string): string[] {
    if (!this.#driver.isOpen || this.#driver.isInTransaction) return [];
    this.#look();
    const tags = [...this.#pending];
    this.#pending.clear();
    if (tags.length) this.#hub.invalidate(tags, { receipt }).catch(log);
    return tags;
  }

  /** The writer learns of its change from its response, even while its stream is down (RFC 9875). */
  aroundWrite(): () => Record<string, string> {
    const before = this.#versions;
    return (): Record<string, string> => {
      const receipt = crypto.randomUUID();
      let announced: string[] = [];
      // The write is done, so its response must not fail. The next look tries again.
      guarded(() => announced = this.announce(receipt));
      const tags = new Set([...announced, ...differences(before, this.#versions)]);
      const list = [...tags].map((tag) => `"${tag}"`).join(", ");
      return list ? { "Cache-Group-Invalidation": list, "Cache-Receipt": receipt } : {};
    };
  }

  #look(): void {
    // `data_version` follows the commits of other connections, and `total_changes` our own writes.
    // Reading a table makes SQLite load a changed schema, which a pragma or an EXPLAIN does not.
    const readState = () =>
      this.#driver.all<{ schema: string; data: string }>(
        `select '' || schema_version as schema, data_version || ' ' || total_changes() as data
        from pragma_schema_version, pragma_data_version, (select max(rowid) from sqlite_master)`,
      )[0]!;
    let state = readState();
    while (state.schema !== this.#schemaVersion) {
      this.#analyses.clear();
      this.#watched = new Set(
        watchTables(this.#driver, (name) => this.isIgnored({ schema: "main", name })),
      );
      this.#schemaVersion = state.schema;
      state = readState();
    }
    const versions = new Map([[SCHEMA_TAG, state.schema], [ANY_TABLE_TAG, state.data]]);
    if (!differences(this.#versions, versions).length) return;
    for (const [table, version] of readVersions(this.#driver)) {
      versions.set(tableTag(table), version);
    }
    for (const tag of differences(this.#versions, versions)) this.#pending.add(tag);
    this.#versions = versions;
  }
}

function differences(before: Map<string, string>, after: Map<string, string>): string[] {
  return [...after.keys()].filter((tag) => before.get(tag) !== after.get(tag));
}
