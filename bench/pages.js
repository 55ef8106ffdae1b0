// Refreshing a list of 20 pages in Chromium, beside TanStack Query, and the cost of a long list.
import { execFileSync } from "node:child_process";
import { createServer } from "node:http";
import { createSecureServer } from "node:http2";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { createClient, createPages } from "../mod.ts";
import { tagged } from "../server.ts";
import { bundle, launch } from "../tests/support/browser.js";
import { duration, median, race, round, table } from "./measure.js";

const LATENCY = 150;
const PAGES = 20;
const SIZE = 50;
const ROUNDS = 3;

const makeRows = (length) =>
  Array.from({ length }, (_, index) => ({ id: index + 1, title: `Issue ${index + 1}` }));

function pageOf(rows, url) {
  const after = Number(new URL(url, "http://api.test").searchParams.get("after"));
  // Ids count up by one from the first. The first page has no cursor, or 0.
  const start = after && after - rows[0].id + 1;
  const page = rows.slice(start, start + SIZE);
  return { rows: page, next: start + SIZE < rows.length ? page.at(-1).id : null };
}

/** A key and a certificate for this run alone. Browsers speak HTTP/2 only over TLS. */
function certificate() {
  const command = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout - -out -";
  const pem = execFileSync("openssl", command.split(" "), { encoding: "utf8", stdio: "pipe" });
  return { key: pem, cert: pem.slice(pem.indexOf("-----BEGIN CERTIFICATE")) };
}

/** Loads the pages in one library, and times each kind of change. */
async function visit(browser, script, protocol, library) {
  let rows = makeRows(2 * PAGES * SIZE);
  let latency = 0;
  const listener = async (req, res) => {
    if (!req.url.startsWith("/rows")) {
      const isScript = req.url === "/app.js";
      res.writeHead(200, { "content-type": isScript ? "text/javascript" : "text/html" });
      return res.end(isScript ? script : '<!doctype html><script src="/app.js"></script>');
    }
    await sleep(latency);
    const headers = { "if-none-match": req.headers["if-none-match"] ?? "" };
    const request = new Request("http://api.test", { headers });
    const response = await tagged(request, Response.json(pageOf(rows, req.url)), ["rows"]);
    res.writeHead(response.status, Object.fromEntries(response.headers));
    res.end(await response.text());
  };
  const isHttp2 = protocol === "HTTP/2";
  const server = isHttp2 ? createSecureServer(certificate(), listener) : createServer(listener);
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const context = await browser.newContext();
  const page = await context.newPage();
  await page.goto(`${isHttp2 ? "https" : "http"}://127.0.0.1:${server.address().port}/`);
  await page.evaluate(([library, count]) => globalThis.load(library, count), [library, PAGES]);

  latency = LATENCY;
  const refresh = async (title) => {
    // Freshet spaces the requests for one URL 100 ms apart, which is not what is measured here.
    await sleep(150);
    return await page.evaluate((title) => globalThis.refresh(title), title);
  };
  const edits = [];
  for (let round = 0; round < ROUNDS; round++) {
    const row = rows[PAGES * SIZE - 1];
    row.title = `Edit ${round}`;
    edits.push(await refresh(row.title));
  }
  const inserts = [];
  for (let round = 0; round < ROUNDS; round++) {
    rows = [{ id: rows[0].id - 1, title: `New ${round}` }, ...rows];
    inserts.push(await refresh(rows[0].title));
  }
  const deletions = [];
  for (let round = 0; round < ROUNDS; round++) {
    rows = rows.slice(1);
    rows[0].title = `First ${round}`;
    deletions.push(await refresh(rows[0].title));
  }
  await context.close();
  server.close();
  return {
    "One row is edited": median(edits),
    "A new first row": median(inserts),
    "The first row is deleted": median(deletions),
  };
}

async function refreshes() {
  const script = await bundle('import "./bench/pages_apps.js"', {
    format: "iife",
    minify: true,
    ignoreAnnotations: true,
  });
  const browser = await launch({ args: ["--ignore-certificate-errors"] });
  const lines = [];
  for (const protocol of ["HTTP/2", "HTTP/1.1"]) {
    const ours = await visit(browser, script, protocol, "freshet");
    const theirs = await visit(browser, script, protocol, "tanstack");
    for (const change in ours) {
      lines.push({
        change,
        protocol,
        Freshet: duration(ours[change] * 1000),
        "TanStack Query": `${duration(theirs[change] * 1000)} (${
          round(theirs[change] / ours[change])
        }×)`,
      });
    }
  }
  await browser.close();
  table(`Until ${PAGES} pages are current, with ${LATENCY} ms of latency`, lines);
}

async function longList() {
  const rows = makeRows(100_000);
  const client = createClient({
    baseUrl: "http://api.test",
    storage: false,
    fetch: (request) => Promise.resolve(Response.json(pageOf(rows, request.url))),
  });
  const pages = createPages(client, "/rows", {
    items: (page) => page.rows,
    next: (page) => page.next && `/rows?after=${page.next}`,
  });
  let onState = () => {};
  const stop = pages.subscribe((state) => onState(state));
  await pages.refetch();
  while (pages.state.hasMore) await pages.loadMore();

  let edits = 0;
  const times = await race({
    async edit(count) {
      while (count--) {
        // Each edit is on another page, since the requests for one URL are spaced.
        const index = SIZE * (1 + edits % (rows.length / SIZE - 1));
        const title = `Edit ${edits++}`;
        rows[index].title = title;
        await new Promise((resolve) => {
          onState = ({ items }) => items[index].title === title && resolve();
          client.invalidate([`/rows?after=${index}`]);
        });
      }
    },
    pass(count) {
      while (count--) pages.state.items.filter((row) => row.id > 0);
    },
  });
  stop();
  await client.close();
  table("One page changes among 100,000 loaded rows, its request included", [{
    Freshet: duration(times.edit),
    "a filter over the rows": `${duration(times.pass)} (Freshet is ${
      round(times.edit / times.pass)
    }×)`,
  }]);
}

const sections = { refreshes, longList };
const names = process.argv.slice(2);
for (const name of names.length ? names : Object.keys(sections)) await sections[name]();
