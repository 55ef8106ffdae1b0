// What one changed row costs, beside TanStack Query wired by hand to the same stream. This process
// holds the clients, and bench/change_server.js is the server. Arguments: clients, then list sizes.
import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import * as fossil from "fossil-delta";
import { applyDelta } from "../src/wire/delta_apply.ts";
import { makeDelta } from "../src/wire/delta_make.ts";
import { bundle, launch } from "../tests/support/browser.js";
import { RIVALS } from "./change_clients.js";
import { issuesOf } from "./change_data.js";
import { duration, median, race, round, table } from "./measure.js";

const [CLIENTS = 1000, ...given] = process.argv.slice(2).map(Number);
const SIZES = given.length ? given : [2000, 20_000];
const NAMES = Object.keys(RIVALS);
const SLOW_LINK = {
  offline: false,
  latency: 150,
  downloadThroughput: 1_600_000 / 8,
  uploadThroughput: 750_000 / 8,
};
const TURN_LIMIT_MS = 600_000;
let changes = 0;

async function withServer(rows, use) {
  const file = fileURLToPath(new URL("change_server.js", import.meta.url));
  const flags = ["-A", "--node-modules-dir=manual", "--unstable-no-legacy-abort"];
  const child = spawn(process.execPath, ["run", ...flags, file, String(rows)], {
    stdio: ["pipe", "pipe", "inherit"],
    timeout: 1_800_000,
  });
  const exited = once(child, "exit");
  try {
    return await Promise.race([
      once(child.stdout, "data").then(([port]) => use(`http://127.0.0.1:${Number(String(port))}`)),
      exited.then(() => Promise.reject(new Error("The server ended early"))),
    ]);
  } finally {
    child.kill("SIGKILL");
    await exited;
  }
}

const ask = async (url, path) => (await fetch(`${url}/${path}`)).json();

function ownCpu() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** Starts all of a rival's clients. `reach(title)` resolves when the last of them shows it. */
async function crowd(url, name) {
  let awaited;
  const join = () => {
    let shown;
    return RIVALS[name](url, name, (title) => {
      if (title !== shown && title === awaited?.title && --awaited.left === 0) awaited.resolve();
      shown = title;
    });
  };
  const stops = [];
  while (stops.length < CLIENTS) {
    const length = Math.min(CLIENTS - stops.length, 100);
    stops.push(...await Promise.all(Array.from({ length }, join)));
  }
  return {
    reach(title) {
      let timer;
      return new Promise((resolve, reject) => {
        awaited = { title, left: CLIENTS, resolve };
        const fail = () =>
          reject(new Error(`${awaited.left} clients of ${name} missed the change`));
        timer = setTimeout(fail, TURN_LIMIT_MS);
      }).finally(() => clearTimeout(timer));
    },
    stop: () => Promise.all(stops.map((stop) => stop())),
  };
}

/** Changes a row, and tells one channel. Gives what that cost until `reach` resolved. */
async function change(url, channel, reach) {
  const title = titleOf(++changes);
  const before = await ask(url, "usage");
  const [started, ownBefore] = [performance.now(), ownCpu()];
  await Promise.all([reach(title), ask(url, `change?to=${channel}&title=${title}`)]);
  const time = (performance.now() - started) * 1000;
  const clientCpu = ownCpu() - ownBefore;
  const after = await ask(url, "usage");
  const spent = (key) => after[key] - before[key];
  return { time, clientCpu, cpu: spent("cpu"), queries: spent("queries"), bytes: spent("bytes") };
}

/** The median cost of a change for each rival. They take turns. */
async function turns(rounds, changeFor) {
  const costs = Object.fromEntries(NAMES.map((name) => [name, []]));
  for (let turn = 0; turn < rounds; turn++) {
    for (const name of turn % 2 ? NAMES.toReversed() : NAMES) {
      costs[name].push(await changeFor(name));
    }
  }
  return (name, key) => median(costs[name].map((cost) => cost[key]));
}

async function onLoopback(url, rows) {
  const crowds = {};
  for (const name of NAMES) crowds[name] = await crowd(url, name);
  // One turn of the peer on the larger list takes most of a minute.
  const rounds = rows * CLIENTS > 5e6 ? 1 : 3;
  const cost = await turns(rounds, (name) => change(url, name, crowds[name].reach));
  for (const name of NAMES) await crowds[name].stop();
  return cost;
}

