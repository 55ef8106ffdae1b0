// The application of the automatic tags' benchmark, with tags by hand and without.
// Run by itself, it times reads: each line of input is a kind of read and a count.
import { readFileSync } from "node:fs";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import pg from "pg";
import { postgresTags } from "../autotags.ts";
import { tagged } from "../server.ts";

export const PROJECTS = 100;
export const ISSUES_EACH = 20;

export const TABLES = `
  create table users (id integer primary key, name text);
  create table projects (id integer primary key, name text);
  create table issues (
    id integer primary key, project_id integer references projects,
    author_id integer references users, title text
  );
  create table comments (
    id serial primary key, issue_id integer references issues,
    project_id integer references projects, body text
  );
  create index on issues (project_id);
  create index on comments (issue_id);
  insert into users select n, 'User ' || n from generate_series(0, ${PROJECTS - 1}) n;
  insert into projects select * from users;
  insert into issues select n, n % ${PROJECTS}, n % ${PROJECTS}, 'Issue ' || n
  from generate_series(0, ${PROJECTS * ISSUES_EACH - 1}) n;
  insert into comments (issue_id, project_id, body) select id, project_id, 'First' from issues;
  analyze;`;

const trigger = (table, tags) => `
  create function invalidate_${table}() returns trigger language plpgsql as $$
  begin
    perform freshet_invalidate(array_remove(array[${
  tags.map(([prefix, column]) =>
    `'${prefix}:' || new.${column}, '${prefix}:' || nullif(old.${column}, new.${column})`
  )
}], null));
    return null;
  end $$;
  create trigger invalidate after insert or update or delete on ${table}
  for each row execute function invalidate_${table}();`;

export const TRIGGERS = {
  hand: trigger("issues", [["issue", "id"], ["issues", "project_id"]]) +
    trigger("comments", [["issue", "issue_id"], ["comments", "project_id"]]) +
    trigger("projects", [["project", "id"]]),
  auto:
    "select freshet_watch(name) from unnest('{users,projects,issues,comments}'::regclass[]) name",
};

const counts = (join) =>
  `select i.id, count(c.id) from issues i left join comments c on c.issue_id = i.id ${join}
  where i.project_id = $1 group by i.id order by i.id`;

/** The statements of each view, and the narrowest tags that a person could give it. */
const VIEWS = {
  list: [["select * from issues where project_id = $1 order by id"], ["issues"]],
  authors: [[
    `select i.*, u.name from issues i join users u on u.id = i.author_id
    where i.project_id = $1 order by i.id`,
  ], ["issues", "authors"]],
  issue: [
    [
      "select * from issues where id = $1",
      "select * from comments where issue_id = $1 order by id",
    ],
    ["issue"],
  ],
  project: [["select * from projects where id = $1"], ["project"]],
  counts: [[counts("and c.project_id = i.project_id")], ["issues", "comments"]],
  joined: [[counts("")], ["issues", "comments"]],
};

/** Answers `/<view>/<id>`. With `?tenant`, in a transaction that sets one, as row security needs. */
export async function createApp(mode, pool) {
  async function read(request) {
    const { pathname, search } = new URL(request.url);
    const [, view, id] = pathname.split("/");
    const [statements, prefixes] = VIEWS[view];
    const client = search ? await pool.connect() : pool;
    if (search) await client.query("begin");
    if (search) await client.query("select set_config('app.tenant', $1, true)", [id]);
    const rows = [];
    for (const sql of statements) rows.push((await client.query(sql, [id])).rows);
    if (search) await client.query("commit").finally(() => client.release());
    const response = Response.json(rows);
    if (mode === "auto") return response;
    return tagged(request, response, prefixes.map((prefix) => `${prefix}:${id}`));
  }
  if (mode === "hand") return { handle: read, close() {} };
  // The look at the catalog is no part of a read. It would fall into the rounds that load delays.
  const auto = await postgresTags(pool, { pollInterval: 60_000 });
  return { handle: auto.handler(read), close: () => auto.close() };
}

/** Microseconds that a process has run, as Linux's scheduler counts them. Load changes that little. */
export function cpuTimeOf(pid) {
  return parseInt(readFileSync(`/proc/${pid}/schedstat`, "utf8")) / 1000;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [mode, connectionString] = process.argv.slice(2);
  const pool = new pg.Pool({ connectionString, idleTimeoutMillis: 0 });
  const backends = [];
  pool.on("connect", ({ processID }) => backends.push(processID));
  /** Of this process, and of those that serve it in the database. */
  const cpuTime = () => {
    const { user, system } = process.cpuUsage();
    return backends.reduce((sum, pid) => sum + cpuTimeOf(pid), user + system);
  };
  const app = await createApp(mode, pool);
  let next = 0;
  const PATHS = {
    list: () => `/list/${next++ % PROJECTS}`,
    unseen: () => `/project/${next++}`,
    tenant: () => `/list/${next++ % PROJECTS}?tenant`,
  };
  for await (const line of createInterface({ input: process.stdin })) {
    const [kind, count] = line.split(" ");
    const before = { time: performance.now(), cpu: cpuTime() };
    for (let n = 0; n < count; n++) {
      await (await app.handle(new Request(`http://localhost${PATHS[kind]()}`))).arrayBuffer();
    }
    const time = (performance.now() - before.time) * 1000 / count;
    console.log(JSON.stringify({ time, cpu: (cpuTime() - before.cpu) / count }));
  }
  await app.close();
  await pool.end();
}
