import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Cluster, Redis } from "ioredis";
import { createClient, createClientPool, createCluster, createSentinel } from "redis";
import { createClient as createClient6 } from "redis-6";
import { CacheHub, redisBackplane } from "../../server.ts";
import { headOf, join } from "../hub/listen.js";
import { joined, recovery, startLink } from "../support/backplanes.js";
import { blockWith } from "../support/manual.js";
import { startRedis, startSentinel, withRedis } from "../support/redis.js";
import { until } from "../support/until.js";
import { SHARED_CASES } from "./shared_cases.js";

const KEY = "freshet:events";
const host = "127.0.0.1";

const nodeRedis = (create) => async (port, settings, connects = true) => {
  const socket = { host, port, ...settings?.socket };
  const client = create({ ...settings, socket }).on("error", () => {});
  if (connects) await client.connect();
  return [client, () => client.isOpen && client.destroy()];
};

const DRIVERS = {
  "node-redis": nodeRedis(createClient),
  "node-redis 6": nodeRedis(createClient6),
  ioredis: async (port, settings, connects = true) => {
    const client = new Redis({ host, port, lazyConnect: true, ...settings }).on("error", () => {});
    if (connects) await client.connect();
    return [client, () => client.disconnect()];
  },
};

async function setUp(t, driver) {
  const redis = await startRedis();
  const cleanups = [() => redis.close()];
  t.after(async () => {
    for (const cleanup of cleanups.reverse()) await cleanup();
  });
  return {
    redis,
    async command(...words) {
      const [client, end] = await DRIVERS["node-redis"](redis.port);
      return client.sendCommand(words).finally(end);
    },
    /** A hub that follows the stream, by a link of its own. */
    async node({ settings, connects, history, ...options } = {}) {
      const link = await startLink(redis.port);
      cleanups.push(link.close);
      const [client, end] = await DRIVERS[driver](link.port, settings, connects);
      const errors = [];
      const backplane = redisBackplane(client, { onError: (e) => errors.push(e), ...options });
      const hub = new CacheHub({ backplane, history, heartbeat: 50 });
      cleanups.push(end, () => hub.close());
      await until(() => headOf(hub));
      return { hub, link, errors, client };
    },
  };
}

