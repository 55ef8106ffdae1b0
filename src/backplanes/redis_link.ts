import { type HubEvent, nonce } from "../hub/backplane.ts";
import { MAX_HISTORY_CHARACTERS } from "../hub/history.ts";
import { GAP_EVENT, lengthOf, type LogEntry, LogLink, MAX_PAGE_ENTRIES } from "./link.ts";
import {
  type Command,
  disconnect,
  type Driver,
  duplicate,
  type RedisClient,
  send,
} from "./redis_driver.ts";
import { toEntries, toFields } from "./redis_entries.ts";
import { MAX_UNMEASURED_ENTRIES, PAGE_SCRIPT } from "./redis_page.ts";

/** How long a read waits for new entries, and so how soon a flush is noticed. */
const BLOCK_MS = "1000";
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
  #allowsScripts = true;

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
    const [, entries] = await Promise.all([
      wait && this.#read("XREAD", "COUNT", "1", "BLOCK", BLOCK_MS, "STREAMS", this.#key, position),
      this.#readPage("XRANGE", position, MAX_PAGE_ENTRIES),
    ]);
    return entries;
  }

  /** An empty stream is given an entry, since a cursor needs one to name. */
  async tail(count: number): Promise<LogEntry[]> {
    // Only a new stream takes the id 0-1, so hubs that start together add one entry between them.
    for (let position = "0-1";; position = "*") {
      const entries = await this.#readLatest(count);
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
    await this.#readPage("XRANGE", "+", 1).catch(() => this.#allowsScripts = false);
  }

  /** Reads backwards, newest first, until it has `count` entries or as much as a hub would keep. */
  async #readLatest(count: number): Promise<LogEntry[]> {
    const entries = await this.#readPage("XREVRANGE", "+", 1);
    let characters = 0;
    while (entries.length && entries.length < count && characters < MAX_HISTORY_CHARACTERS) {
      const oldest = entries.at(-1)!;
      const wanted = Math.min(count - entries.length + 1, MAX_PAGE_ENTRIES);
      const [first, ...older] = await this.#readPage("XREVRANGE", oldest.position, wanted);
      if (first?.id !== oldest.id || !older.length) break;
      entries.push(...older);
      for (const entry of older) characters += lengthOf(entry);
    }
    return entries;
  }

  /** Up to `count` entries, beginning with the one at `from`. Large ones make the page shorter. */
  async #readPage(range: "XRANGE" | "XREVRANGE", from: string, count: number): Promise<LogEntry[]> {
    const to = range === "XRANGE" ? "+" : "-";
    const command: Command = this.#allowsScripts
      ? ["EVAL", PAGE_SCRIPT, "1", this.#key, range, from, to, `${count}`]
      : [range, this.#key, from, to, "COUNT", `${Math.min(count, MAX_UNMEASURED_ENTRIES)}`];
    return toEntries(this.#runId, await this.#read(...command));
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
