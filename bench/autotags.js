// Automatic tags beside tags and triggers that were written by hand, on a real PostgreSQL.
// With "refetches", "reads" or "writes" as arguments, it runs only those.
import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import pg from "pg";
import { createClient } from "../mod.ts";
import { CacheHub, postgresBackplane, postgresSchema } from "../server.ts";
import { queryAt, startPostgres, urlOf, withPostgres } from "../tests/support/postgres.js";
import { until } from "../tests/support/until.js";
import { cpuTimeOf, createApp, PROJECTS, TABLES, TRIGGERS } from "./autotags_app.js";
import { duration, median, round, table } from "./measure.js";

const MODES = ["hand", "auto"];
/** What the ten clients of each project look at, besides one view that joins the comments. */
const SHOWN = ["list", "list", "list", "list", "authors", "authors", "issue", "issue", "project"];
const WRITES = [
  "update issues set title = title || '!' where id = $1",
  "insert into comments (issue_id, project_id, body) values ($1, $1, 'More')",
  "update issues set title = title || '!' where project_id = $1",
  "update projects set name = name || '!' where id = $1",
];
const WRITES_MEASURED = 12;

const compared = (name, { hand, auto }, show) => ({
  "": name,
  "By hand": show(hand),
  "Automatic": show(auto),
  "Ratio": round(auto / hand),
});

/** How many requests a write to one project causes, among 1,000 connected clients. */
async function refetches(url, mode, joinedView) {
  const pool = new pg.Pool({ connectionString: url });
  const app = await createApp(mode, pool);
  const hub = new CacheHub({ backplane: postgresBackplane(pool, { pollInterval: 10 }) });
  let [started, finished] = [0, 0];
  async function fetch(input, init) {
    const request = new Request(input, init);
    if (request.url.endsWith("/events")) return hub.respond(request);
    started++;
    return await app.handle(request).finally(() => finished++);
  }
  /** A client spaces out its requests for one key, so the quiet must last. */
  async function quiet() {
    let before;
    do {
      before = started;
      await sleep(1200);
    } while (before !== started || finished < started);
  }

  const clients = [];
  for (let project = 0; project < PROJECTS; project++) {
    for (const view of [...SHOWN, joinedView]) {
      const options = { name: `c${clients.length}`, baseUrl: "http://localhost", storage: false };
      const client = createClient({ ...options, fetch });
      const connection = await client.connect("/events");
      client.fetch(`/${view}/${project}`).observe(() => {});
      clients.push({ client, connection });
    }
  }
  await until(() => clients.every(({ connection }) => connection.state === "open"), 120_000);
  await quiet();
  const before = started;
  for (let project = 0; project < WRITES_MEASURED; project++) {
    const count = started;
    await queryAt(url, WRITES[project % WRITES.length], [project]);
    await until(() => started > count, 60_000);
    await quiet();
  }
  const perWrite = (started - before) / WRITES_MEASURED;
  for (const { client } of clients) client.close();
  await hub.close();
  await app.close();
  await pool.end();
  return perWrite;
}

async function measureRefetches(urls) {
  const rows = [];
  const JOINS = {
    counts: "Joins repeat the tenant's column",
    joined: "One view in ten reaches comments by issue_id alone",
  };
  for (const [view, name] of Object.entries(JOINS)) {
    const counts = {};
    for (const mode of MODES) counts[mode] = await refetches(urls[mode], mode, view);
    rows.push(compared(name, counts, round));
  }
  table("Refetches for a write to one project, with 100 projects and 1,000 clients", rows);
}

/** Each rival has a process, since on Node an AsyncLocalStorage slows all of its process. */
async function measureReads(urls) {
  const app = fileURLToPath(new URL("autotags_app.js", import.meta.url));
  const RUNTIMES = {
    Deno: [process.execPath, "run", "-A", "--node-modules-dir=manual"],
    Node: ["node", "--import=tsx"],
  };
  const KINDS = {
    list: "20 rows",
    unseen: "No row, for a key that it has not seen",
    tenant: "20 rows, in a transaction that sets a tenant",
  };
  const rows = [];
  for (const [runtime, [program, ...flags]] of Object.entries(RUNTIMES)) {
    const stdio = ["pipe", "pipe", "inherit"];
    const children = MODES.map((mode) =>
      spawn(program, [...flags, app, mode, urls[mode]], { stdio })
    );
    for (const [kind, name] of Object.entries(KINDS)) {
      const read = async (child, count) => {
        child.stdin.write(`${kind} ${count}\n`);
        return JSON.parse(await once(child.stdout, "data"));
      };
      await Promise.all(children.map((child) => read(child, 3000)));
      const samples = children.map(() => []);
      for (let turn = 0; turn < 31; turn++) {
        for (const [index, child] of children.entries()) {
          samples[index].push(await read(child, 100));
        }
      }
      const medians = (unit) => {
        const [hand, auto] = samples.map((each) => median(each.map((sample) => sample[unit])));
        return { hand, auto };
      };
      const cpu = medians("cpu");
      rows.push({
        ...compared(`${runtime}: ${name}`, medians("time"), duration),
        "CPU by hand": duration(cpu.hand),
        "CPU ratio": round(cpu.auto / cpu.hand),
      });
    }
    await Promise.all(children.map((child) => once(child.stdin.end() && child, "close")));
  }
  table("A known read, from the Request to the body of its Response", rows);
}

/** The CPU time of the writer's own process in the database. */
async function measureWrites(urls) {
  const writers = await Promise.all(MODES.map(async (mode) => {
    const client = new pg.Client(urls[mode]);
    await client.connect();
    return client;
  }));
  const KINDS = {
    "Update one row": ["update issues set title = 'Typo' where id = $1", 200],
    "Insert one row": [WRITES[1], 200],
    "Update 2,000 rows": ["update issues set title = 'Typo' where id + $1 >= 0", 1],
  };
  const rows = [];
  for (const [name, [sql, count]] of Object.entries(KINDS)) {
    const samples = writers.map(() => []);
    for (let turn = 0; turn < 21; turn++) {
      for (const [index, writer] of writers.entries()) {
        await writer.query(
          "truncate freshet_outbox; select setval('freshet_outbox_checked', nextval('freshet_outbox_ids'))",
        );
        const before = cpuTimeOf(writer.processID);
        for (let n = 0; n < count; n++) await writer.query(sql, [n % PROJECTS]);
        samples[index].push((cpuTimeOf(writer.processID) - before) / count);
      }
    }
    const [hand, auto] = samples.map(median);
    rows.push(compared(name, { hand, auto }, duration));
  }
  await Promise.all(writers.map((writer) => writer.end()));
  table("The database's CPU time for a write", rows);
}

const PARTS = { refetches: measureRefetches, reads: measureReads, writes: measureWrites };

if (!withPostgres.skip) {
  const server = await startPostgres();
  try {
    const urls = Object.fromEntries(MODES.map((mode) => [mode, urlOf(server.port, mode)]));
    for (const mode of MODES) {
      await queryAt(urlOf(server.port), `create database ${mode}`);
      await queryAt(urls[mode], postgresSchema() + TABLES + TRIGGERS[mode]);
    }
    const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
    for (const name of names) await PARTS[name](urls);
  } finally {
    await server.close();
  }
}
