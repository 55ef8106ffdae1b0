import { type HubEvent, nonce } from "../hub/backplane.ts";
import { BREAK, type Entry, type Link } from "./link.ts";
import {
  type Command,
  disconnect,
  type Driver,
  duplicate,
  type RedisClient,
  send,
} from "./redis_driver.ts";
import { toEntries, toFields } from "./redis_entries.ts";
import { Watchdog } from "./watchdog.ts";

/** How long a read waits for news, and so how soon a flush is noticed. */
const POLL_MS = "1000";
const PAGE = "1000";
/** Keeps the writing connection from being cut as idle. */
const PING_MS = 10_000;

/** Two connections to Redis, since a blocking read would hold up writes. The first fault ends both. */
export class RedisLink implements Link {
  readonly ready: Promise<unknown>;
  readonly #key: string;
  readonly #maxLength: number;
  readonly #reader: Driver;
  readonly #writer: Driver;
  readonly #watchdog = new Watchdog(() => [this.#reader, this.#writer].forEach(disconnect));
  /**
   * Names this run of the server, which a restart or a failover ends. Where INFO is forbidden any
   * link may be to a new run, so cursors last no longer than it does.
   */
  #run = nonce();
  #pinged = Date.now();

  constructor(client: RedisClient, key: string, maxLength: number) {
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

  async readFrom({ position }: Entry, wait: boolean): Promise<Entry[]> {
    this.#keepWriterAlive();
    // XREAD only waits. The XRANGE that is sent behind it includes the entry at `position`.
    const [, reply] = await Promise.all([
      wait && this.#read("XREAD", "COUNT", "1", "BLOCK", POLL_MS, "STREAMS", this.#key, position),
      this.#read("XRANGE", this.#key, position, "+", "COUNT", PAGE),
    ]);
    return toEntries(this.#run, reply);
  }

  /** An empty stream is given an entry, since a cursor needs one to name. */
  async tail(count: number): Promise<Entry[]> {
    // Only a new stream takes the id 0-1, so hubs that start together add one entry between them.
    for (let position = "0-1";; position = "*") {
      const reply = await this.#read("XREVRANGE", this.#key, "+", "-", "COUNT", `${count}`);
      const entries = toEntries(this.#run, reply);
      if (entries.length) return entries.reverse();
      await this.#write("XADD", this.#key, position, ...toFields(BREAK)).catch((error) => {
        if (position === "*") throw error;
      });
    }
  }

  end(reason?: unknown): void {
    this.#watchdog.end(reason);
  }

  async #prepare(): Promise<void> {
    await this.#watchdog.watch(() =>
      Promise.all([this.#connect(this.#reader), this.#connect(this.#writer)])
    );
    const info = await this.#read("INFO", "server").catch(() => "");
    this.#run = /run_id:(\w{10})/.exec(String(info))?.[1] ?? this.#run;
  }

  async #connect(driver: Driver): Promise<void> {
    driver.on("error", (error) => this.end(error));
    driver.on("end", () => this.end());
    await driver.connect();
    // node-redis carries on with a connection that it was told to end half-way.
    if (this.#watchdog.ended) await disconnect(driver);
  }

  #keepWriterAlive(): void {
    if (Date.now() - this.#pinged < PING_MS) return;
    this.#pinged = Date.now();
    this.#write("PING").catch((error) => this.end(error));
  }

  #read(...command: Command): Promise<unknown> {
    return this.#watchdog.watch(() => send(this.#reader, command));
  }

  #write(...command: Command): Promise<unknown> {
    return this.#watchdog.watch(() => send(this.#writer, command));
  }
}
