import { checkPool, PoolLender, type PostgresPool } from "../backplanes/postgres_pool.ts";
import { quoteSchema } from "../backplanes/postgres_schema.ts";
import { checkCount, checkKeys } from "../hub/options.ts";
import { assertOption } from "../runtime/options.ts";
import { fromBase64 } from "../wire/bytes.ts";
import { type AutoTags, type AutoTagsOptions, createAutoTags, nameFilter } from "./auto_tags.ts";
import { Poller } from "./poller.ts";
import { type Ask, readCatalog, versionSql } from "./postgres_catalog.ts";
import { canReadKeys } from "./postgres_check.ts";
import { askThrough, Connection, type Observe, type PgClient } from "./postgres_connection.ts";
import { KeyTags } from "./postgres_keys.ts";
import { Names } from "./postgres_names.ts";
import { Reads, type Settings, versionTag } from "./postgres_reads.ts";
import { Tracker } from "./tracker.ts";

/** Options for {@linkcode postgresTags}. */
export interface PostgresTagsOptions extends AutoTagsOptions {
  /** Functions that read no table, as `name` or `schema.name`. `*` is any run of characters. */
  pure?: string[];
  /** The schema that `postgresSchema` was given. Default: `public`. */
  schema?: string;
  /** Milliseconds between two looks for a change to the schema. Default: 1,000. */
  pollInterval?: number;
}

interface PgPool {
  connect(callback?: (error: unknown, client?: PgClient, ...rest: unknown[]) => void): unknown;
  query(config: object): unknown;
  readonly ending?: boolean;
}

/** How many looks after a change its invalidation is repeated. */
const POLLS_UNTIL_REPEAT = 5;
const trackedPools = new WeakSet<object>();

/**
 * Tags responses by what they read through `pool`, which the application goes on using. Writes are
 * announced by `freshet_watch`, and reach clients through `postgresBackplane`.
 *
 * @example
 * ```ts ignore
 * import { postgresTags } from "@freshet/freshet/autotags";
 * import { Pool } from "pg";
 *
 * const pool = new Pool();
 * await pool.query("select freshet_watch('issues')");
 * const auto = await postgresTags(pool);
 * Deno.serve(auto.handler(async () => Response.json((await pool.query("table issues")).rows)));
 * ```
 */
export async function postgresTags(
  pool: PostgresPool,
  options: PostgresTagsOptions = {},
): Promise<AutoTags> {
  const action = "tag reads";
  checkPool(action, pool);
  const known = ["pure", "ignore", "explain", "schema", "pollInterval"];
  checkKeys(action, options, known, `the options are ${known.join(", ")}`);
  const { schema = "public", pollInterval = 1000 } = options;
  checkCount(action, { pollInterval }, 1, 60_000);
  const rules = {
    isPure: nameFilter("pure", options.pure),
    isIgnored: nameFilter("ignore", options.ignore),
  };
  const settings = { schema, home: quoteSchema(action, schema), rules };
  assertOption(action, !trackedPools.has(pool), "a pool needs one postgresTags", "a second");

  const pgPool = pool as unknown as PgPool;
  const tracker = new Tracker();
  const ask = askThrough((config) => tracker.run({ isTracked: false }, () => pgPool.query(config)));
  const watcher = new SchemaWatcher(ask, settings);
  const poller = new Poller(() => pgPool.ending ? undefined : watcher.check(), pollInterval);
  let restore = () => {};
  const auto = createAutoTags(tracker, options, {
    async close() {
      restore();
      trackedPools.delete(pool);
      await poller.stop();
    },
  });
  trackedPools.add(pool);
  // Our looks keep a connection open, whose loss must not end the process.
  PoolLender.of(pool);
  try {
    await watcher.start();
  } catch (error) {
    await auto.close();
    throw withAdvice(error, schema);
  }
  restore = intercept(pgPool, tracker, (...args) => watcher.reads.observe(...args));
  poller.start();
  return auto;
}

