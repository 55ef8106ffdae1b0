// The outbox in Chromium: the time to accept a write, and to drain queues of two lengths,
// beside release 2c87a84 and the bare Cache API.
import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { buildRelease } from "../tests/fixtures/release/builds.js";
import { bundle } from "../tests/support/browser.js";
import { program } from "../tests/support/programs.js";
import { serveNode } from "../tests/support/serve.js";
import { duration, median, round, table } from "./measure.js";

const release = await buildRelease("2c87a84");
const script = await bundle(
  `
  import * as present from "./mod.ts";
  import * as release from ${JSON.stringify(release.path("mod"))};
  globalThis.builds = { present, release };
`,
  { minify: true },
);
let applied = 0;
const server = await serveNode((req, res) => {
  req.resume().on("end", () => {
    if (req.url === "/") {
      return res.writeHead(200, { "content-type": "text/html" })
        .end(`<script type="module">${script}</script>`);
    }
    if (req.method === "POST") applied++;
    res.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify({ applied }));
  });
});
// A profile on disk, as a user has. A private one keeps its caches in memory.
const profile = mkdtempSync(join(tmpdir(), "freshet-bench-"));
const context = await chromium.launchPersistentContext(profile, {
  executablePath: program("chromium").path,
});
const page = await context.newPage();
await page.goto(server.url);

/** Queues writes offline and drains them, with a listener, and a view that each write updates. */
async function runOutbox({ count, build }) {
  const { createClient, createOutbox } = builds[build];
  let isOnline = true;
  const client = createClient({
    name: build,
    fetch: (request) => isOnline ? fetch(request) : Promise.reject(new TypeError("offline")),
  });
  const outbox = createOutbox(client, {
    note: (n) => ({
      url: "/notes",
      body: JSON.stringify({ n, text: "x".repeat(200) }),
      optimistic: [{ request: "/summary", update: (summary) => ({ ...summary, last: n }) }],
    }),
  });
  outbox.subscribe((writes) => document.title = writes.filter(({ error }) => error).length);
  await new Promise((shown) => client.fetch("/summary").json().observe(shown, () => {}));

  isOnline = false;
  const started = performance.now();
  let last;
  for (let n = 0; n < count; n++) last = await outbox.send("note", n);
  const queued = performance.now();
  isOnline = true;
  await outbox.retry(outbox.writes[0].id);
  await last.done;
  const times = { send: queued - started, drain: performance.now() - queued };
  await client.clear();
  await client.close();
  return times;
}

/** The floor: one `put` for each write, and then one `match`, `fetch` and `delete`. */
async function runBare({ count }) {
  const cache = await caches.open("bare");
  const started = performance.now();
  for (let n = 0; n < count; n++) {
    await cache.put(`/${n}`, Response.json({ n, text: "x".repeat(200) }));
  }
  const queued = performance.now();
  for (let n = 0; n < count; n++) {
    const body = await (await cache.match(`/${n}`)).text();
    await (await fetch("/notes", { method: "POST", body })).text();
    await cache.delete(`/${n}`);
  }
  return { send: queued - started, drain: performance.now() - queued };
}

/** For each of `names`, the median microseconds for each write, by step. They take turns. */
async function measure(run, count, rounds, names = ["present", "release"]) {
  const samples = names.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, build] of names.entries()) {
      applied = 0;
      samples[index].push(await page.evaluate(run, { count, build }));
      assert.equal(applied, count);
    }
  }
  return samples.map((runs) => {
    const each = (step) => median(runs.map((times) => times[step])) * 1000 / count;
    return { send: each("send"), drain: each("drain") };
  });
}

try {
  await measure(runOutbox, 30, 1);
  const [short, shortBefore] = await measure(runOutbox, 100, 5);
  const [long, longBefore] = await measure(runOutbox, 1000, 1);
  const [bare] = await measure(runBare, 100, 3, ["bare"]);
  table(
    "The outbox in Chromium, for each write",
    ["send", "drain"].map((step) => ({
      "Step": step,
      "Of 100 writes": duration(short[step]),
      "Of 1,000 writes": duration(long[step]),
      "1,000 ÷ 100 (1 is linear)": round(long[step] / short[step]),
      "÷ 2c87a84, of 100": round(short[step] / shortBefore[step]),
      "÷ 2c87a84, of 1,000": round(long[step] / longBefore[step]),
      "Bare Cache API and fetch": duration(bare[step]),
      "Outbox ÷ bare": round(short[step] / bare[step]),
    })),
  );
} finally {
  await context.close();
  await server.close();
  rmSync(profile, { recursive: true, force: true });
}
