// What differs between the redis and ioredis packages.

/** A client of the `redis` or `ioredis` package, for a single server rather than a cluster. */
export interface RedisClient {
  /** Makes another client with the same settings. */
  duplicate(): unknown;
}

/** What is used of either package. Only ioredis has `call`. */
export interface Driver {
  options?: { socket?: object };
  /** The prefix that redis 6 puts on keys. Earlier versions keep the option and ignore it. */
  _keyPrefix?: { toString(): string };
  isCluster?: boolean;
  masters?: unknown;
  getSentinelNode?: unknown;
  duplicate(overrides: object): Driver;
  connect(): Promise<unknown>;
  on(event: string, listener: (error?: unknown) => void): unknown;
  call?(name: string, ...args: string[]): Promise<unknown>;
  sendCommand(command: string[]): Promise<unknown>;
  destroy?(): unknown;
  disconnect(): unknown;
}

export type Command = [name: string, ...args: string[]];

export function checkClient(client: RedisClient): void {
  const driver = client as Partial<Driver> | undefined;
  const refuse = (reason: string) => new TypeError(`Cannot use Redis: ${reason}`);
  if (typeof driver?.sendCommand !== "function") {
    throw refuse("expected a client of the redis or ioredis package");
  }
  if (driver.isCluster || driver.masters) {
    throw refuse("expected a client of one server, received a cluster's");
  }
  // It moves to another server silently, which would hide the events that a failover loses.
  if (driver.getSentinelNode) {
    throw refuse(
      "expected a client of one server, received a Sentinel client of the redis package. " +
        "For Sentinel, pass a client of ioredis that has the sentinels option",
    );
  }
  if (typeof driver.duplicate !== "function") {
    throw refuse(
      "expected a client of the redis or ioredis package that has duplicate(). In place of a " +
        "pool or the result of legacy(), pass what createClient() returns",
    );
  }
}

/** The key to put in a command. ioredis adds its prefix to any command, and redis to none of ours. */
export function keyOn(client: RedisClient, key: string): string {
  return `${(client as Partial<Driver>)._keyPrefix ?? ""}${key}`;
}

/**
 * An unconnected client with the settings of `client`, except those for reconnecting and limits.
 *
 * Both packages reconnect and send commands again silently, perhaps to a server that has lost
 * data. And limits that suit an application's commands take a read that waits for new entries, or a
 * backlog of events, for a fault.
 */
export function duplicate(client: RedisClient): Driver {
  const driver = client as RedisClient & Driver;
  if (driver.call) {
    return driver.duplicate({
      lazyConnect: true,
      retryStrategy: null,
      reconnectOnError: null,
      disconnectTimeout: 0,
      commandTimeout: undefined,
      socketTimeout: undefined,
    });
  }
  return driver.duplicate({
    socket: { ...driver.options?.socket, reconnectStrategy: false, socketTimeout: undefined },
    commandOptions: { timeout: undefined },
    commandsQueueMaxLength: undefined,
    // In redis 4 this makes commands take callbacks.
    legacyMode: false,
  });
}

export async function send(driver: Driver, command: Command): Promise<unknown> {
  return await (driver.call ? driver.call(...command) : driver.sendCommand(command));
}

export async function disconnect(driver: Driver): Promise<void> {
  try {
    await (driver.destroy ? driver.destroy() : driver.disconnect());
  } catch { /* It has ended already. */ }
}