/** Puts a `Connection` before each client that the pool lends. Returns what undoes that. */
function intercept(pool: PgPool, tracker: Tracker, observe: Observe): () => void {
  const { connect } = pool;
  const seen = new WeakSet<PgClient>();
  // A socket keeps the context that opened it for good, so none is opened in a request's.
  const outside = <T>(work: () => T) => tracker.run(undefined, work);
  const adopt = (client: PgClient) => {
    if (!seen.has(client)) new Connection(client, tracker, observe);
    seen.add(client);
    const { release } = client;
    client.release = (...args) => outside(() => release(...args));
    return client;
  };
  pool.connect = (callback) => {
    if (!callback) return (outside(() => connect.call(pool)) as Promise<PgClient>).then(adopt);
    // The pool calls back in the context of the request that released the client.
    const bound = tracker.bind(callback);
    return outside(() =>
      connect.call(
        pool,
        (error, client, release) =>
          client ? bound(error, adopt(client), client.release) : bound(error, client, release),
      )
    );
  };
  return () => void (pool.connect = connect);
}

/**
 * A change to the schema fires no trigger, so each server looks for one. Until it has, it may give
 * wrong tags. Every response therefore has the tag of the version that its server knew:
 *
 *     the schema changes ──── A notices ──── B answers by the old version ──── B notices
 */
class SchemaWatcher {
  reads!: Reads;
  readonly #ask: Ask;
  readonly #settings: Settings;
  #usesKeys = true;
  /** Earlier versions, with the number of looks since each was left. */
  readonly #left = new Map<string, number>();

  constructor(ask: Ask, settings: Settings) {
    this.#ask = ask;
    this.#settings = settings;
  }

  async start(): Promise<void> {
    const { schema, home } = this.#settings;
    // Fails now, and not at the first migration, if the role lacks a grant.
    await this.#ask(`select ${home}.freshet_invalidate('{}')`);
    this.#usesKeys = await canReadKeys(this.#ask, schema, home);
    if (!this.#usesKeys) {
      console.warn("Freshet cannot read keys in this server's plans, so it tags whole tables");
    }
    await this.check();
  }

  async check(): Promise<void> {
    const { schema, home } = this.#settings;
    const version = (await this.#ask(versionSql(home)))!;
    if (version !== this.reads?.version) {
      const names = new Names(await readCatalog(this.#ask, schema));
      const secret = await this.#ask(
        `select encode(secret, 'base64') from ${home}.freshet_watch_state`,
      );
      const keyTags = new KeyTags(fromBase64(secret!));
      // The stored version covers a change that was made while no server ran.
      await this.#ask(
        `with stored as (select version from ${home}.freshet_watch_state for update)
        update ${home}.freshet_watch_state set version = $1 from stored where stored.version <> $1
        returning ${home}.freshet_invalidate(array[$2 || stored.version])`,
        [version, versionTag("")],
      );
      if (this.reads) this.#left.set(this.reads.version, 0);
      this.#left.delete(version);
      this.reads = new Reads({ version, names, keyTags, usesKeys: this.#usesKeys }, this.#settings);
    }
    for (const [former, polls] of this.#left) {
      // The repeat is for a server that answered by that version, and was killed before it noticed.
      if (polls % POLLS_UNTIL_REPEAT === 0) {
        await this.#ask(`select ${home}.freshet_invalidate($1)`, [[versionTag(former)]]);
      }
      if (polls < POLLS_UNTIL_REPEAT) this.#left.set(former, polls + 1);
      else this.#left.delete(former);
    }
  }
}

function withAdvice(cause: unknown, schema: string): unknown {
  const { code = "", message } = cause as { code?: string; message?: string };
  // Appendix A of PostgreSQL's manual: a missing schema, function or table, and a missing grant.
  const advice = ["3F000", "42883", "42P01"].includes(code)
    ? `Run the SQL that this release's postgresSchema({ schema: "${schema}" }) returns`
    : code === "42501" &&
      "The pool's role needs select and update on freshet_watch_state, and execute on freshet_invalidate";
  return advice ? new Error(`Cannot tag reads: ${message}. ${advice}`, { cause }) : cause;
}
