import { ANY_TABLE_TAG } from "../backplanes/postgres_watch.ts";
import { RecentMap } from "../runtime/recent_map.ts";
import { type Analysis, analyze, type Rules } from "./postgres_analysis.ts";
import { type Ask, readCatalog } from "./postgres_catalog.ts";
import type { Connection, Session, Statement } from "./postgres_connection.ts";
import { type KeyTags, valuesOf } from "./postgres_keys.ts";
import { Names } from "./postgres_names.ts";
import type { Dependency } from "./scope.ts";
import type { Recorder } from "./tracker.ts";

export interface Settings {
  /** The schema that has Freshet's functions, and its name quoted for SQL. */
  schema: string;
  home: string;
  rules: Rules;
}

const MAX_ANALYSES_BYTES = 16 * 2 ** 20;
const BYTES_PER_ANALYSIS = 1000;
const MAX_SETTINGS = 100;
const NO_SESSION: Session = { identity: "", settings: new Map(), canExplain: false, version: "" };

const SPACE = String.raw`(?:\s|--[^\n\r]*[\n\r]|/\*(?:(?!/\*|\*/)[^])*\*/)*`;
const startingWith = (words: string) => new RegExp(`^${SPACE}(?:${words})`, "i");
const PLANNABLE = startingWith(
  String.raw`\(|(?:select|with|values|table|insert|update|delete|merge)\b`,
);
const MAY_WRITE = startingWith("with|insert|update|delete|merge");
/** These read no rows. Some of them must come before a transaction's first query, and so ours. */
const CONTROL = startingWith(
  "$|(?:begin|start|commit|end|rollback|abort|savepoint|release|set|reset|show|discard|" +
    String.raw`deallocate|close|listen|unlisten|notify|lock)\b`,
);

export function versionTag(version: string): string {
  return `${ANY_TABLE_TAG}-schema.${version}`;
}

/** Finds the tags of statements under one version of the database's schema. */
export class Reads {
  readonly version: string;
  readonly #names: Names;
  readonly #keyTags: KeyTags;
  readonly #settings: Settings;
  readonly #usesKeys: boolean;
  readonly #onVersion: Dependency;
  readonly #analyses = new RecentMap<Analysis & { bytes: number }>(({ bytes }) => bytes);
  /** The settings that conditions have named, so that one round trip reads them all. */
  readonly #settingNames = new Set<string>();

  constructor(
    parts: { version: string; names: Names; keyTags: KeyTags; usesKeys: boolean },
    settings: Settings,
  ) {
    this.version = parts.version;
    this.#names = parts.names;
    this.#keyTags = parts.keyTags;
    this.#usesKeys = parts.usesKeys;
    this.#settings = settings;
    this.#onVersion = {
      tag: versionTag(this.version),
      reason: "a change to the database's schema",
    };
  }

  /** Tells `recorder` what a statement depends on. A known one takes no round trip. */
  observe(statement: Statement, connection: Connection, recorder: Recorder): Promise<void> | void {
    const { text } = statement;
    const { session } = connection;
    const known = this.#recall(session?.version === this.version ? session : NO_SESSION, text);
    if (known && !known.problem && !missingSettings(known, session ?? NO_SESSION).length) {
      return this.#record(statement, known, connection, recorder);
    }
    const isOfInterest = recorder.wantsReads || MAY_WRITE.test(text);
    // A semicolon in a string only makes more parts, each of which must pass.
    if (isOfInterest && !text.split(";").every((part) => CONTROL.test(part))) {
      return this.#learn(statement, connection, recorder);
    }
    connection.session = undefined;
  }

  async #learn(statement: Statement, connection: Connection, recorder: Recorder): Promise<void> {
    const { ask } = connection;
    let { session } = connection;
    connection.session = undefined;
    if (session?.version !== this.version) session = await this.#readSession(ask, []);
    let analysis = this.#recall(session, statement.text);
    if (!analysis || analysis.problem && recorder.isOwned) {
      analysis = await this.#analyze(statement.text, session, ask, recorder.isOwned);
    }
    const missing = missingSettings(analysis, session);
    connection.session = missing.length ? await this.#readSession(ask, missing) : session;
    this.#record(statement, analysis, connection, recorder);
  }

  #recall(session: Session, text: string): Analysis | undefined {
    return this.#analyses.get(session.identity + text) ?? this.#analyses.get(text);
  }

  async #analyze(text: string, session: Session, ask: Ask, isOwned: boolean): Promise<Analysis> {
    const { home, schema, rules } = this.#settings;
    const isPlannable = PLANNABLE.test(text);
    const json = isPlannable && session.canExplain
      ? await ask(`select ${home}.freshet_explain($1)`, [text])
      : null;
    const explained = json && JSON.parse(json);
    const analysis = analyze(text, explained, this.#names, rules);
    // The table may have been watched since the last look at the catalog.
    if (analysis.problem && isOwned) {
      return analyze(text, explained, new Names(await readCatalog(ask, schema)), rules);
    }
    // A lock that timed out, say, may not do so the next time.
    if (isPlannable && !explained) return analysis;
    // `select set_config(…)` means the same in any session, which spares a transaction a round trip.
    const isUniversal = !analysis.opacity && !/from|table|into|update/i.test(text) &&
      !this.#names.reachedFrom(text).length;
    const key = isUniversal ? text : session.identity + text;
    this.#analyses.set(key, { ...analysis, bytes: BYTES_PER_ANALYSIS + 4 * key.length });
    this.#analyses.shrinkTo(MAX_ANALYSES_BYTES);
    return analysis;
  }

  async #readSession(ask: Ask, needed: string[]): Promise<Session> {
    if (this.#settingNames.size > MAX_SETTINGS) this.#settingNames.clear();
    for (const name of needed) this.#settingNames.add(name);
    const names = [...this.#settingNames];
    const settings = names.map((_, index) => `current_setting($${index + 2}, true)`);
    const json = await ask(
      `select json_build_array(has_schema_privilege($1, 'usage'), array[${settings}]::text[],
        current_user, current_schemas(true), current_setting('row_security'))::text`,
      [this.#settings.schema, ...names],
    );
    const [canExplain, values, ...identity] = JSON.parse(json!);
    return {
      identity: JSON.stringify(identity),
      settings: new Map(names.map((name, index) => [name, values[index]])),
      canExplain,
      version: this.version,
    };
  }

  #record(
    { text, parameters }: Statement,
    { scans, writes, opacity, problem, keepsSession }: Analysis,
    connection: Connection,
    recorder: Recorder,
  ): void {
    const inputs = { parameters, settings: (connection.session ?? NO_SESSION).settings };
    if (!keepsSession) connection.session = undefined;

    const reads: Dependency[] = [];
    if (opacity) reads.push({ tag: ANY_TABLE_TAG, reason: `any watched table, since ${opacity}` });
    for (const { table, tag: wider, condition } of scans) {
      const values = condition && this.#usesKeys ? valuesOf(condition, inputs) : undefined;
      if (!values) reads.push({ tag: wider, table, reason: `any row of ${table}` });
      for (const value of values ?? []) {
        const reason = `the rows of ${table} with one value of ${value.key.column}`;
        reads.push({ tag: this.#keyTags.tagOf(wider, value), table, reason, wider });
      }
    }
    // Also with no scan: a partitioned table may have no partition yet.
    reads.push(this.#onVersion);
    recorder.record({ statement: text, reads, writes, readsAnyTable: !!opacity }, problem);
  }
}

function missingSettings(analysis: Analysis, session: Session): string[] {
  return analysis.settings.filter((name) => !session.settings.has(name));
}