const CASES = {
  async "events of two hubs reach the clients of both, in one order"({ node }) {
    const nodes = await Promise.all([node(), node()]);
    const streams = await Promise.all(nodes.map(({ hub }) => joined(hub)));
    for (let n = 0; n < 1500; n++) nodes[n % 2].hub.broadcast("count", `${n}\né`);
    await until(() => streams.every((stream) => stream.story().length === 1501));
    const [a, b] = streams.map(({ events }) => events.filter(({ event }) => event === "count"));
    assert.deepEqual(a, b);
    assert.equal(new Set(a.map(({ data }) => data)).size, 1500);
    assert.deepEqual(nodes.flatMap(({ errors }) => errors), []);
  },

  async "a client resumes on a hub that started later, with its own channels only"({ node }) {
    const { hub } = await node();
    const cursor = await headOf(hub);
    await hub.invalidate(["ann's"], { to: "ann" });
    await hub.invalidate(["bob's"], { to: "bob" });
    await hub.invalidate(["all"]);
    const stream = await joined((await node()).hub, cursor, { channels: ["ann"] });
    await hub.invalidate(["bob's 2"], { to: "bob" });
    await hub.invalidate(["ann's 2"], { to: "ann" });
    await stream.next("invalidate");
    assert.deepEqual(stream.story(), [
      `invalidate ["ann's"]`,
      `invalidate ["all"]`,
      "resumed",
      `invalidate ["ann's 2"]`,
    ]);
  },

  async "a hub that is behind a client's cursor catches up before its verdict"({ node }) {
    const [fast, slow] = [await node(), await node()];
    const first = await joined(fast.hub);
    slow.link.freeze();
    await fast.hub.invalidate(["a"]);
    const second = join(slow.hub, (await first.next("invalidate")).id);
    slow.link.thaw();
    await second.verdict();
    assert.deepEqual(second.story(), ["resumed"]);
  },

  async "after a dropped link, clients on both sides get the gap"({ node }) {
    const [steady, shaky] = [await node(), await node()];
    const streams = [await joined(steady.hub), await joined(shaky.hub)];
    shaky.link.cut();
    await until(() => shaky.errors.length);
    await shaky.hub.broadcast("note", "held");
    await steady.hub.broadcast("note", "missed");
    shaky.link.mend();
    for (const stream of streams) {
      assert.equal((await stream.next("note")).data, "missed");
      assert.equal((await stream.next("note")).data, "held");
    }
    assert.equal(shaky.errors.length, 1);
    assert.match(shaky.errors[0].message, /Cannot use Redis, and will keep trying: ./);
  },

  async "a link that goes silent is replaced"({ node }) {
    const [steady, silent] = [await node(), await node()];
    const stream = await joined(silent.hub);
    silent.link.freeze();
    await steady.hub.invalidate(["a"]);
    await stream.next("invalidate");
    assert.match(silent.errors[0].message, /No answer/);
    silent.link.thaw();
  },

  async "a hub without Redis takes back its cursors, and resets on its return"({ node }) {
    const [steady, { hub, link }] = [await node(), await node()];
    const [far, near] = [await joined(steady.hub), await joined(hub)];
    link.cut();
    assert.equal((await near.next("reset")).id, "");
    assert.equal((await near.next("heartbeat")).id, undefined);
    const late = await joined(hub, near.cursor);
    assert.deepEqual([late.story(), late.cursor], [["reset"], ""]);

    await hub.invalidate(["meanwhile"]);
    assert.equal((await near.next("invalidate")).data, `["meanwhile"]`);
    link.mend();
    const { data, id } = await far.next("invalidate");
    assert.equal(data, `["meanwhile"]`);
    for (const stream of [near, late]) assert.equal((await recovery(stream)).id, id);
  },

  async "a stream trimmed past a hub ends in a reset"({ node, command }) {
    const [steady, behind] = [await node(), await node()];
    const stream = await joined(behind.hub);
    behind.link.cut();
    for (const tag of ["a", "b", "c"]) await steady.hub.invalidate([tag]);
    await command("XTRIM", KEY, "MAXLEN", "1");
    behind.link.mend();
    await recovery(stream);
    assert.deepEqual((await joined(behind.hub, stream.cursor)).story(), ["reset"]);
  },

  async "a flushed or emptied stream ends in a reset, and goes on"({ node, command }) {
    const { hub } = await node();
    const stream = await joined(hub);
    for (const words of [["FLUSHALL"], ["XTRIM", KEY, "MAXLEN", "0"]]) {
      const cursor = await headOf(hub);
      await command(...words);
      await recovery(stream);
      await hub.invalidate([words[0]]);
      assert.equal((await stream.next("invalidate")).data, `["${words[0]}"]`);
      assert.deepEqual((await joined(hub, cursor)).story(), ["reset"]);
    }
  },

  async "a Redis that comes back from an older snapshot knows no cursor"(context) {
    const [writer, reader] = [await context.node(), await context.node()];
    const stream = await joined(reader.hub);
    await context.command("SAVE");
    reader.link.cut();
    await writer.hub.invalidate(["acknowledged, then forgotten"]);
    await writer.hub.close();
    await context.redis.kill();
    await context.redis.start();
    assert.equal(await context.command("XLEN", KEY), 1);
    reader.link.mend();
    await recovery(stream);
    assert.deepEqual((await joined((await context.node()).hub, stream.cursor)).story(), ["reset"]);
  },

  async "what is published while Redis is down is stored when it returns"(
    { node, redis, command },
  ) {
    const { hub, errors } = await node();
    const stream = await joined(hub);
    await redis.kill();
    await until(() => errors.length);
    await hub.invalidate(["a"]);
    await redis.start();
    await recovery(stream);
    assert.match(JSON.stringify(await command("XRANGE", KEY, "-", "+")), /invalidate/);
  },

  async "more unsent events than the stream keeps reset every hub's clients"({ node }) {
    const [steady, shaky] = [await node(), await node({ maxLength: 3 })];
    const stream = await joined(steady.hub);
    shaky.link.cut();
    await until(() => shaky.errors.length);
    for (let n = 0; n < 5; n++) await shaky.hub.broadcast("count", `${n}`);
    shaky.link.mend();
    await recovery(stream);
    assert.deepEqual((await joined(steady.hub, stream.cursor)).story(), ["reset"]);
  },

  async "a Redis that refuses writes costs trust, and no event"({ node, command }) {
    const [other, { hub, errors }] = [await node(), await node()];
    const [far, near] = [await joined(other.hub), await joined(hub)];
    await command("CONFIG", "SET", "maxmemory", "1");
    await hub.invalidate(["a"]);
    assert.equal((await near.next("reset")).id, "");
    assert.match(errors[0].message, /OOM/);
    await command("CONFIG", "SET", "maxmemory", "0");
    assert.equal((await far.next("invalidate")).data, `["a"]`);
  },

  async "without INFO, events flow and a cursor holds on its own hub only"({ node, command }) {
    await command("ACL", "SETUSER", "app", "on", ">secret", "~*", "+@all", "-info");
    const settings = { username: "app", password: "secret", enableReadyCheck: false };
    const [a, b] = [await node({ settings }), await node({ settings })];
    const cursor = await headOf(a.hub);
    const stream = await joined(a.hub, cursor);
    const other = await joined(b.hub);
    await b.hub.invalidate(["a"]);
    await Promise.all([stream.next("invalidate"), other.next("invalidate")]);
    assert.deepEqual(stream.story(), ["resumed", `invalidate ["a"]`]);
    assert.deepEqual((await joined(b.hub, cursor)).story(), ["reset"]);
  },

  async "without EVAL, a hub still reads a long log, a few entries at a time"({ node, command }) {
    await command("ACL", "SETUSER", "app", "on", ">secret", "~*", "+@all", "-@scripting");
    const settings = { username: "app", password: "secret" };
    const { hub } = await node({ settings });
    const live = await joined(hub);
    for (let n = 0; n < 300; n++) hub.broadcast("count", `${n}`.padEnd(1000));
    await until(() => live.story().length === 301);
    const late = await node({ settings });
    const replay = await joined(late.hub, live.cursor);
    assert.deepEqual(replay.story(), [...live.story().slice(1), "resumed"]);
    assert.ok(late.link.longestTurn < 50_000, `${late.link.longestTurn} bytes`);
    assert.deepEqual(late.errors, []);
  },

  async "another program may add entries, and one that makes no sense resets"({ node, command }) {
    const stream = await joined((await node()).hub);
    await command("XADD", KEY, "*", "event", "invalidate", "data", `["a"]`);
    await stream.next("invalidate");
    await command("XADD", KEY, "*", "event", "resumed", "data", "{}");
    await stream.verdict();
    assert.deepEqual(stream.story(), ["reset", `invalidate ["a"]`, "reset"]);
  },

  async "an invalidation that cannot be read invalidates everything"({ node, command }) {
    const { hub } = await node();
    const interests = ["post:*"];
    const [ann, bob] = await Promise.all(
      ["ann", "bob"].map((name) => joined(hub, undefined, { interests, channels: [name] })),
    );
    await command("XADD", KEY, "*", "event", "invalidate", "data", `["post:1"`, "to", "ann");
    await command("XADD", KEY, "*", "event", "invalidate", "data", "a,".repeat(2 ** 20));
    await hub.broadcast("note", "end");
    await Promise.all([ann.next("note"), bob.next("note")]);
    assert.deepEqual(ann.story(), ["reset", `invalidate ["*"]`, `invalidate ["*"]`, "note end"]);
    assert.deepEqual(bob.story(), ["reset", `invalidate ["*"]`, "note end"]);
  },

  async "the client's limits on commands cause no outage"({ node, command }) {
    const { hub, errors } = await node({
      // On a slow machine, the application's own client could not connect within these.
      connects: false,
      settings: {
        commandTimeout: 900,
        socketTimeout: 900,
        socket: { socketTimeout: 900 },
        commandsQueueMaxLength: 10,
      },
    });
    const stream = await joined(hub);
    const reads = async () =>
      Number(/xread:calls=(\d+)/.exec(await command("INFO", "commandstats"))?.[1] ?? 0);
    // By the third, one read has waited out its whole second.
    while (await reads() < 3) await sleep(200);
    for (let n = 0; n < 50; n++) hub.broadcast("count", `${n}`);
    await until(() => errors.length || stream.story().length === 51);
    assert.deepEqual(errors, []);
  },

  async "a closed hub leaves no connection, and still publishes"({ node, command }) {
    const [closing, other] = [await node(), await node()];
    const stream = await joined(other.hub);
    closing.hub.invalidate(["before"]);
    await closing.hub.close();
    await closing.hub.invalidate(["after"]);
    await until(() => stream.story().length === 3);
    assert.deepEqual(stream.story(), ["reset", `invalidate ["before"]`, `invalidate ["after"]`]);
    await other.hub.close();
    // The two clients of the application, and the one that asks.
    await until(async () => (await command("CLIENT", "LIST")).trim().split("\n").length === 3);
  },

  async "events that a closing hub cannot store are reported"({ node }) {
    const { hub, link, errors } = await node();
    link.cut();
    await until(() => errors.length);
    await hub.invalidate(["a"]);
    await hub.close();
    assert.match(errors.at(-1).message, /Cannot store the last 1 events/);
  },
};

