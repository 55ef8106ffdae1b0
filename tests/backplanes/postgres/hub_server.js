// One of several API servers, which read items from PostgreSQL and never write.
import process from "node:process";
import pg from "pg";
import { CacheHub, postgresBackplane, tagged } from "../../../server.ts";
import { serve } from "../../support/serve.js";

const pool = new pg.Pool({ connectionString: process.argv[2], max: 4 }).on("error", () => {});
const backplane = postgresBackplane(pool, { pollInterval: 50, onError() {} });
const hub = new CacheHub({ backplane, history: 20_000 });

const { port } = await serve(async (request) => {
  const id = new URL(request.url).pathname.slice(1);
  if (id === "events") return hub.respond(request);
  try {
    const { rows } = await pool.query("select value from items where id = $1", [id]);
    return tagged(request, Response.json(rows[0].value), [`item:${id}`]);
  } catch {
    return new Response(null, { status: 503 });
  }
});
console.log(String(port));
process.stdin.on("end", () => process.exit()).resume();
