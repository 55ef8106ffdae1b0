import { checkPool, PoolLender, type PostgresPool } from "../backplanes/postgres_pool.ts";
import { quoteSchema } from "../backplanes/postgres_schema.ts";
import { checkCount, checkKeys } from "../hub/options.ts";
import { assertOption } from "../runtime/options.ts";
import { type AutoTags, type AutoTagsOptions, createAutoTags, nameFilter } from "./auto_tags.ts";
import { Poller } from "./poller.ts";
import { askThrough, Connection, type Observe, type PgClient } from "./postgres_connection.ts";
import { SchemaWatcher } from "./postgres_versions.ts";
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

function withAdvice(cause: unknown, schema: string): unknown {
  const { code = "", message } = cause as { code?: string; message?: string };
  const rerun = `Run the SQL that this release's postgresSchema({ schema: "${schema}" }) returns`;
  // By the codes of appendix A of PostgreSQL's manual.
  const advice: Record<string, string | undefined> = {
    "3F000": rerun,
    "42883": rerun,
    "42P01": rerun,
    "42501": "The pool's role needs select and update on freshet_watch_state, " +
      "and execute on freshet_invalidate",
    "25006": "The pool must lead to the primary, since a replica may lag behind its invalidations",
  };
  if (!advice[code]) return cause;
  return new Error(`Cannot tag reads: ${message}. ${advice[code]}`, { cause });
}