// Most cases spend their time waiting for a hub's patience to run out, so they run side by side.
describe("redisBackplane", { concurrency: 8 }, () => {
  for (const [name, run] of Object.entries(CASES)) {
    for (const driver of Object.keys(DRIVERS)) {
      test(`${name} (${driver})`, withRedis, async (t) => run(await setUp(t, driver)));
    }
  }

  for (const [name, run] of Object.entries(SHARED_CASES)) {
    test(name, withRedis, async (t) => run(await setUp(t, "node-redis")));
  }

  for (const driver of ["node-redis 6", "ioredis"]) {
    test(`hubs under different key prefixes stay apart (${driver})`, withRedis, async (t) => {
      const { node, command } = await setUp(t, driver);
      const prod = await node({ settings: { keyPrefix: "prod:" } });
      const staging = await node({ settings: { keyPrefix: "staging:" } });
      const stream = await joined(prod.hub);
      await staging.hub.invalidate(["staging"]);
      await prod.hub.invalidate(["prod"]);
      await stream.next("invalidate");
      assert.deepEqual(stream.story(), ["reset", `invalidate ["prod"]`]);
      assert.deepEqual((await command("KEYS", "*")).sort(), [`prod:${KEY}`, `staging:${KEY}`]);
    });
  }

  test("a prefix that redis 5 ignores leaves the stream where it is", withRedis, async (t) => {
    const { node, command } = await setUp(t, "node-redis");
    await node({ settings: { keyPrefix: "prod:" } });
    assert.deepEqual(await command("KEYS", "*"), [KEY]);
  });

  test("the manual's steps move running hubs under their prefix", withRedis, async (t) => {
    const { node, command, redis } = await setUp(t, "node-redis 6");
    const moved = await node({ settings: { keyPrefix: "prod:" } });
    const backplane = redisBackplane(moved.client.duplicate({ keyPrefix: "" }));
    const staying = new CacheHub({ backplane });
    const stream = await joined(moved.hub);
    await staying.invalidate(["a"]);
    await staying.close();
    assert.match(JSON.stringify(await command("XRANGE", KEY, "-", "+")), /invalidate/);
    const step = blockWith("redis.md", "XADD prod:freshet:events");
    execSync(step.replace("redis-cli", `redis-cli -p ${redis.port}`));
    await recovery(stream);
  });

  test("legacyMode is turned off for the hub's connections", withRedis, async (t) => {
    const { client } = await (await setUp(t, "node-redis")).node();
    // As redis 4 does: a copy keeps the mode, in which a command returns nothing.
    const legacy = {
      sendCommand() {},
      options: client.options,
      duplicate({ legacyMode = true, ...overrides }) {
        return Object.assign(client.duplicate(overrides), legacyMode && { sendCommand() {} });
      },
    };
    const hub = new CacheHub({ backplane: redisBackplane(legacy, { onError() {} }) });
    assert.ok(await until(() => headOf(hub)).finally(() => hub.close()));
  });

  test("ioredis finds its server through Sentinel", withRedis, async (t) => {
    const { node, redis } = await setUp(t, "ioredis");
    const sentinel = await startSentinel(redis, "main");
    t.after(sentinel.close);
    const settings = { sentinels: [{ host, port: sentinel.port }], name: "main" };
    const [direct, { hub, link }] = [await node(), await node({ settings })];
    link.cut();
    const stream = await joined(hub);
    await direct.hub.invalidate(["a"]);
    assert.equal((await stream.next("invalidate")).data, `["a"]`);
  });
});

