// Restarts each of several hubs on one Redis in turn, under steady writes, and fails unless every
// client ends current. bench/hub_restart_server.js is a hub, and hub_restart_clients.js a crowd.
import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort, startRedis } from "../tests/support/redis.js";
import { duration, round, table } from "./measure.js";

const HUBS = 4;
/** Each write goes to the channel of one team. */
const TEAMS = 300;
const WRITES_PER_SECOND = 50;
/** These run the whole library, with `trust`. The crowd only follows the protocol, to fit the machine. */
const LIBRARY_CLIENTS = 100;
const STEADY_MS = 10_000;
const LIMIT_MS = 120_000;

const sum = (values) => values.reduce((total, value) => total + value, 0);
const count = (value) => value.toLocaleString("en");

/** p50, p99 and the longest of some times in milliseconds. */
function spread(times) {
  const sorted = Float64Array.from(times).sort();
  const at = (share) => duration(sorted[Math.floor((sorted.length - 1) * share)] * 1000);
  return `${at(0.5)} / ${at(0.99)} / ${at(1)}`;
}

/** The most of `times` that fall within one second. */
function busiestSecond(times) {
  const sorted = times.toSorted((a, b) => a - b);
  let [first, most] = [0, 0];
  sorted.forEach((time, index) => {
    while (time - sorted[first] >= 1000) first++;
    most = Math.max(most, index - first + 1);
  });
  return most;
}

export async function rollingRestart({ clients, socketLimit }) {
  const redis = await startRedis();
  const children = [];
  /** Starts a script, and resolves once it says that it is ready. */
  async function start(script, settings) {
    const execArgv = ["--import=tsx"];
    const child = fork(new URL(script, import.meta.url), [JSON.stringify(settings)], { execArgv });
    children.push(child);
    const exited = once(child, "exit");
    const ended = exited.then(() => assert.fail(`${script} has ended`));
    const answer = async () => (await Promise.race([once(child, "message"), ended]))[0];
    await answer();
    return { child, exited, ask: (question) => (child.send(question), answer()) };
  }
  try {
    await measure(start, redis.url, clients, socketLimit);
  } finally {
    for (const child of children) child.kill("SIGKILL");
    await redis.close();
  }
}

async function measure(start, redisUrl, clients, socketLimit) {
  const ports = [];
  const hubs = [];
  const startHub = (port) =>
    start("hub_restart_server.js", { port, redisUrl, maxConnections: socketLimit - 300 });
  while (hubs.length < HUBS) {
    ports.push(await freePort());
    hubs.push(await startHub(ports.at(-1)));
  }
  const crowds = [
    await start("hub_restart_clients.js", { ports, teams: TEAMS, library: LIBRARY_CLIENTS }),
  ];
  for (let left = clients; left > 0; left -= socketLimit) {
    const crowd = Math.min(left, socketLimit);
    crowds.push(await start("hub_restart_clients.js", { ports, teams: TEAMS, crowd }));
  }
  const askAll = (processes, question) => Promise.all(processes.map(({ ask }) => ask(question)));
  /** Waits until each crowd answers 0. */
  async function untilNone(question) {
    for (const deadline = Date.now() + LIMIT_MS;; await sleep(250)) {
      const [library, ...others] = await askAll(crowds, question);
      if (!library && !sum(others)) return;
      const left = `${sum(others)} of the crowd and ${library} of the library`;
      assert.ok(Date.now() < deadline, `${left} are still ${question.name}`);
    }
  }

  // As a load balancer would, the writer leaves out the hub that is being restarted.
  const serving = new Set(ports);
  const versions = Array(TEAMS).fill(0);
  const writes = [];
  const writer = setInterval(() => {
    const [team, port] = [writes.length % TEAMS, [...serving][writes.length % serving.size]];
    const url = `http://127.0.0.1:${port}/write?team=${team}&at=${Date.now()}`;
    versions[team]++;
    writes.push(fetch(url, { method: "POST" }).then(({ status }) => assert.equal(status, 204)));
  }, 1000 / WRITES_PER_SECOND).unref();

  await sleep(STEADY_MS);
  const steady = await askAll(crowds, { name: "times" });
  const memory = await askAll(hubs, {});
  const stopped = [];
  for (const [index, port] of ports.entries()) {
    serving.delete(port);
    await Promise.all(writes);
    stopped.push(await hubs[index].ask({}));
    hubs[index].child.kill("SIGTERM");
    assert.deepEqual(await hubs[index].exited, [0, null]);
    hubs[index] = await startHub(port);
    serving.add(port);
    await untilNone({ name: "away" });
  }
  clearInterval(writer);
  await Promise.all(writes);
  await untilNone({ name: "behind", versions });
  const restart = await askAll(crowds, { name: "times" });
  const all = [...stopped, ...await askAll(hubs, {})];

  const gather = (reports, key) => reports.flatMap((report) => report[key]);
  const total = (key) => count(sum(gather(all, key)));
  const figures = {
    "Clients that ended current": `all ${
      count(clients)
    }, and all ${LIBRARY_CLIENTS} of the library`,
    "Writes": `${count(writes.length)}, each to ${round(clients / TEAMS)} clients`,
    "Write to client, steady: p50 / p99 / most": spread(gather(steady, "deliveries")),
    "Write to client, during the restart": spread(gather(restart, "deliveries")),
    "A client's time away": spread(gather(restart, "absences")),
    "Reconnections: resumed / reset / refused": ["resumed", "resets", "refused"].map(total).join(
      " / ",
    ),
    "Reconnections in the busiest second": count(busiestSecond(gather(restart, "returns"))),
    "Most connections on one hub": count(Math.max(...gather(all, "connections"))),
    "A hub's RSS: steady / peak": [gather(memory, "rss"), gather(all, "peakRss")]
      .map((values) => `${round(Math.max(...values) / 1e6)} MB`).join(" / "),
  };
  table(
    `${HUBS} hubs on one Redis, each restarted in turn, under ${WRITES_PER_SECOND} writes a second`,
    Object.entries(figures).map(([Measure, Result]) => ({ Measure, Result })),
  );
}
