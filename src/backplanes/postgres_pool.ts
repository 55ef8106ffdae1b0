import { ignore } from "../runtime/callbacks.ts";
import { SetupError } from "./link.ts";

/** A `Pool` of the `pg` package. */
export interface PostgresPool {
  /** Lends a connection. */
  connect(): Promise<unknown>;
  /** How many connections are open. */
  readonly totalCount: number;
  /** Whether `end` has been called. */
  readonly ending?: boolean;
}

/** What else is used of a pool. An application's wrapper around one may lack it. */
interface FullPool extends PostgresPool {
  readonly options?: { max?: number };
  readonly waitingCount?: number;
  on?(event: "error" | "connect", listener: (connection: PoolConnection) => void): unknown;
}

/** What is used of the pool's connections. */
export interface PoolConnection {
  query(text: string, values?: unknown[]): Promise<QueryResult | QueryResult[]>;
  on(event: "error", listener: (error: unknown) => void): unknown;
  on(event: "notification", listener: (notification: { payload?: string }) => void): unknown;
  release(destroy: boolean): void;
}

export interface QueryResult {
  rows: Record<string, string>[];
}

export function checkPool(action: string, pool: PostgresPool): void {
  if (typeof pool?.connect !== "function" || typeof pool.totalCount !== "number") {
    // Not shown, since a connection string or a client holds a password.
    const received = typeof pool?.connect === "function" ? "a single client" : typeof pool;
    throw new TypeError(
      `Cannot ${action}: expected a Pool of the pg package, received ${received}`,
    );
  }
}

const lenders = new WeakMap<PostgresPool, PoolLender>();

/** Lends a pool's connections to hubs, which keep them. All hubs on a pool share one. */
export class PoolLender {
  readonly #pool: FullPool;
  #lent = 0;

  static of(pool: PostgresPool): PoolLender {
    if (!lenders.has(pool)) lenders.set(pool, new PoolLender(pool));
    return lenders.get(pool)!;
  }

  private constructor(pool: FullPool) {
    this.#pool = pool;
    // An `error` event that has no listener ends the process. The pool emits one for an idle
    // connection that it has already discarded. A new connection can emit one before `connect()`
    // has resolved, and its queries fail with that error anyway.
    pool.on?.("error", ignore);
    pool.on?.("connect", (connection) => connection.on("error", ignore));
  }

  async borrow(): Promise<PoolConnection> {
    const connection = await this.#pool.connect() as PoolConnection;
    this.#lent++;
    return connection;
  }

  /** Destroys the connection, since it listens and may be in the middle of a query. */
  giveBack(connection: PoolConnection): void {
    this.#lent--;
    connection.release(true);
  }

  /** Throws if something would wait for ever unless a hub gave its connection back. */
  checkNobodyWaits(): void {
    const { ending, waitingCount, options: { max = Infinity } = {} } = this.#pool;
    if (ending) throw new Error("The pool was ended before the hub was closed");
    if (!waitingCount || this.#lent < max) return;
    throw new SetupError(
      `Each hub keeps one connection, so a pool with max: ${max} has none left for other queries. ` +
        "Raise max, or give the hub a pool of its own",
    );
  }
}