async function inChromium(url, browser) {
  const body = await bundle(
    `
    import { RIVALS } from "./bench/change_clients.js";
    const shown = new EventTarget();
    globalThis.start = (name) =>
      RIVALS[name](location.origin, "page-" + name, (title) => shown.dispatchEvent(new Event(title)));
    globalThis.expect = (title) => {
      globalThis.reached = new Promise((resolve) => shown.addEventListener(title, () => resolve()));
    };
  `,
    { minify: true },
  );
  await (await fetch(`${url}/app`, { method: "PUT", body })).text();
  const pages = {};
  for (const name of NAMES) {
    const page = pages[name] = await browser.newPage();
    await page.goto(`${url}/app`);
    const session = await page.context().newCDPSession(page);
    await page.evaluate((name) => start(name), name);
    await session.send("Network.emulateNetworkConditions", SLOW_LINK);
  }
  const cost = await turns(5, async (name) => {
    await pages[name].evaluate((title) => expect(title), titleOf(changes + 1));
    await sleep(100);
    return change(url, `page-${name}`, () => pages[name].evaluate(() => reached));
  });
  for (const name of NAMES) await pages[name].close();
  return cost;
}

function titleOf(change) {
  return `Changed for time number ${change}`;
}

function compare(rows, loopback, slow) {
  const line = (Measure, cost, key, format, least) => {
    const [ours, theirs] = NAMES.map((name) => cost(name, key));
    return {
      Rows: round(rows),
      Measure,
      Freshet: format(ours),
      "TanStack Query": format(theirs),
      "TanStack ÷ Freshet": round(theirs / ours),
      Target: least && `${least}: ${theirs / ours >= least ? "met" : "MISSED"}`,
    };
  };
  return [
    line("Body bytes a client", loopback, "bytes", (bytes) => round(bytes / CLIENTS), 100),
    line("Queries", loopback, "queries", round, 10),
    line("Server CPU", loopback, "cpu", duration, 5),
    line("CPU of all clients", loopback, "clientCpu", duration),
    line("To the last client, on loopback", loopback, "time", duration, 1),
    line(
      "To one page at 1.6 Mbit/s, 150 ms",
      slow,
      "time",
      duration,
      rows >= 20_000 ? 5 : undefined,
    ),
  ];
}

/** Making and applying alone, for a change in one place and for one at each end. */
async function codec(rows) {
  const issues = issuesOf(rows);
  const bytesOf = (list) => new TextEncoder().encode(JSON.stringify(list));
  const base = bytesOf(issues);
  const edits = {
    "One row": issues.with(rows / 2, { ...issues[rows / 2], title: "Changed" }),
    "A row in, a row out": [{ ...issues[0], id: rows, title: "New" }, ...issues.slice(0, -1)],
  };
  const lines = [];
  for (const [Change, edited] of Object.entries(edits)) {
    const [target, text] = [bytesOf(edited), JSON.stringify(edited)];
    const [ours, theirs] = [
      await makeDelta(base, target, Infinity),
      fossil.createDelta(base, target),
    ];
    const repeat = (run) => async (count) => {
      for (let n = 0; n < count; n++) await run();
    };
    const times = await race({
      make: repeat(() => makeDelta(base, target, Infinity)),
      apply: repeat(() => applyDelta(base, ours)),
      parse: repeat(() => JSON.parse(text)),
      fossilMake: repeat(() => fossil.createDelta(base, target)),
      fossilApply: repeat(() => fossil.applyDelta(base, theirs)),
    }, { rounds: 7, roundMs: 20 });
    lines.push({
      Rows: round(rows),
      Change,
      "Bytes (fossil-delta)": `${ours.length} (${theirs.length})`,
      Make: duration(times.make),
      Apply: duration(times.apply),
      "JSON.parse ÷ apply": round(times.parse / times.apply),
      "fossil-delta ÷ make": round(times.fossilMake / times.make),
      "fossil-delta ÷ apply": round(times.fossilApply / times.apply),
    });
  }
  return lines;
}

const [codecs, costs] = [[], []];
for (const rows of SIZES) codecs.push(...await codec(rows));
table("A delta, made and applied", codecs);

const browser = await launch();
try {
  for (const rows of SIZES) {
    await withServer(rows, async (url) => {
      const slow = await inChromium(url, browser);
      costs.push(...compare(rows, await onLoopback(url, rows), slow));
    });
  }
} finally {
  await browser.close();
}
table(`One changed row, with ${round(CLIENTS)} clients`, costs);
