// The hub beside better-sse and a bare loop of writes, on each runtime. This process holds the
// readers, as real sockets on loopback; bench/hub_server.js is the server.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { root, tool } from "../tests/support/packaging.js";
import { startRedis, withRedis } from "../tests/support/redis.js";
import { duration, median, round, table } from "./measure.js";

const RUNTIMES = {
  Deno: [
    tool("deno"),
    "run",
    "-A",
    "--node-modules-dir=manual",
    "--unstable-no-legacy-abort",
    "--v8-flags=--expose-gc",
  ],
  Bun: [tool("bun")],
  Node: ["node", "--import=tsx", "--expose-gc"],
};
const TILDE = 0x7e;
/** No server lives longer, and this process fails when one dies. */
const LIMIT_MS = 180_000;

async function withServer(runtime, args, use) {
  const [program, ...flags] = RUNTIMES[runtime];
  const child = spawn(program, [...flags, "bench/hub_server.js", ...args], {
    cwd: root,
    stdio: ["pipe", "pipe", "inherit"],
    timeout: LIMIT_MS,
  });
  const exited = once(child, "exit");
  const sockets = [];
  try {
    return await Promise.race([
      once(child.stdout, "data").then(([port]) => use(remote(Number(String(port)), sockets))),
      exited.then(() => Promise.reject(new Error(`The server on ${runtime} ended early`))),
    ]);
  } finally {
    child.kill("SIGKILL");
    await exited;
    for (const socket of sockets) socket.destroy();
  }
}

function remote(port, sockets) {
  const ask = async (path) => (await fetch(`http://127.0.0.1:${port}/${path}`)).json();
  let arrived, failed;
  const open = (rival) =>
    new Promise((resolve, reject) => {
      const socket = connect(port, "127.0.0.1").on("error", reject);
      socket.on("close", () => failed?.(new Error(`A stream of ${rival} was cut`)));
      sockets.push(socket);
      socket.write(`GET /${rival} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n`);
      // An event from before a hub has reached Redis is covered by its reset, and never arrives.
      const greeting = rival === "redis" ? "event: reset" : "";
      const greet = (bytes) => bytes.includes(greeting) && resolve(socket.off("data", greet));
      socket.on("data", greet).on("data", (bytes) => bytes.includes(TILDE) && arrived());
    });
  return {
    ask,
    async join(rival, count) {
      for (let left = count; left > 0; left -= 250) {
        await Promise.all(Array.from({ length: Math.min(left, 250) }, () => open(rival)));
      }
    },
    /** Microseconds from asking for `events` to their arrival at each of `count` readers, in order. */
    async send(rival, events, count) {
      const delays = [];
      const all = new Promise((resolve, reject) => {
        failed = reject;
        arrived = () => delays.push((performance.now() - started) * 1000) === count && resolve();
      });
      const started = performance.now();
      await Promise.all([all, ask(`${rival}?send=${events}`)]);
      return delays;
    },
  };
}

/** Median time to the last reader, and mean CPU time of the server, for rivals that take turns. */
async function turns(server, rivals, { events, readers, warmUp, rounds }) {
  const results = Object.fromEntries(rivals.map((rival) => [rival, { times: [], cpu: 0 }]));
  for (let turn = -warmUp; turn < rounds; turn++) {
    for (const rival of turn % 2 ? rivals.toReversed() : rivals) {
      const before = await server.ask("usage");
      const delays = await server.send(rival, events, readers);
      const after = await server.ask("usage");
      if (turn < 0) continue;
      results[rival].times.push(delays.at(-1));
      results[rival].cpu += (after.cpu - before.cpu) / rounds;
    }
  }
  for (const result of Object.values(results)) result.time = median(result.times);
  return results;
}

function compare(runtime, { freshet, bare, better, batched }) {
  return Object.entries({ time: "to the last reader", cpu: "server CPU" }).map(([key, label]) => ({
    Runtime: runtime,
    Measure: label,
    Freshet: duration(freshet[key]),
    "Freshet ÷ bare loop": round(freshet[key] / bare[key]),
    "better-sse ÷ Freshet": round(better[key] / freshet[key]),
    ...batched && { "better-sse batched by hand ÷ Freshet": round(batched[key] / freshet[key]) },
  }));
}

async function hold(server, rival, readers) {
  await server.join(rival, 1);
  const before = await server.ask("usage?memory");
  await server.join(rival, readers - 1);
  const after = await server.ask("usage?memory");
  const delays = [];
  for (let turn = -2; turn < 10; turn++) {
    const sent = await server.send(rival, 1, readers);
    if (turn >= 0) delays.push(...sent);
  }
  delays.sort((a, b) => a - b);
  const each = (key) => `${round((after[key] - before[key]) / readers / 1000)} kB`;
  return {
    "RSS each": each("rss"),
    "Heap each": each("heapUsed"),
    p50: duration(median(delays)),
    p99: duration(delays[Math.floor(delays.length * 0.99)]),
  };
}

const [single, burst, held, hop] = [[], [], [], []];
const redis = withRedis.skip ? undefined : await startRedis();
try {
  for (const runtime of Object.keys(RUNTIMES)) {
    await withServer(runtime, [], async (server) => {
      const rivals = ["freshet", "bare", "better"];
      for (const rival of rivals) await server.join(rival, 1000);
      const one = { events: 1, readers: 1000, warmUp: 10, rounds: 41 };
      single.push(...compare(runtime, await turns(server, rivals, one)));
      const many = { events: 100, readers: 1000, warmUp: 1, rounds: 5 };
      burst.push(...compare(runtime, await turns(server, [...rivals, "batched"], many)));
    });
    for (const [rival, name] of [["defaults", "Freshet, with heartbeats"], ["bare", "bare loop"]]) {
      const figures = await withServer(runtime, [], (server) => hold(server, rival, 10_000));
      held.push({ Runtime: runtime, Server: name, ...figures });
    }
    if (!redis) continue;
    await withServer(runtime, [redis.url], async (server) => {
      const rivals = ["freshet", "redis"];
      for (const rival of rivals) await server.join(rival, 1);
      const times = await turns(server, rivals, {
        events: 1,
        readers: 1,
        warmUp: 100,
        rounds: 301,
      });
      hop.push({
        Runtime: runtime,
        "In memory": duration(times.freshet.time),
        "Through Redis": duration(times.redis.time),
        Added: duration(times.redis.time - times.freshet.time),
      });
    });
  }
} finally {
  await redis?.close();
}
table("Hub: one event to 1,000 clients", single);
table("Hub: 100 events in one turn to 1,000 clients", burst);
table("Hub: 10,000 connections, and the delivery of one event to them", held);
if (redis) table("Hub: the delay that Redis on loopback adds, to one client", hop);
