// The server that bench/change.js measures: one SQLite table, one hub, and the list at /RIVAL.
import { DatabaseSync } from "node:sqlite";
import process from "node:process";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { CacheHub, SharedResponses } from "../server.ts";
import { serve } from "../tests/support/serve.js";
import { issuesOf } from "./change_data.js";

const rows = Number(process.argv[2]);
const db = new DatabaseSync(":memory:");
db.exec("create table issues (id integer primary key, title text, status text, updated integer)");
const insert = db.prepare("insert into issues values (:id, :title, :status, :updated)");
for (const issue of issuesOf(rows)) insert.run(issue);
// SQLite makes JSON much faster than it hands over rows, which favours the rival that asks more.
const select = db.prepare(`
  select json_group_array(json_object('id', id, 'title', title, 'status', status, 'updated', updated))
  as list from issues
`);
const update = db.prepare("update issues set title = ?, updated = updated + 60 where id = ?");

// Seldom, to add little to the CPU time, yet often enough that no client takes its link for dead.
const hub = new CacheHub({ heartbeat: 30_000 });
const shared = new SharedResponses();
const compress = promisify(gzip);
const JSON_TYPE = { "content-type": "application/json" };
const totals = { queries: 0, bytes: 0 };
let app = "";

function query() {
  totals.queries++;
  return select.get().list;
}

/** Compresses at zlib's default level, as Express's and Hono's middleware do. */
async function gzipped(body, headers) {
  const packed = await compress(body);
  totals.bytes += packed.length;
  const response = new Response(packed, { headers });
  response.headers.set("content-encoding", "gzip");
  response.headers.delete("content-length");
  return response;
}

const routes = {
  tanstack: () => gzipped(query(), JSON_TYPE),
  async freshet(request) {
    const load = () => new Response(query(), { headers: JSON_TYPE });
    const response = await shared.respond(request, { key: "issues", tags: ["issues"] }, load);
    // A first read is not measured, and to compress a thousand of them would take a minute.
    if (!request.headers.has("if-none-match") || response.status === 304) return response;
    const body = await response.bytes();
    if (response.status === 200) return gzipped(body, response.headers);
    totals.bytes += body.length;
    return new Response(body, response);
  },
  events: (request, { to }) => hub.respond(request, { channels: [to] }),
  async change(_, { to, title }) {
    update.run(title, rows / 2);
    await hub.invalidate(["issues"], { to });
    return Response.json({});
  },
  usage() {
    const { user, system } = process.cpuUsage();
    return Response.json({ ...totals, cpu: user + system, streams: hub.size });
  },
  async app(request) {
    if (request.method === "PUT") app = await request.text();
    return new Response(`<link rel="icon" href="data:,"><script type="module">${app}</script>`, {
      headers: { "content-type": "text/html;charset=utf-8" },
    });
  },
};

const { port } = await serve((request) => {
  const { pathname, searchParams } = new URL(request.url);
  return routes[pathname.slice(1)](request, Object.fromEntries(searchParams));
});
console.log(String(port));
process.stdin.on("end", () => process.exit()).resume();
