import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { createClient } from "../../mod.ts";
import { postgresSchema } from "../../server.ts";
import { run } from "../hub/processes.js";
import { balancer } from "../support/backplanes.js";
import { queryAt, withPgBouncer } from "../support/postgres.js";
import { until } from "../support/until.js";
import { setUp } from "./postgres/database.js";

const WRITES = 10_000;
const ITEMS = WRITES / 100;
/** SIGKILL to a relay restarts the database, and the reset that follows would hide any loss. */
const WRITES_WITH_RESETS = 2000;
const RUNTIMES = ["Node", "Deno", "Bun"];
const SEED = Number(process.env.SEED ?? 1);
const TIMEOUT_MS = 90_000;

const TABLES = `
  create table items as select id, 0 as value from generate_series(0, ${ITEMS - 1}) as id;
  create table writes as select n, false as done from generate_series(1, ${WRITES}) as n;
  alter table items add primary key (id);
  alter table writes add primary key (n);
  create index on writes (n) where not done`;

/** The server process that relays for a hub: the one that holds the lock, if any does. */
const RELAY = `select pid from pg_stat_activity
  where query like '%freshet_relay()%' and pid <> pg_backend_pid()
  order by pid in (select pid from pg_locks where locktype = 'advisory' and granted) desc limit 1`;

/** When each of `victims` is killed, as a count of writes between `from` and `to`. */
function schedule(victims, from, to) {
  const moments = fc.sample(fc.noBias(fc.integer({ min: from, max: to - 200 })), {
    seed: SEED + from,
    numRuns: victims.length,
  });
  return victims.map((kill, index) => ({ kill, at: moments[index] })).sort((a, b) => a.at - b.at);
}

/** A client that shows every item, and notes which writes it hears of. */
async function startUser(db, ports, index) {
  const baseUrl = `http://127.0.0.1:${ports[0]}`;
  const client = createClient({ baseUrl, storage: false, fetch: balancer(ports, index) });
  db.defer(client.close);
  const user = { shown: [], heard: new Set(), resets: 0, resumptions: 0 };
  const connection = await client.connect("/events", { trust: true });
  connection.on("reset", () => user.resets++);
  connection.on("resumed", () => user.resumptions++);
  connection.on("invalidate", (data) => user.heard.add(/write:\d+/.exec(data)[0]));
  await until(() => user.resets, TIMEOUT_MS);
  for (let id = 0; id < ITEMS; id++) {
    client.fetch(`/${id}`).json().observe((value) => user.shown[id] = value, () => {});
  }
  return user;
}

test("10,000 writes reach every client as writers, relays and hubs are killed", {
  ...withPgBouncer,
  timeout: 400_000,
}, async (t) => {
  const db = await setUp(t, "PgBouncer");
  await db.query(postgresSchema({ maxLength: 2 * WRITES }) + TABLES);
  /** Waits out a recovery. */
  const query = (text) =>
    until(() => queryAt(db.directUrl, text).catch(() => sleep(50)), TIMEOUT_MS);
  const processes = { after: db.defer };

  const hubs = [];
  const ports = [];
  async function startHub(index) {
    const url = index ? db.url : db.directUrl;
    hubs[index] = run(processes, RUNTIMES[index], "../backplanes/postgres/hub_server.js", url);
    ports[index] = await hubs[index].line;
  }
  await Promise.all([0, 1, 2].map(startHub));
  const users = await Promise.all([0, 1, 2].map((index) => startUser(db, ports, index)));

  let writer;
  async function startWriter(last) {
    await writer?.kill();
    writer = run(processes, "Bun", "../backplanes/postgres/writer.js", db.url, `${last}`);
    writer.last = last;
    await writer.line;
  }
  const killWriter = () => startWriter(writer.last);
  const killHub = (index) => () => hubs[index].kill().then(() => startHub(index));
  const killRelay = (signal) => () =>
    until(async () => {
      const [relay] = await query(RELAY);
      try {
        return relay && process.kill(relay.pid, signal);
      } catch { /* It has ended by itself. */ }
    }, TIMEOUT_MS);

  async function written(count) {
    const sql = "select count(*)::integer from writes where done";
    await until(async () => (await query(sql))[0].count >= count || await sleep(200), TIMEOUT_MS);
  }
  async function writeWhileKilling(victims, from, to) {
    await startWriter(to);
    for (const { kill, at } of schedule(victims, from, to)) {
      await written(at);
      await kill();
    }
    await written(to);
    const truth = (await query("select value from items order by id")).map(({ value }) => value);
    await until(() => users.every(({ shown }) => `${shown}` === `${truth}`), TIMEOUT_MS);
    return truth;
  }

  const early = [killRelay("SIGKILL"), killRelay("SIGKILL"), killWriter];
  await writeWhileKilling(early, 0, WRITES_WITH_RESETS);
  for (const user of users) user.resets = 0;
  // SIGTERM ends one server process in the middle of its work, and leaves the rest running.
  const late = [0, 1, 2].flatMap((index) => [killHub(index), killWriter, killRelay("SIGTERM")]);
  const truth = await writeWhileKilling([...late, killWriter], WRITES_WITH_RESETS, WRITES);
  assert.deepEqual(truth, Array(ITEMS).fill(100));

  const all = Array.from({ length: WRITES }, (_, n) => `write:${n + 1}`);
  await until(async () => !(await query("select from freshet_outbox")).length);
  const log = await query("select substring(message from 'write:\\d+') as tag from freshet_log");
  assert.deepEqual(log.flatMap(({ tag }) => tag ?? []).sort(), all.toSorted());
  // On a slow machine a hub may lose patience, and a reset then stands in for some events.
  for (const user of users) {
    await until(() => user.resets || all.slice(WRITES_WITH_RESETS).every((n) => user.heard.has(n)));
    t.diagnostic(`${user.resumptions} resumptions, and ${user.resets} resets in the later part`);
  }
});
