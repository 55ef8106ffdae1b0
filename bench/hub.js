// The hub beside better-sse and a bare loop of writes, on each runtime. This process holds the
// readers, as real sockets on loopback; bench/hub_server.js is the server.
import { startRedis, withRedis } from "../tests/support/redis.js";
import { hold, RUNTIMES, withServer } from "./hub_readers.js";
import { duration, median, round, table } from "./measure.js";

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