test("redisBackplane refuses what it cannot work with", withRedis, async (t) => {
  const redis = await startRedis();
  t.after(redis.close);
  const client = createClient({ url: redis.url });
  assert.throws(() => redisBackplane(redis.url), /client of the redis or ioredis package/);
  assert.throws(
    () => redisBackplane(createCluster({ rootNodes: [{ url: redis.url }] })),
    /cluster/,
  );
  const cluster = new Cluster([{ host, port: redis.port }], { lazyConnect: true });
  assert.throws(() => redisBackplane(cluster), /cluster/);
  const sentinel = createSentinel({
    name: "main",
    sentinelRootNodes: [{ host, port: redis.port }],
  });
  assert.throws(() => redisBackplane(sentinel), /received a Sentinel client.*ioredis/);
  assert.throws(() => redisBackplane(client.legacy()), /legacy\(\), pass what createClient/);
  assert.throws(() => redisBackplane(createClientPool({ url: redis.url })), /In place of a pool/);
  assert.throws(() => redisBackplane(client, { key: "" }), /key must be/);
  assert.throws(() => redisBackplane(client, { maxLength: 0 }), /maxLength must be/);
  assert.throws(() => new CacheHub({ backplane: client }), /redisBackplane\(client\)/);
  const backplane = redisBackplane(client);
  const hub = new CacheHub({ backplane });
  assert.throws(() => new CacheHub({ backplane }), /backplane of its own/);
  await hub.close();
});
