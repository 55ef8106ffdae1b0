/** A database of `node:sqlite`, `bun:sqlite` or `better-sqlite3`. */
export interface SqliteDatabase {
  /** Compiles a statement. */
  prepare(sql: string): unknown;
  /** Runs statements. */
  exec(sql: string): unknown;
}

type Method = (...args: unknown[]) => unknown;
type Methods = Record<string, Method | undefined>;

/** A statement's methods that run it, in any of the three drivers. */
const RUNNERS = ["all", "get", "iterate", "run", "values", "raw"];

/** Runs our own statements, and hears of the application's. */
export class SqliteDriver {
  readonly #database: SqliteDatabase & Record<string, unknown>;
  readonly #prepare: (sql: string) => Methods;
  readonly exec: (sql: string) => void;

  constructor(database: SqliteDatabase) {
    this.#database = database as SqliteDatabase & Record<string, unknown>;
    this.#prepare = database.prepare.bind(database) as (sql: string) => Methods;
    this.exec = database.exec.bind(database);
  }

  get isOpen(): boolean {
    return this.#database.isOpen !== false && this.#database.open !== false;
  }

  get isInTransaction(): boolean {
    const flag = this.#database.inTransaction ?? this.#database.isTransaction;
    if (typeof flag === "boolean") return flag;
    try {
      // Node has no flag before 22.16.
      this.exec("begin; rollback");
      return false;
    } catch {
      return true;
    }
  }

  all<Row>(sql: string, ...values: unknown[]): Row[] {
    const statement = this.#prepare(sql);
    try {
      return statement.all!(...values) as Row[];
    } finally {
      // On Bun, an EXPLAIN that is not finalized keeps the database locked.
      statement.finalize?.();
    }
  }

  /** Calls `onRun` before each run of a statement that is prepared from now on, until undone. */
  intercept(onRun: (sql: string, values: unknown[]) => void): () => void {
    const database = this.#database as unknown as Methods;
    const seen = new WeakSet<object>();
    const adopt = (statement: Methods, sqlOf: (args: unknown[]) => [string, unknown[]]) => {
      if (seen.has(statement)) return;
      seen.add(statement);
      // In better-sqlite3, `raw` only sets a mode.
      for (const name of RUNNERS.filter((name) => name !== "raw" || !statement.pluck)) {
        wrap(statement, name, (run, args) => (onRun(...sqlOf(args)), run()));
      }
    };
    const undos = [
      // `query` is Bun's `prepare` with a cache.
      ...["prepare", "query"].map((name) =>
        wrap(database, name, (prepare, [sql]) => {
          const statement = prepare() as Methods;
          let bound: unknown[] = [];
          if (!seen.has(statement)) wrap(statement, "bind", (bind, args) => (bound = args, bind()));
          adopt(statement, (args) => [String(sql), args.length ? args : bound]);
          return statement;
        })
      ),
      // These return no rows, but may write.
      ...["exec", "run"].map((name) =>
        wrap(database, name, (run, [sql, ...values]) => (onRun(String(sql), values), run()))
      ),
      // Node's tagged templates.
      wrap(database, "createTagStore", (create) => {
        const store = create() as Methods;
        adopt(store, ([strings, ...values]) => [(strings as string[]).join("?"), values]);
        return store;
      }),
    ];
    return () => undos.forEach((undo) => undo());
  }
}

/** Replaces a method of `target`, if it has one. Returns what puts it back. */
function wrap(
  target: Methods,
  name: string,
  around: (proceed: () => unknown, args: unknown[]) => unknown,
): () => void {
  const method = target[name];
  if (typeof method !== "function") return () => {};
  const set = (value: Method) =>
    void Object.defineProperty(target, name, { value, configurable: true, writable: true });
  set((...args) => around(() => method.apply(target, args), args));
  return () => set(method);
}
