import { type HubEvent, nonce } from "../hub/backplane.ts";
import { GAP_EVENT, type LogEntry, LogLink } from "./link.ts";
import {
  type Command,
  disconnect,
  type Driver,
  duplicate,
  type RedisClient,
  send,
} from "./redis_driver.ts";
import { toEntries, toFields } from "./redis_entries.ts";

/** How long a read waits for new entries, and so how soon a flush is noticed. */
const BLOCK_MS = "1000";
const MAX_PAGE_ENTRIES = "1000";
/** Keeps the writing connection from being cut as idle. */
const PING_INTERVAL_MS = 10_000;

/** Two connections to Redis, since a blocking read would hold up writes. The first fault ends both. */
export class RedisLink extends LogLink {
  readonly ready: Promise<unknown>;
  readonly #key: string;
  readonly #maxLength: number;
  readonly #reader: Driver;
  readonly #writer: Driver;
  /**
   * Names this run of the server, which a restart or a failover ends. Where INFO is forbidden any
   * link may be to a new run, so cursors last no longer than it does.
   */
  #runId = nonce();
  #pingedAt = Date.now();

  constructor(client: RedisClient, key: string, maxLength: number) {
    super();
    this.#key = key;
    this.#maxLength = maxLength;
    this.#reader = duplicate(client);
    this.#writer = duplicate(client);
    this.ready = this.#prepare();
  }

  append(events: HubEvent[], onStored: (event: HubEvent) => void): Promise<unknown> {
    const limit = ["MAXLEN", "~", `${this.#maxLength}`];
    return Promise.all(events.map(async (event) => {
      await this.#write("XADD", this.#key, ...limit, "*", ...toFields(event));
      onStored(event);
    }));
  }

  async readFrom({ position }: LogEntry, wait: boolean): Promise<LogEntry[]> {
    this.#keepWriterAlive();
    // XREAD only waits. The XRANGE that is sent behind it includes the entry at `position`.
    const [, reply] = await Promise.all([
      wait && this.#read("XREAD", "COUNT", "1", "BLOCK", BLOCK_MS, "STREAMS", this.#key, position),
      this.#read("XRANGE", this.#key, position, "+", "COUNT", MAX_PAGE_ENTRIES),
    ]);
    return toEntries(this.#runId, reply);
  }

  /** An empty stream is given an entry, since a cursor needs one to name. */
  async tail(count: number): Promise<LogEntry[]> {
    // Only a new stream takes the id 0-1, so hubs that start together add one entry between them.
    for (let position = "0-1";; position = "*") {
      const reply = await this.#read("XREVRANGE", this.#key, "+", "-", "COUNT", `${count}`);
      const entries = toEntries(this.#runId, reply);
      if (entries.length) return entries.reverse();
      await this.#write("XADD", this.#key, position, ...toFields(GAP_EVENT)).catch((error) => {
        if (position === "*") throw error;
      });
    }
  }

  protected disconnect(): void {
    [this.#reader, this.#writer].forEach(disconnect);
  }

  async #prepare(): Promise<void> {
    await this.withTimeout(() =>
      Promise.all([this.#connect(this.#reader), this.#connect(this.#writer)])
    );
    const info = await this.#read("INFO", "server").catch(() => "");
    this.#runId = /run_id:(\w{10})/.exec(String(info))?.[1] ?? this.#runId;
  }

  async #connect(driver: Driver): Promise<void> {
    driver.on("error", (error) => this.end(error));
    driver.on("end", () => this.end());
    await driver.connect();
    // node-redis carries on with a connection that it was told to end half-way.
    if (this.ended) await disconnect(driver);
  }

  #keepWriterAlive(): void {
    if (Date.now() - this.#pingedAt < PING_INTERVAL_MS) return;
    this.#pingedAt = Date.now();
    this.#write("PING").catch((error) => this.end(error));
  }

  #read(...command: Command): Promise<unknown> {
    return this.withTimeout(() => send(this.#reader, command));
  }

  #write(...command: Command): Promise<unknown> {
    return this.withTimeout(() => send(this.#writer, command));
  }
}
