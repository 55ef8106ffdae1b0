import type { HubEvent } from "../hub/backplane.ts";
import { ignore } from "../runtime/callbacks.ts";
import { later } from "../runtime/timers.ts";
import { GAP_EVENT, LINK_TIMEOUT_MS, type LogEntry, LogLink, SetupError, toEvent } from "./link.ts";
import { NOTIFY_CHANNEL } from "./postgres_schema.ts";

/** A `Pool` of the `pg` package. */
export interface PostgresPool {
  /** Lends a connection. */
  connect(): Promise<unknown>;
  /** How many connections are open. */
  readonly totalCount: number;
  /** Whether `end` has been called. */
  readonly ending?: boolean;
}

export interface PostgresSettings {
  schema: string;
  /** The schema's name, quoted for SQL. */
  quotedSchema: string;
  pollInterval: number;
}

/** What is used of the pool's connections. */
interface PoolConnection {
  query(text: string, values?: unknown[]): Promise<QueryResult | QueryResult[]>;
  on(event: "error", listener: (error: unknown) => void): unknown;
  on(event: "notification", listener: (notification: { payload?: string }) => void): unknown;
  release(destroy: boolean): void;
}

interface QueryResult {
  rows: Record<string, string>[];
}

const MAX_PAGE_ENTRIES = 1000;
/** However fast notifications come, polls are this far apart, and so take events in batches. */
const MIN_POLL_INTERVAL_MS = 5;

// Appendix A of PostgreSQL's manual.
const LOCK_NOT_AVAILABLE = "55P03";
const READ_ONLY = "25006";
const INSUFFICIENT_PRIVILEGE = "42501";
const MISSING_SCHEMA_FUNCTION_OR_TABLE = ["3F000", "42883", "42P01"];

/**
 * One connection from the pool, kept so that a busy application cannot starve the hub of one.
 *
 * Each query is a whole transaction. So a hub that dies or freezes holds no lock, and PgBouncer may
 * send each to another server connection.
 */
export class PostgresLink extends LogLink {
  readonly ready: Promise<unknown>;
  readonly #pool: PostgresPool;
  readonly #settings: PostgresSettings;
  readonly #connection: Promise<PoolConnection>;
  /** Settles when the queries asked for so far have. Never rejects. */
  #queue: Promise<unknown> = Promise.resolve();
  /** Events that wait for their turn in the queue, to share one commit. */
  #batch?: { messages: string[]; stored: Promise<unknown> };
  #shouldPollNow = false;
  #endPause?: () => void;
  #polledAt = -Infinity;

  constructor(pool: PostgresPool, settings: PostgresSettings) {
    super();
    this.#pool = pool;
    this.#settings = settings;
    this.#connection = this.#connect();
    this.ready = this.#prepare();
  }

  async append(events: HubEvent[], onStored: (event: HubEvent) => void): Promise<void> {
    if (!events.length) return;
    const batch = this.#batch ??= this.#openBatch();
    for (const event of events) batch.messages.push(toMessage(event));
    await batch.stored;
    for (const event of events) onStored(event);
    this.#wake();
  }

  async readFrom(last: LogEntry, wait: boolean): Promise<LogEntry[]> {
    if (wait) await this.#pause();
    this.#shouldPollNow = false;
    this.#polledAt = performance.now();
    const head = await this.#relay();
    if (head === last.id) return [last];
    const entries = await this.#read(last.position, MAX_PAGE_ENTRIES);
    if (!entries.some(({ id }) => id === head)) this.#shouldPollNow = true;
    return entries;
  }

  async tail(count: number): Promise<LogEntry[]> {
    for (;;) {
      const entries = await this.#read(null, count);
      if (entries.length) return entries;
      // The log was emptied a moment ago. A relay gives it a first entry.
      await this.#relay();
    }
  }

  protected disconnect(): void {
    this.#wake();
    // Destroyed rather than returned, since it listens and may be in the middle of a query.
    this.#connection.then((connection) => connection.release(true)).catch(ignore);
  }

  async #connect(): Promise<PoolConnection> {
    const connection = await this.#pool.connect() as PoolConnection;
    connection.on("error", (error) => this.end(error));
    connection.on("notification", ({ payload }) => {
      if (payload === this.#settings.schema) this.#wake();
    });
    return connection;
  }

