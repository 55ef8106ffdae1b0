// What a user waits for, in Chromium with 150 ms of API latency, beside TanStack Query and SWR.
import { setTimeout as sleep } from "node:timers/promises";
import { CacheHub, tagged } from "../server.ts";
import { bundle, launch } from "../tests/support/browser.js";
import { serve } from "../tests/support/serve.js";
import { median, table } from "./measure.js";

const LATENCY = 150;
const ROUNDS = 7;
/** 4 MB, which still fits in the `localStorage` that the persister uses. */
const FILLERS = Array.from({ length: 200 }, (_, index) => `/api/filler/${index}`);
const FILLER = Array.from({ length: 200 }, (_, id) => ({ id, title: "x".repeat(80) }));
const APPS = {
  freshet: "Freshet, `trust`",
  preloaded: "Freshet, `trust`, `preload` before the first render",
  swr: "SWR",
  tanstack: "TanStack Query",
  persister: "TanStack Query, persister",
  wired: "TanStack Query, persister, hand-wired to the same stream",
};

/** A first visit is short and noisy, so it gets rounds of its own. */
const FIRST_ROUNDS = 41;
const FIRST_APPS = {
  freshet: APPS.freshet,
  swr: APPS.swr,
  tanstack: APPS.tanstack,
  persister: APPS.persister,
  bare: "No library: `fetch` and Suspense",
  asking: "The same, after asking whether anything is stored",
};

const script = await bundle('import "./bench/feel_apps.jsx"', {
  minify: true,
  jsx: "automatic",
  ignoreAnnotations: true,
});
const hub = new CacheHub();
let version = 0;
let requests = 0;
const server = await serve(async (request) => {
  const { pathname } = new URL(request.url);
  if (pathname === "/app.js") {
    return new Response(script, { headers: { "content-type": "text/javascript" } });
  }
  if (pathname === "/events") return await sleep(LATENCY), hub.respond(request);
  if (!pathname.startsWith("/api/")) {
    return new Response('<main></main><script type="module" src="/app.js"></script>', {
      headers: { "content-type": "text/html" },
    });
  }
  if (pathname.startsWith("/api/filler")) return tagged(request, Response.json(FILLER), ["filler"]);
  requests++;
  await sleep(LATENCY);
  return tagged(request, Response.json({ text: `${pathname} v${version}` }), [pathname]);
});
const browser = await launch();

/** Calls the page's `action`, and gives the milliseconds until `text` shows. */
function timeIn(page, action, argument, text) {
  return page.evaluate(async ([action, argument, text]) => {
    const [started, ended] = [performance.now(), shown(text)];
    globalThis[action](argument);
    return await ended - started;
  }, [action, argument, text]);
}

async function firstVisit(name) {
  const context = await browser.newContext();
  const page = await context.newPage();
  await page.goto(server.url);
  const time = await timeIn(page, "start", name, "/api/list");
  await context.close();
  return time;
}

/** One user's visit: milliseconds until the data is in the page at each step, and requests made. */
async function visit(name) {
  const context = await browser.newContext();
  const page = await context.newPage();
  const time = (...step) => timeIn(page, ...step);
  requests = 0;
  await page.goto(server.url);
  await time("start", name, "/api/list");
  // The persister writes at most once a second.
  await sleep(1500);
  await page.reload();
  const reload = await time("start", name, "/api/list");
  await sleep(500);

  const changed = page.evaluate(
    (text) => shown(text, 2000).then((at) => at + performance.timeOrigin),
    `v${version + 1}`,
  );
  await sleep(50);
  const changedAt = Date.now();
  version++;
  // The event takes half a round trip to reach the page.
  await sleep(LATENCY / 2);
  await hub.invalidate(["/api/list"]);
  const change = await changed - changedAt;

  await hub.preloadHint(["/api/detail"]);
  await sleep(500);
  const navigation = await time("navigate", "/api/detail", "/api/detail");
  await sleep(300);
  const made = requests;

  let full = NaN;
  if (name === "freshet" || name === "persister") {
    await page.evaluate((urls) => fill(urls).then(() => {}), FILLERS);
    await sleep(2500);
    await page.reload();
    full = await time("start", name, "/api/list");
  }
  await context.close();
  return { reload, full, navigation, change, requests: made };
}

const visits = Object.fromEntries(Object.keys(APPS).map((name) => [name, []]));
for (let round = 0; round < ROUNDS; round++) {
  for (const name in APPS) visits[name].push(await visit(name));
}
const firsts = Object.fromEntries(Object.keys(FIRST_APPS).map((name) => [name, []]));
for (let round = 0; round < FIRST_ROUNDS; round++) {
  for (const name in FIRST_APPS) firsts[name].push(await firstVisit(name));
}
await browser.close();
await hub.close();
await server.close();

const middle = (name, step) => median(visits[name].map((visit) => visit[step]));
const cell = (name, step) => {
  const [time, ours] = [middle(name, step), middle("freshet", step)];
  if (Number.isNaN(time)) return "not shown";
  return `${time.toFixed(0)} ms${name === "freshet" ? "" : ` (${(time / ours).toFixed(2)}×)`}`;
};
table(
  `Time to data in Chromium, with ${LATENCY} ms of latency`,
  Object.entries(APPS).map(([name, label]) => ({
    Library: label,
    Reload: cell(name, "reload"),
    "Reload, 4 MB stored": Number.isNaN(middle(name, "full")) ? "" : cell(name, "full"),
    "Hinted navigation": cell(name, "navigation"),
    "Server change": cell(name, "change"),
    Requests: middle(name, "requests"),
  })),
);

const fastestPeer = Math.min(median(firsts.swr), median(firsts.tanstack));
table(
  "A first visit",
  Object.entries(FIRST_APPS).map(([name, label]) => ({
    Library: label,
    Time: `${median(firsts[name]).toFixed(0)} ms`,
    "÷ the faster peer": (median(firsts[name]) / fastestPeer).toFixed(2),
  })),
);
