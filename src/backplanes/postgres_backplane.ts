import type { Backplane } from "../hub/backplane.ts";
import { checkCount } from "../hub/options.ts";
import { LogBackplane } from "./log_backplane.ts";
import { PostgresLink } from "./postgres_link.ts";
import { checkPool, PoolLender, type PostgresPool } from "./postgres_pool.ts";
import { checkOptions, quoteSchema } from "./postgres_schema.ts";

/** Options for {@linkcode postgresBackplane}. */
export interface PostgresBackplaneOptions {
  /** The schema that `postgresSchema` was given. Default: `public`. */
  schema?: string;
  /** Milliseconds between two looks for events, unless a notification comes first. Default: 100. */
  pollInterval?: number;
  /** How many of its own events a hub holds while the database is away. Default: 10,000. */
  maxLength?: number;
  /** Told once of each outage, and of events that are lost at shutdown. Default: `console.error`. */
  onError?: (error: Error) => void;
}

/**
 * Lets hubs share a log in PostgreSQL, to which any transaction can add with `freshet_invalidate`.
 * Run the SQL of `postgresSchema` first.
 *
 * It keeps one connection of `pool` until the hub closes, and listens to the errors of the pool and
 * its connections, which would otherwise end the process.
 *
 * @example
 * ```ts ignore
 * import { CacheHub, postgresBackplane, postgresSchema } from "@freshet/freshet/server";
 * import { Pool } from "pg";
 *
 * const pool = new Pool();
 * await pool.query(postgresSchema());
 * const hub = new CacheHub({ backplane: postgresBackplane(pool) });
 * await pool.query("select freshet_invalidate($1)", [["issues"]]);
 * ```
 */
export function postgresBackplane(
  pool: PostgresPool,
  options: PostgresBackplaneOptions = {},
): Backplane {
  const action = "use PostgreSQL";
  checkPool(action, pool);
  checkOptions(action, options);
  const { schema = "public", pollInterval = 100 } = options;
  checkCount(action, { pollInterval }, 1, 60_000);
  const settings = { schema, quotedSchema: quoteSchema(action, schema), pollInterval };
  const lender = PoolLender.of(pool);
  const open = (warn: (message: string) => void) => new PostgresLink(lender, { ...settings, warn });
  return new LogBackplane({ name: "PostgreSQL", open, isAfter }, options);
}

/** An id is the run of the database, a position in the log and a nonce, with dots between. */
function isAfter(a: string, b: string): boolean {
  const [runA, positionA] = a.split(".");
  const [runB, positionB] = b.split(".");
  return runA === runB && Number(positionA) > Number(positionB);
}
