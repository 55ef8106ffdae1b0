import { NOTIFY_CHANNEL } from "../backplanes/postgres_schema.ts";
import { ignore } from "../runtime/callbacks.ts";
import type { Ask } from "./postgres_catalog.ts";
import type { Recorder, Tracker } from "./tracker.ts";

/** What is used of a `pg` client. */
export interface PgClient {
  query(...args: unknown[]): unknown;
  release(...args: unknown[]): unknown;
}

/** The first argument of `query`, if it is not a string. A cursor or a stream has `submit`. */
interface QueryConfig {
  text?: string;
  name?: string;
  values?: unknown[];
  callback?: unknown;
  submit?: unknown;
  cursor?: QueryConfig;
}

export interface Statement {
  text: string;
  parameters: unknown[];
}

/** What a statement's meaning depends on, besides its text. */
export interface Session {
  /** The role, the search path and whether row security is on. */
  identity: string;
  settings: Map<string, string | null>;
  canExplain: boolean;
  /** The version of the schema at which this was read. */
  version: string;
}

/** Records a statement. Returns a promise if that takes time, which the statement must wait for. */
export type Observe = (
  statement: Statement,
  connection: Connection,
  recorder: Recorder,
) => Promise<void> | void;

/** Gives each value as PostgreSQL's text, whatever parsers the application has set. */
const AS_TEXT = { getTypeParser: () => String };

export function askThrough(query: (config: object) => unknown): Ask {
  return async (text, values) => {
    const result = await query({ text, values, rowMode: "array", types: AS_TEXT });
    return (result as { rows: (string | null)[][] }).rows[0]?.[0] ?? null;
  };
}

/** Stands between the application and one of the pool's clients. */
export class Connection {
  /** Forgotten at each statement that may change it. */
  session?: Session;
  /** Runs a statement of ours ahead of those that wait. */
  readonly ask: Ask;
  readonly #send: (...args: unknown[]) => unknown;
  readonly #tracker: Tracker;
  readonly #observe: Observe;
  /** `pg` lets a later call give the name alone. */
  readonly #prepared = new Map<string, string>();
  /** Settles when all that waits has been handed to `pg`. Statements must keep their order. */
  #queue?: Promise<unknown>;
  #isHubs = false;

  constructor(client: PgClient, tracker: Tracker, observe: Observe) {
    this.#send = client.query.bind(client);
    this.#tracker = tracker;
    this.#observe = observe;
    this.ask = askThrough(this.#send);
    client.query = (...args) => this.#query(args);
  }

  #query(args: unknown[]): unknown {
    // A hub keeps its connection, and what it reads is no response's.
    this.#isHubs ||= args[0] === `listen ${NOTIFY_CHANNEL}`;
    if (this.#isHubs || !args[0]) return this.#send(...args);

    const config = (typeof args[0] === "string" ? { text: args[0] } : args[0]) as QueryConfig;
    const statement = this.#statementOf(config, args[1]);
    const recorder = this.#tracker.recorder();
    const isCursor = typeof config.submit === "function";
    // `pg` calls back in the context of whoever opened the socket.
    const given = args.findLast((arg) => typeof arg === "function") ?? config.callback;
    const callback = typeof given === "function" && !isCursor
      ? this.#tracker.bind(given as (error: unknown) => void)
      : undefined;
    const send = () =>
      callback
        ? this.#send(args[0], typeof args[1] === "function" ? undefined : args[1], callback)
        : this.#send(...args);
    const observe = () => {
      try {
        if (recorder) return this.#observe(statement, this, recorder);
        this.session = undefined;
      } catch (error) {
        // `pg` reports a query's failure later, and never by throwing.
        return Promise.reject(error);
      }
    };

    const observed = this.#queue ? this.#queue.then(observe) : observe();
    if (!observed) return send();
    // A cursor cannot be failed from outside. Its scope has the error, and so fails its response.
    const ready = isCursor || !recorder?.isOwned ? observed.catch(ignore) : observed;
    const sent = ready.then(() => ({ result: send() }));
    const queue = this.#queue = sent.catch(ignore).then(() => {
      if (this.#queue === queue) this.#queue = undefined;
    });
    if (isCursor) return config;
    return callback ? void sent.catch(callback) : sent.then(({ result }) => result);
  }

  #statementOf(config: QueryConfig, values: unknown): Statement {
    const { name, text = this.#prepared.get(name!), values: ownValues } = config.cursor ?? config;
    if (name && text) this.#prepared.set(name, text);
    const parameters = [values, ownValues].find(Array.isArray) ?? [];
    // One that was prepared before we came is as unknown as SQL's own EXECUTE.
    return { text: typeof text === "string" ? text : `execute ${name}`, parameters };
  }
}
