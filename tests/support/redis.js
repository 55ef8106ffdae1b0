import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { program } from "./programs.js";

const { path, skip } = program("redis");

/** Options for every test that needs Redis. */
export const withRedis = { skip, timeout: 60_000 };

/** A loopback port that was free a moment ago, for a program that cannot pick its own. */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/**
 * Starts a Redis of its own on loopback. `kill` is a crash, and `start` brings it back on the same
 * port with what the last SAVE wrote, if any. `close` ends it for good.
 */
export function startRedis() {
  return startServer(() => ["--save", ""], /Ready to accept/);
}

/** Starts a Sentinel that knows `redis` as `name`. */
export function startSentinel(redis, name) {
  return startServer((dir) => {
    const file = join(dir, "sentinel.conf");
    writeFileSync(file, `sentinel monitor ${name} 127.0.0.1 ${redis.port} 1\n`);
    return [file, "--sentinel"];
  }, /\+monitor/);
}

async function startServer(argumentsFor, readyLine) {
  const dir = mkdtempSync(join(tmpdir(), "freshet-redis-"));
  let child, exited;
  const redis = {
    async start() {
      const args = ["--bind", "127.0.0.1", "--port", `${redis.port}`, "--dir", dir];
      child = spawn(path, [...argumentsFor(dir), ...args], {
        stdio: ["ignore", "pipe", "inherit"],
      });
      exited = once(child, "close");
      let log = "";
      await new Promise((resolve, reject) => {
        child.stdout.on("data", (text) => readyLine.test(log += text) && resolve());
        exited.then(() => reject(new Error(`Redis did not start:\n${log}`)), reject);
      });
    },
    async kill() {
      child.kill("SIGKILL");
      await exited;
    },
    async close() {
      await redis.kill();
      rmSync(dir, { recursive: true, force: true });
    },
  };
  for (let tries = 1;; tries++) {
    redis.port = await freePort();
    redis.url = `redis://127.0.0.1:${redis.port}`;
    try {
      await redis.start();
      return redis;
    } catch (error) {
      // Something else may have taken the port meanwhile.
      if (tries === 3) throw error;
    }
  }
}
