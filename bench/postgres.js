// The PostgreSQL backplane beside bare LISTEN and NOTIFY, which stores nothing and so cannot replay.
// The database is a real one on loopback, and flushes each commit to disk.
import { setTimeout as sleep } from "node:timers/promises";
import { createParser } from "eventsource-parser";
import pg from "pg";
import { CacheHub, postgresBackplane, postgresSchema } from "../server.ts";
import { startPostgres, urlOf, withPostgres } from "../tests/support/postgres.js";
import { serve } from "../tests/support/serve.js";
import { duration, race, round, table } from "./measure.js";

const WRITERS = 8;
const SAMPLES = 100;
const RUN_MS = 3000;

/** How a transaction tells of its change, and how a client hears of it. */
const SETUPS = {
  "Freshet, polling every 100 ms": freshet("polled"),
  "Freshet with notify": freshet("notified"),
  "LISTEN and NOTIFY alone": {
    announce: "select pg_notify('bare', $1)",
    async listen(pool, onEvent) {
      const connection = await pool.connect();
      connection.on("notification", onEvent);
      await connection.query("listen bare");
      return () => connection.release(true);
    },
  },
};

function freshet(schema) {
  return {
    announce: `select ${schema}.freshet_invalidate(array[$1])`,
    async listen(pool, onEvent) {
      const hub = new CacheHub({ backplane: postgresBackplane(pool, { schema }) });
      const server = await serve((request) => hub.respond(request));
      const { body } = await fetch(server.url);
      await new Promise((ready) => {
        const parser = createParser({
          onEvent({ event }) {
            if (event === "reset") ready();
            if (event === "invalidate") onEvent();
          },
        });
        body.pipeThrough(new TextDecoderStream())
          .pipeTo(new WritableStream({ write: (text) => parser.feed(text) }))
          .catch(() => {});
      });
      return () => hub.close().then(server.close);
    },
  };
}

async function transaction(connection, id, announce) {
  await connection.query("begin");
  await connection.query("update items set value = value + 1 where id = $1", [id]);
  if (announce) await connection.query(announce, [`item:${id}`]);
  const committing = performance.now();
  await connection.query("commit");
  return committing;
}

async function delays(pool, [writer], { announce, listen }) {
  let arrived;
  const stop = await listen(pool, () => arrived(performance.now()));
  const samples = [];
  for (let n = 0; n < SAMPLES; n++) {
    // Spreads the commits evenly over the poll's cycle.
    await sleep(n * 100 / SAMPLES);
    const arrival = new Promise((resolve) => arrived = resolve);
    const committing = await transaction(writer, 0, announce);
    samples.push((await arrival - committing) * 1000);
  }
  await stop();
  samples.sort((a, b) => a - b);
  return { p50: duration(samples[SAMPLES * 0.5]), p95: duration(samples[SAMPLES * 0.95]) };
}

/** Events a second that reach the client, while each writer repeats `write`, which gives its count. */
async function throughput(pool, writers, { listen }, write) {
  let sent = 0;
  let heard = 0;
  const stop = await listen(pool, () => heard++);
  const started = performance.now();
  await Promise.all(writers.map(async (writer, id) => {
    while (performance.now() - started < RUN_MS) await write(writer, id).then((n) => sent += n);
  }));
  while (heard < sent) {
    if (performance.now() - started > 3 * RUN_MS) throw new Error(`Heard ${heard} of ${sent}`);
    await sleep(1);
  }
  const seconds = (performance.now() - started) / 1000;
  await stop();
  return round(heard / seconds);
}

async function measureCost(pool, [writer]) {
  const announcements = {
    "Nothing": undefined,
    "A statement that does nothing": "select $1::text",
    ...Object.fromEntries(Object.entries(SETUPS).map(([name, { announce }]) => [name, announce])),
  };
  const stops = await Promise.all(
    Object.values(SETUPS).map(({ listen }) => listen(pool, () => {})),
  );
  const times = await race(
    Object.fromEntries(
      Object.entries(announcements).map(([name, announce]) => [name, async (count) => {
        for (let n = 0; n < count; n++) await transaction(writer, 0, announce);
      }]),
    ),
    { rounds: 15 },
  );
  for (const stop of stops) await stop();
  table(
    "A transaction that updates one row, with its listener on the same machine",
    Object.entries(times).map(([name, time]) => ({
      "Announced by": name,
      "Time": duration(time),
      "To nothing": `${round(time / times.Nothing)}×`,
    })),
  );
}

async function measureDelivery(pool, writers) {
  const rows = [];
  for (const [name, setup] of Object.entries(SETUPS)) {
    const { p50, p95 } = await delays(pool, writers, setup);
    const hundred = `${
      setup.announce.replace("$1", "'item:' || n")
    } from generate_series(1, 100) n`;
    rows.push({
      "Setup": name,
      "Commit to client, p50": p50,
      "p95": p95,
      [`Events/s, ${WRITERS} writers, 1 a commit`]: await throughput(
        pool,
        writers,
        setup,
        (writer, id) => transaction(writer, id, setup.announce).then(() => 1),
      ),
      "1 writer, 100 a commit": await throughput(
        pool,
        writers.slice(0, 1),
        setup,
        (writer) => writer.query(hundred).then(() => 100),
      ),
    });
  }
  table("From PostgreSQL to a client", rows);
}

if (!withPostgres.skip) {
  const server = await startPostgres({ settings: { fsync: "on" } });
  const pool = new pg.Pool({ connectionString: urlOf(server.port), max: 2 * WRITERS });
  const writers = await Promise.all(Array.from({ length: WRITERS }, () => pool.connect()));
  try {
    await pool.query(`
      ${postgresSchema({ schema: "polled" })}
      ${postgresSchema({ schema: "notified", notify: true })}
      create table items (id integer primary key, value integer not null default 0);
      insert into items select generate_series(0, ${WRITERS})`);
    await measureCost(pool, writers);
    await measureDelivery(pool, writers);
  } finally {
    for (const writer of writers) writer.release();
    await pool.end();
    await server.close();
  }
}
