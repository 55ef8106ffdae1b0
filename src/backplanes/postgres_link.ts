import type { HubEvent } from "../hub/backplane.ts";
import { ignore } from "../runtime/callbacks.ts";
import { later } from "../runtime/timers.ts";
import {
  GAP_EVENT,
  LINK_TIMEOUT_MS,
  type LogEntry,
  LogLink,
  MAX_PAGE_BYTES,
  MAX_PAGE_ENTRIES,
  SetupError,
  toEvent,
} from "./link.ts";
import type { PoolConnection, PoolLender, QueryResult } from "./postgres_pool.ts";
import { NOTIFY_CHANNEL } from "./postgres_schema.ts";

export interface PostgresSettings {
  schema: string;
  /** The schema's name, quoted for SQL. */
  quotedSchema: string;
  pollInterval: number;
  warn(message: string): void;
}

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
  readonly #pool: PoolLender;
  readonly #settings: PostgresSettings;
  readonly #connection: Promise<PoolConnection>;
  /** Settles when the queries asked for so far have. Never rejects. */
  #queue: Promise<unknown> = Promise.resolve();
  /** The run of the database whose privileges have been checked. A restore begins a new one. */
  #checkedRun?: string;
  #shouldPollNow = false;
  #endPause?: () => void;
  #polledAt = -Infinity;

  constructor(pool: PoolLender, settings: PostgresSettings) {
    super();
    this.#pool = pool;
    this.#settings = settings;
    this.#connection = this.#connect();
    this.ready = this.#prepare();
  }

  async append(events: HubEvent[], onStored: (event: HubEvent) => void): Promise<void> {
    await this.#query(
      `select count(${this.#settings.quotedSchema}.freshet_publish(message))
      from unnest($1::text[]) as message`,
      [events.map(toMessage)],
    );
    for (const event of events) onStored(event);
    this.#wake();
  }

  async readFrom(last: LogEntry, wait: boolean): Promise<LogEntry[]> {
    if (wait) await this.#pause();
    this.#shouldPollNow = false;
    this.#polledAt = performance.now();
    const head = await this.#relay();
    await this.#checkPrivileges(head);
    if (head === last.id) return [last];
    const entries = await this.#readPage(last.position, MAX_PAGE_ENTRIES);
    if (!entries.some(({ id }) => id === head)) this.#shouldPollNow = true;
    return entries;
  }

  async tail(count: number): Promise<LogEntry[]> {
    for (;;) {
      const entries = await this.#readLatest(count);
      if (entries.length) return entries;
      // The log was emptied or trimmed a moment ago. A relay gives it a first entry.
      await this.#relay();
    }
  }

  protected disconnect(): void {
    this.#wake();
    this.#connection.then((connection) => this.#pool.giveBack(connection)).catch(ignore);
  }

  async #connect(): Promise<PoolConnection> {
    const connection = await this.#pool.borrow();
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
    this.#pool.checkNobodyWaits();
  }

  #wake(): void {
    this.#shouldPollNow = true;
    this.#endPause?.();
  }

  /** The functions of an earlier release have no defence against a restore that lost their privileges. */
  async #checkPrivileges(head: string | undefined): Promise<void> {
    const run = head?.split(".")[0];
    if (run === this.#checkedRun) return;
    this.#checkedRun = run;
    const { quotedSchema, warn } = this.#settings;
    const open = await this.#query(
      `select name from unnest($1::text[]) as name
      where has_function_privilege('public', ($2 || '.' || name)::regprocedure, 'execute')`,
      [["freshet_read(bigint, bigint)", "freshet_publish(text)"], quotedSchema],
    );
    if (!open.length) return;
    warn(
      `Every role in PostgreSQL has the privilege to call ${open[0]!.name}, as after ` +
        "pg_restore --no-acl. Run the SQL of postgresSchema and your grants again",
    );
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

  /** The latest entries, page by page. Empty if the log has changed under the reading. */
  async #readLatest(count: number): Promise<LogEntry[]> {
    const [range] = await this.#query(
      `select min(position)::text as first, count(*)::text
      from ${this.#settings.quotedSchema}.freshet_read(null, $1)`,
      [count],
    );
    const total = Number(range!.count);
    const entries = total ? await this.#readPage(range!.first!, 1) : [];
    while (entries.length && entries.length < total) {
      const last = entries.at(-1)!;
      const [first, ...newer] = await this.#readPage(last.position, MAX_PAGE_ENTRIES);
      if (first?.id !== last.id || !newer.length) return [];
      entries.push(...newer);
    }
    return entries;
  }

  /** Large entries make the page shorter, though never shorter than two. */
  async #readPage(first: string, maxEntries: number): Promise<LogEntry[]> {
    const rows = await this.#query(
      `select position::text, id, message from (
        select position, id, message, sum(octet_length(message)) over (
          order by position rows between unbounded preceding and 2 preceding
        ) as bytes
        from ${this.#settings.quotedSchema}.freshet_read($1, $2)
      ) as page where coalesce(bytes, 0) <= ${MAX_PAGE_BYTES} order by page.position`,
      [first, maxEntries],
    );
    return rows.map(({ position, id, message }) => ({
      ...fromMessage(message!),
      id: id!,
      position: position!,
    }));
  }

  /** The rows of the last statement in `text`. `pg` wants one query at a time on a connection. */
  #query(text: string, values?: unknown[]): Promise<QueryResult["rows"]> {
    const rows = this.#queue
      .then(() => this.withTimeout(() => this.#connection))
      .then((connection) => this.withTimeout(() => connection.query(text, values)))
      .then((results) => [results].flat().at(-1)?.rows ?? [])
      .catch((error) => Promise.reject(explain(error, this.#settings.schema)));
    this.#queue = rows.catch(ignore);
    return rows;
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