  async #prepare(): Promise<void> {
    // A pooler may refuse this, or accept it to no effect. Polling finds every event anyway.
    await this.#query(`listen ${NOTIFY_CHANNEL}`).catch(ignore);
    // Proves the schema whole, so that nothing is written to tables that are being restored.
    await this.#relay();
  }

  async #pause(): Promise<void> {
    if (!this.#shouldPollNow && !this.ended) {
      await new Promise<void>((resume) => {
        const cancel = later(resume, this.#settings.pollInterval);
        this.#endPause = () => {
          cancel();
          resume();
        };
      });
    }
    const early = this.#polledAt + MIN_POLL_INTERVAL_MS - performance.now();
    if (early > 0) await new Promise((resume) => setTimeout(resume, early));
    // `pool.end()` waits for every connection that it has lent.
    if (this.#pool.ending) this.end(new Error("The pool was ended before the hub was closed"));
  }

  #wake(): void {
    this.#shouldPollNow = true;
    this.#endPause?.();
  }

  #openBatch(): { messages: string[]; stored: Promise<unknown> } {
    const messages: string[] = [];
    const stored = this.#enqueue((connection) => {
      this.#batch = undefined;
      return connection.query(
        `select count(${this.#settings.quotedSchema}.freshet_publish(message))
        from unnest($1::text[]) as message`,
        [messages],
      );
    });
    return { messages, stored };
  }

  /** Moves committed events to the log, and returns the id of its newest. */
  async #relay(): Promise<string | undefined> {
    const deadline = performance.now() + LINK_TIMEOUT_MS;
    for (;;) {
      try {
        // Under a stricter default, a relay would not see what the one that it waited for wrote.
        const [row] = await this.#query(
          `set transaction isolation level read committed;
          select ${this.#settings.quotedSchema}.freshet_relay() as head`,
        );
        return row?.head;
      } catch (error) {
        if (codeOf(error) !== LOCK_NOT_AVAILABLE || performance.now() > deadline) throw error;
      }
    }
  }

  async #read(first: string | null, maxEntries: number): Promise<LogEntry[]> {
    const rows = await this.#query(
      `select position::text, id, message from ${this.#settings.quotedSchema}.freshet_read($1, $2)`,
      [first, maxEntries],
    );
    return rows.map(({ position, id, message }) => ({
      ...fromMessage(message!),
      id: id!,
      position: position!,
    }));
  }

  /** The rows of the last statement in `text`. */
  async #query(text: string, values?: unknown[]): Promise<QueryResult["rows"]> {
    const results = await this.#enqueue((connection) => connection.query(text, values));
    return [results].flat().at(-1)?.rows ?? [];
  }

  /** `pg` wants one query at a time on a connection. */
  #enqueue<T>(task: (connection: PoolConnection) => Promise<T>): Promise<T> {
    const result = this.#queue
      .then(() => this.withTimeout(() => this.#connection))
      .then((connection) => this.withTimeout(() => task(connection)))
      .catch((error) => Promise.reject(explain(error, this.#settings.schema)));
    this.#queue = result.catch(ignore);
    return result;
  }
}

/** JSON in ASCII, which a database of any encoding can hold, whatever is in the event. */
function toMessage({ event, data, to }: HubEvent): string {
  return JSON.stringify({ event, data, to })
    .replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

function fromMessage(message: string): HubEvent {
  try {
    return toEvent(JSON.parse(message));
  } catch {
    return GAP_EVENT;
  }
}

/** Adds what to do to an error that will not pass by itself. */
function explain(cause: unknown, schema: string): unknown {
  const code = codeOf(cause);
  const advise = (advice: string) =>
    new SetupError(`${(cause as Error).message}. ${advice}`, { cause });
  if (MISSING_SCHEMA_FUNCTION_OR_TABLE.includes(code)) {
    const options = schema === "public" ? "" : `{ schema: "${schema}" }`;
    return advise(`Run the SQL that postgresSchema(${options}) returns in this database`);
  }
  if (code === INSUFFICIENT_PRIVILEGE) {
    return advise(
      `The hub's role needs usage on the schema "${schema}", and execute on its functions ` +
        "freshet_publish, freshet_relay and freshet_read",
    );
  }
  return code === READ_ONLY ? advise("The hub's pool must lead to the primary") : cause;
}

function codeOf(error: unknown): string {
  return (error as { code?: string } | undefined)?.code ?? "";
}
