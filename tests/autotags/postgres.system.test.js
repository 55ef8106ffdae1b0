import assert from "node:assert/strict";
import process from "node:process";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import { eq, inArray, relations, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import { integer, pgTable, text } from "drizzle-orm/pg-core";
import { Kysely, PostgresDialect } from "kysely";
import Cursor from "pg-cursor";
import { createClient } from "../../mod.ts";
import { startCluster } from "../backplanes/postgres/database.js";
import { headOf } from "../hub/listen.js";
import { blockWith, moduleWith } from "../support/manual.js";
import { root, run } from "../support/packaging.js";
import { runTool, urlOf, withPgBouncer, withPostgres } from "../support/postgres.js";
import { serve } from "../support/serve.js";
import { until } from "../support/until.js";
import { freshet, withDatabase } from "./database.js";
import { captured, ISSUES, reaches, SCENARIOS } from "./scenarios.js";
import { SERVING } from "./serving_cases.js";
import { get, hits, tagsIn } from "./tags.js";

let cluster;
before(async () => cluster = withPostgres.skip ? undefined : await startCluster());
after(() => cluster?.close());

const check = (name, work, options = withPostgres) =>
  test(name, options, () => withDatabase(cluster.ports.direct, freshet, work));

for (const [name, scenario] of Object.entries(SCENARIOS)) check(name, scenario);

for (const [name, serving] of Object.entries(SERVING)) {
  check(name, async (db) => {
    await db.sql(ISSUES);
    const { pool, auto } = await db.start();
    const read = async (table) => (await pool.query(`table ${table}`)).rows;
    await serving({ auto, read, defer: db.defer });
  });
}

check(
  "under row security and through PgBouncer, clients of two servers follow psql and a migration",
  async (db) => {
    await db.sql(`${ISSUES} alter table issues enable row level security;
    create policy own on issues using (project_id = current_setting('app.project')::integer);
    grant select on issues to hub;
    grant execute on function freshet_publish, freshet_relay, freshet_read to hub`);
    await db.sql(blockWith("autotags.md", "grant select, update").replaceAll("to app", "to hub"));
    const warnings = captured(db, "warn");

    async function visit(project) {
      const { pool, auto } = await db.start({ pollInterval: 50 }, {
        user: "hub",
        via: cluster.ports.PgBouncer,
      });
      const hub = new db.CacheHub({ backplane: db.postgresBackplane(pool, { pollInterval: 10 }) });
      const view = { requests: 0 };
      const server = await serve(auto.handler(async (request) => {
        if (request.url.endsWith("/events")) return hub.respond(request);
        view.requests++;
        const client = await pool.connect();
        await client.query("begin");
        await client.query("select set_config('app.project', $1, true)", [project]);
        const { rows } = await client.query("table issues");
        await client.query("commit").finally(() => client.release());
        return Response.json(rows);
      }));
      await until(() => headOf(hub));
      const client = createClient({ baseUrl: server.url, storage: false, name: `p${project}` });
      db.defer(() => Promise.all([client.close(), hub.close()]).then(server.close));
      const connection = await client.connect("/events");
      await new Promise((resolve) => connection.on("reset", resolve));
      client.fetch("/issues").json().observe(([row]) => view.row = row);
      await until(() => view.row);
      return view;
    }
    const psql = (sql) => runTool("psql", [urlOf(db.port, db.name, "writer"), "--command", sql]);

    const [first, second] = [await visit(1), await visit(2)];
    await psql("update issues set title = 'Ready'");
    await until(() => first.row.title === "Ready" && second.row.title === "Ready");
    const { requests } = second;
    for (const title of ["One", "Two", "Three", "Four"]) {
      await psql(`update issues set title = '${title}' where id = 1`);
      await until(() => first.row.title === title);
    }
    // The event of "Ready" may still have been on its way.
    assert.ok(second.requests <= requests + 1);

    await psql("alter table issues rename title to summary");
    await until(() => first.row.summary && second.row.summary);
    await psql("update issues set summary = 'Five' where id = 2");
    await until(() => second.row.summary === "Five");
    assert.deepEqual(warnings, []);
  },
  withPgBouncer,
);

check("a table and a key with capitals are watched as the manual spells them", async (db) => {
  await db.sql(`create table "User" (id text primary key, "teamId" text, name text);
    insert into "User" values ('a', 'Red', 'Ann'), ('b', 'Blue', 'Bob');
    select freshet_watch('"User"', keys => '{teamId}')`);
  const { pool, auto } = await db.start();
  const read = 'select "public"."User".name from "public"."User" where "teamId" = $1';
  const { tags } = await auto.track(() => pool.query(read, ["Red"]));
  const touches = (id) => reaches(db, `update "User" set name = 'X' where id = '${id}'`, tags);
  assert.deepEqual([await touches("a"), await touches("b")], [true, false]);
});

check("Drizzle and Kysely work unchanged", async (db) => {
  await db.sql(ISSUES);
  const { pool, auto } = await db.start();
  const projects = pgTable("projects", { id: integer().primaryKey(), name: text() });
  const issues = pgTable("issues", {
    id: integer(),
    projectId: integer("project_id"),
    title: text(),
  });
  const project = relations(issues, ({ one }) => ({
    project: one(projects, { fields: [issues.projectId], references: [projects.id] }),
  }));
  const orm = drizzle(pool, { schema: { projects, issues, project } });
  const prepared = orm.select().from(issues).where(eq(issues.id, sql.placeholder("id"))).prepare(
    "one",
  );
  const kysely = new Kysely({ dialect: new PostgresDialect({ pool, cursor: Cursor }) });
  const ofProject = (from) => from.selectFrom("issues").selectAll().where("project_id", "=", 1);
  for (
    const read of [
      () => orm.select().from(issues).where(inArray(issues.projectId, [1, 3])),
      () => orm.query.issues.findFirst({ where: eq(issues.id, 1), with: { project: true } }),
      () => orm.transaction((inside) => inside.select().from(issues).where(eq(issues.id, 1))),
      () => prepared.execute({ id: 1 }),
      () => ofProject(kysely).execute(),
      () => kysely.transaction().execute((inside) => ofProject(inside).execute()),
      async () => {
        const rows = [];
        for await (const row of ofProject(kysely).stream()) rows.push(row);
        return rows;
      },
    ]
  ) {
    const { value, tags } = await auto.track(read);
    assert.match(JSON.stringify(value), /"I1"/);
    const touches = (id) => reaches(db, `update issues set title = title where id = ${id}`, tags);
    assert.deepEqual([await touches(1), await touches(2)], [true, false], `${read}`);
  }
});

check("a wrong set-up gets an error that says what to do", async (db) => {
  const { pool } = await db.start();
  for (
    const [start, message] of [
      [
        () => db.postgresTags("postgres://secret"),
        /expected a Pool of the pg package, received string/,
      ],
      [() => db.postgresTags(pool), /a pool needs one postgresTags/],
      [() => db.start({ ignored: [] }), /received the key "ignored"/],
      [() => db.start({ pure: "f" }), /pure must be an array of names, received "f"/],
      [() => db.start({ explain: true }), /explain must be a function/],
      [
        () => db.start({ schema: "absent" }),
        /Run the SQL that .*postgresSchema\({ schema: "absent" }\)/,
      ],
      [() => db.start({}, { user: "hub" }), /needs select and update on freshet_watch_state/],
      [
        () => db.start({}, { options: "-c default_transaction_read_only=on" }),
        /lead to the primary/,
      ],
    ]
  ) await assert.rejects(start(), message);
});

check("in a schema of its own, it follows logical replication's role too", async (db) => {
  await db.sql(
    `${db.postgresSchema({ schema: "Live-1" })} create table notes (id integer primary key);
    select "Live-1".freshet_watch('notes')`,
  );
  const tags = await (await db.start({ schema: "Live-1" })).tagsOf(
    "select from notes where id = 1",
  );
  await (await db.connect("postgres"))
    .query("set session_replication_role = replica; insert into notes values (1)");
  await db.sql('set search_path = "Live-1"');
  assert.ok(hits(await db.sent(), tags));
});

check("100,000 distinct statements and keys fit in a small heap", async (db) => {
  await db.sql(ISSUES);
  const probe = fileURLToPath(new URL("memory_probe.js", import.meta.url));
  const flags = ["--import=tsx", "--max-old-space-size=96"];
  assert.match(
    await run(root, process.execPath, ...flags, probe, urlOf(db.port, db.name, "writer")),
    /^100000$/m,
  );
});

check("the manual's set-up, as printed", async (db) => {
  await db.sql(`${ISSUES} create table comments (issue_id integer, project_id integer)`);
  await db.sql(blockWith("autotags.md", "select freshet_watch"));
  process.env.DATABASE_URL = urlOf(db.port, db.name, "writer");
  const { pool, auto, handle } = await import(moduleWith("autotags.md", "await postgresTags("));
  db.defer(() => auto.close().then(() => pool.end()));
  const tags = tagsIn(await handle(get("/issues?project=7")));
  assert.ok(await reaches(db, "delete from issues where id = 7", tags));
});

check(
  "a dump is restored with its watches, and the SQL then takes back what it made public",
  async (db) => {
    await db.sql(ISSUES);
    const url = urlOf(db.port, db.name, "writer");
    const dump = await runTool("pg_dump", ["--clean", "--no-acl", url]);
    await runTool("psql", ["--set=ON_ERROR_STOP=1", url], dump);
    await db.sql(db.postgresSchema());
    const tags = await (await db.start()).tagsOf("select * from issues where id = 1");
    assert.ok(await reaches(db, "delete from issues where id = 1", tags));
    const open = await db.sql(`select proname from pg_proc
    where proname ~ '^freshet' and has_function_privilege('hub', oid, 'execute')`);
    assert.deepEqual(open, [{ proname: "freshet_explain" }]);
  },
);
