// One hub with as many connections as the machine allows, then several on one Redis through a
// rolling restart. SCALE=0.05 runs a twentieth of the connections.
import { execSync } from "node:child_process";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { withRedis } from "../tests/support/redis.js";
import { hold, RUNTIMES, withServer } from "./hub_readers.js";
import { rollingRestart } from "./hub_restart.js";
import { round, table } from "./measure.js";

const SCALE = Number(process.env.SCALE ?? 1);
/** These two keep the server and its readers within 10 GB. */
const MAX_SOCKETS = 80_000;
const HTTP2_STREAMS = 200_000;
const SPARE_FILES = 200;
/** Two rounds of the default heartbeat. */
const IDLE_MS = 10_000;

const fileLimit = Number(execSync("ulimit -n")) || Infinity;
const socketLimit = Math.min(fileLimit - SPARE_FILES, MAX_SOCKETS);

async function oneHub(runtime, protocol, limit) {
  const readers = Math.round(limit * SCALE);
  return await withServer(runtime, [], async (server) => {
    if (protocol === "HTTP/2") await server.useHttp2();
    const figures = await hold(server, "defaults", readers);
    const before = await server.ask("usage");
    await sleep(IDLE_MS);
    const after = await server.ask("usage");
    const { rss } = await server.ask("usage?memory");
    return {
      Server: `${runtime}, ${protocol}`,
      Connections: readers.toLocaleString("en"),
      RSS: `${round(rss / 1e6)} MB`,
      ...figures,
      "Heartbeats, of a core": `${round((after.cpu - before.cpu) / IDLE_MS / 10)}%`,
    };
  });
}

const rows = [];
for (const runtime of Object.keys(RUNTIMES)) {
  rows.push(await oneHub(runtime, "HTTP/1.1", socketLimit));
}
rows.push(await oneHub("Node", "HTTP/2", HTTP2_STREAMS));
table(`One hub, where a process may open ${fileLimit} files, and one event to everyone`, rows);

// The last hub to be restarted has gathered three fifths of the clients, and must stay within the limit.
const clients = Math.round(Math.min(socketLimit * 1.5, 30_000) * SCALE);
if (!withRedis.skip) await rollingRestart({ clients, socketLimit });
