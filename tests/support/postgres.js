import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { promisify } from "node:util";
import pg from "pg";
import { program } from "./programs.js";
import { freePort } from "./redis.js";

const postgres = program("postgres");
const pgbouncer = program("pgbouncer");
const host = "127.0.0.1";

/** Options for every test that needs PostgreSQL, and for those that need PgBouncer too. */
export const withPostgres = { skip: postgres.skip, timeout: 120_000 };
export const withPgBouncer = { ...withPostgres, skip: postgres.skip || pgbouncer.skip };

/** Both programs refuse to run as root. */
const idOfNobody = (flag) => Number(execFileSync("id", [flag, "nobody"]));
const owner = process.getuid?.() === 0 ? { uid: idOfNobody("-u"), gid: idOfNobody("-g") } : {};

export function urlOf(port, database = "postgres", user = "postgres") {
  return `postgres://${user}@${host}:${port}/${database}`;
}

/** Runs one query on a connection of its own, and returns the rows. */
export async function queryAt(url, text, values) {
  const client = new pg.Client(url).on("error", () => {});
  await client.connect();
  return (await client.query(text, values).finally(() => client.end())).rows;
}

/** Runs one of PostgreSQL's programs, such as `psql`, and returns what it prints. */
export async function runTool(name, args, input) {
  const path = join(dirname(realpathSync(postgres.path)), name);
  const running = promisify(execFile)(path, args, { ...owner, cwd: tmpdir(), maxBuffer: 2 ** 28 });
  running.child.stdin.end(input);
  return (await running).stdout;
}

/**
 * Starts a cluster of its own on loopback: an empty one, or a standby of the cluster `copyOf`,
 * which hears of nothing after its start.
 * `stop` shuts it down, and `start` brings it back on the same port. `close` ends it for good.
 */
export async function startPostgres({ copyOf, settings } = {}) {
  const folder = makeFolder();
  const data = join(folder, "data");
  const [tool, ...flags] = copyOf
    ? ["pg_basebackup", "--dbname", urlOf(copyOf.port), "--checkpoint=fast"]
    : ["initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale"];
  await runTool(tool, [...flags, "--no-sync", "--pgdata", data]);
  if (copyOf) writeFileSync(join(data, "standby.signal"), "");
  const argumentsFor = (port) => {
    const all = { port, listen_addresses: host, unix_socket_directories: "", fsync: "off" };
    Object.assign(all, { max_connections: 200, shared_buffers: "32MB" }, settings);
    return ["-D", data, ...Object.entries(all).map(([name, value]) => `--${name}=${value}`)];
  };
  return await startServer(postgres.path, folder, argumentsFor, /ready to accept/);
}

/** Starts PgBouncer in transaction mode, before every database of the server on `target`. */
export function startPgBouncer(target) {
  const folder = makeFolder();
  const [config, users] = [join(folder, "pgbouncer.ini"), join(folder, "users.txt")];
  writeFileSync(users, ["postgres", "writer", "hub"].map((name) => `"${name}" ""\n`).join(""));
  const argumentsFor = (port) => {
    const lines = [
      "[databases]",
      `* = host=${host} port=${target}`,
      "[pgbouncer]",
      `listen_addr = ${host}`,
      `listen_port = ${port}`,
      "unix_socket_dir =",
      "auth_type = trust",
      `auth_file = ${users}`,
      "pool_mode = transaction",
      // Leaves no client on one server connection for long, as a busy PgBouncer would not.
      "server_round_robin = 1",
      "server_login_retry = 0.2",
      "max_client_conn = 500",
    ];
    writeFileSync(config, lines.join("\n"));
    return [config];
  };
  return startServer(pgbouncer.path, folder, argumentsFor, /process up/);
}

function makeFolder() {
  const folder = mkdtempSync(join(tmpdir(), "freshet-postgres-"));
  if (owner.uid) chownSync(folder, owner.uid, owner.gid);
  return folder;
}

async function startServer(path, folder, argumentsFor, readyLine) {
  let child, exited;
  const stop = (signal) => (child.kill(signal), exited);
  // PostgreSQL's quickest way out that still frees its shared memory, and PgBouncer's too.
  const quit = () => stop(path === postgres.path ? "SIGQUIT" : "SIGKILL");
  const server = {
    async start() {
      const stdio = ["ignore", "ignore", "pipe"];
      child = spawn(path, argumentsFor(server.port), { ...owner, cwd: folder, stdio });
      exited = once(child, "close");
      let log = "";
      await new Promise((resolve, reject) => {
        child.stderr.on("data", function read(text) {
          if (!readyLine.test(log += text)) return;
          child.stderr.off("data", read).resume();
          resolve();
        });
        exited.then(() => reject(new Error(`${path} did not start:\n${log}`)), reject);
      });
    },
    stop: () => stop("SIGINT"),
    async close() {
      process.off("exit", quit);
      await quit();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  process.on("exit", quit);
  for (let tries = 1;; tries++) {
    server.port = await freePort();
    try {
      await server.start();
      return server;
    } catch (error) {
      // Something else may have taken the port meanwhile.
      if (tries === 3) throw error;
    }
  }
}
