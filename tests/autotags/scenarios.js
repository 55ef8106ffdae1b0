// What automatic tags must do on PostgreSQL. Each gets a database of its own from `withDatabase`.
// postgres.system.test.js runs them all, and mutants.system.test.js runs some without a guard.
import assert from "node:assert/strict";
import { get, hits, tagsIn } from "./tags.js";

export const ISSUES = `
  create table projects (id integer primary key, name text);
  create table issues (id integer primary key, project_id integer references projects, title text);
  insert into projects select id, 'P' || id from generate_series(1, 500) id;
  insert into issues select id, id, 'I' || id from generate_series(1, 500) id;
  select freshet_watch('projects'), freshet_watch('issues');
  create table secrets (token text primary key);`;
export const OF_PROJECT = "select * from issues where project_id = $1";

/** What `console[level]` is told until the test ends. */
export function captured(db, level) {
  const original = console[level];
  const messages = [];
  console[level] = (message) => messages.push(String(message));
  db.defer(() => console[level] = original);
  return messages;
}

/** Whether running `sql` invalidates one of `tags`. */
export async function reaches(db, sql, tags) {
  await db.sent();
  await db.sql(sql);
  return hits(await db.sent(), tags);
}

async function setUp(db, sql = "", options = {}, poolOptions = {}) {
  await db.sql(ISSUES + sql);
  return await db.start(options, poolOptions);
}

/** Whether a migration invalidates what `read` gave. `close()` takes a last look at the schema. */
async function survives(db, migration, read = "select * from issues") {
  const { auto, tagsOf } = await db.start({ pollInterval: 60_000 });
  const tags = await tagsOf(read);
  await db.sent();
  await db.sql(migration);
  await auto.close();
  return hits(await db.sent(), tags);
}

export const SCENARIOS = {
  async "a write reaches the reads of its own keys, old and new, and no others"(db) {
    const { tagsOf } = await setUp(db);
    const tags = await Promise.all([1, 2, 3].map((id) => tagsOf(OF_PROJECT, [id])));
    await db.sent();
    await db.sql("update issues set project_id = 2 where id = 1");
    const sent = await db.sent();
    assert.deepEqual(tags.map((each) => hits(sent, each)), [true, true, false]);
  },

  async "a large write to one project reaches no other, in a bounded number of events"(db) {
    const { tagsOf } = await setUp(db);
    const [own, other] = [await tagsOf(OF_PROJECT, [1]), await tagsOf(OF_PROJECT, [2])];
    const last = await tagsOf("select * from issues where id = 5000");
    await db.sent();
    await db.sql("insert into issues select id, 1 from generate_series(1001, 5000) id");
    const sent = await db.sent();
    assert.deepEqual([own, last, other].map((tags) => hits(sent, tags)), [true, true, false]);
    assert.ok(sent.length < 110, `${sent.length} tags`);
  },

  async "common forms are keyed"(db) {
    const { tagsOf } = await setUp(
      db,
      `create type "Status" as enum ('open', 'closed');
      create table labels (name varchar(9) primary key, status "Status", owner uuid);
      select freshet_watch('labels', keys => '{name,status,owner}')`,
    );
    const [a, b] = [crypto.randomUUID(), crypto.randomUUID()];
    const elsewhere =
      `update issues set title = '' where id = 9; update projects set name = '' where id = 9;
      insert into labels values ('z', 'closed', '${b}'); delete from labels`;
    for (
      const query of [
        ["select * from issues where id in ($1, $2) or project_id = 3", [1, "02"]],
        ["select * from issues where id = any($1) order by title limit $2", [[1, 2], 5]],
        ["select * from projects p join issues i on i.project_id = p.id where p.id = $1", [1]],
        ["select * from issues where id = any($1) and project_id = $2", [Array(500).fill(9), 1]],
        ["select * from labels where name in ($1, $2)", ["a", "b"]],
        ["select * from labels where name in ('a', 'b')"],
        ['select * from labels where status = cast($1::text as "public"."Status")', ["open"]],
        ["select * from labels where owner = $1", [a.toUpperCase()]],
        [{ name: "named", text: OF_PROJECT, values: [1] }],
      ]
    ) assert.equal(await reaches(db, elsewhere, await tagsOf(...query)), false, String(query[0]));
  },

  async "no tag or event holds a key's value or a table's name, and databases share no digest"(db) {
    const { tagsOf } = await setUp(db, "select freshet_watch('secrets')");
    const read = ["select * from secrets where token = $1", ["hunter2"]];
    const tags = await tagsOf(...read);
    await db.sql("insert into secrets values ('hunter2')");
    const sent = await db.sent();
    assert.ok(hits(sent, tags));
    for (const tag of [...tags, ...sent]) assert.match(tag, /^db(-schema)?(\.[\da-f]+)*$/);

    await db.sql(`delete from freshet_watch_state; ${db.postgresSchema()}`);
    const renewed = await (await db.start()).tagsOf(...read);
    assert.deepEqual(renewed.filter((tag) => tags.includes(tag)), []);
    assert.ok(await reaches(db, "delete from secrets", renewed));
  },

  async "a read and a write agree on a key's digest, whatever its length"(db) {
    const { tagsOf } = await setUp(db, "select freshet_watch('secrets')");
    for (let length = 0; length < 130; length++) {
      const token = "é🐛".slice(0, length % 2 * 3) + "a".repeat(length);
      const tags = await tagsOf("select from secrets where token = $1", [token]);
      assert.ok(await reaches(db, `insert into secrets values ('${token}')`, tags), token);
    }
  },

  async "names stay identifiers"(db) {
    const name = `"a'); drop table issues; -- $body$ $$ %s ""b"`;
    await db.sql(
      `${ISSUES} create schema ${name}; create table ${name}.${name} (${name} text unique)`,
    );
    await db.sql("select freshet_watch($1)", [`${name}.${name}`]);
    const tags = await (await db.start()).tagsOf(`select from ${name}.${name} where ${name} = 'x'`);
    assert.equal(await reaches(db, `insert into ${name}.${name} values ('y')`, tags), false);
    assert.equal(await reaches(db, `insert into ${name}.${name} values ('x')`, tags), true);
    assert.equal((await db.sql("table issues")).length, 500);
  },

  async "freshet_watch refuses what it cannot watch, and may be run again"(db) {
    await db.sql(`${ISSUES} create view names as select name from projects;
      alter table issues add price numeric`);
    for (
      const [call, message] of [
        ["'names'", /Cannot watch public.names: expected a table/],
        ["null", /Cannot watch null/],
        ["'freshet_outbox'", /expected a table of the application/],
        ["'issues', keys => '{price}'", /integer, uuid, text or enum type, received 'price'/],
        ["'issues', keys => '{missing}'", /received 'missing'/],
        ["'issues', keys => '{null}'", /received NULL/],
      ]
    ) await assert.rejects(db.sql(`select freshet_watch(${call})`), message);

    assert.equal(
      await survives(db, `${db.postgresSchema()}; select freshet_watch('issues')`),
      false,
    );
    assert.equal(await survives(db, "select freshet_watch('issues', keys => '{}')"), true);
    assert.equal(
      (await db.sql(
        "select from pg_trigger where tgname ~ '^freshet' and tgrelid = 'issues'::regclass",
      )).length,
      2,
    );
    const tags = await (await db.start()).tagsOf(OF_PROJECT, [1]);
    assert.ok(await reaches(db, "delete from issues where id = 2", tags));
  },

  async "a writer needs no grant, and cannot read the secret"(db) {
    const { tagsOf } = await setUp(db, "grant all on issues to hub");
    const tags = await tagsOf(OF_PROJECT, [1]);
    const other = await db.connect("hub");
    await other.query("delete from issues where id = 1");
    assert.ok(hits(await db.sent(), tags));
    for (const sql of ["table freshet_watch_state", "select freshet_changed('db', '{x}')"]) {
      await assert.rejects(other.query(sql), /permission denied/);
    }
  },

  async "a read that cannot be tagged fails, and names the table and the remedy"(db) {
    const { tagsOf } = await setUp(
      db,
      `create materialized view totals as select count(*) from issues;
      create sequence numbers; create view tokens as table secrets;
      create function peek() returns bigint language plpgsql
      as $$ begin return (select count(*) from tokens); end $$;
      create function count_of(name text, out total bigint) language plpgsql
      as $$ begin execute 'select count(*) from ' || name into total; end $$;
      create table later () inherits (projects)`,
    );
    const unwatched =
      /public\.secrets is not watched\. Run "select freshet_watch\('public\.secrets'\)"/;
    for (
      const [sql, message] of [
        ["select * from issues, secrets", unwatched],
        ["table tokens", unwatched],
        ["select peek()", unwatched],
        ["select count_of('issues')", /may call count_of\(\), and public\.\w+ is/],
        ["select 1; table secrets", unwatched],
        ["delete from secrets returning token", unwatched],
        ["insert into secrets values ('a') on conflict do nothing returning token", unwatched],
        ["table projects", /public\.later is not watched/],
        ["table totals", /public\.totals is a materialized view.*ignore.*untracked/],
        ["select last_value from numbers", /public\.numbers is a sequence/],
        ["select from pg_class", /pg_catalog\.pg_class is a catalog/],
        ["select lo_get(1)", /lo_get\(\) cannot be watched/],
      ]
    ) await assert.rejects(tagsOf(sql), message, sql);
    await tagsOf("insert into secrets values ('b') returning token");
    await tagsOf("update secrets set token = 'c'");

    await db.sql("alter table issues disable trigger user; alter table issues enable trigger user");
    await assert.rejects((await db.start()).tagsOf("table issues"), /issues is not watched/);
  },

  async "a foreign table is refused, even as a watched table's partition"(db) {
    await (await db.connect("postgres")).query(`create extension file_fdw;
      create server files foreign data wrapper file_fdw;
      create table logs (id integer) partition by list (id);
      create foreign table old_logs partition of logs default server files options (filename '/dev/null');
      select freshet_watch('logs'); grant select on logs to writer`);
    await assert.rejects((await db.start()).tagsOf("table logs"), /old_logs is a foreign table/);
  },

  async "each remedy works, and at once"(db) {
    const { pool, auto, tagsOf } = await setUp(
      db,
      "create function twice(integer) returns integer language plpgsql as 'begin return $1 * 2; end'",
      { pure: ["public.twice"], ignore: ["pg_catalog.*"], pollInterval: 60_000 },
    );
    await tagsOf("select from pg_class");
    const pure = await tagsOf("select twice(id) from issues where id = 1");
    assert.equal(await reaches(db, "delete from issues where id = 2", pure), false);
    const { tags } = await auto.track(() => auto.untracked(() => pool.query("table secrets")));
    assert.deepEqual(tags, []);
    await assert.rejects(tagsOf("table secrets"));
    await db.sql("select freshet_watch('secrets')");
    assert.ok(await reaches(db, "insert into secrets values ('a')", await tagsOf("table secrets")));
  },

  async "a response is not served if the application catches that error"(db) {
    const { pool, auto } = await setUp(db);
    const read = () => pool.query("table secrets").catch(() => []);
    const handle = auto.handler(async () => Response.json(await read()));
    await assert.rejects(handle(get("/")), /secrets is not watched/);
    await assert.rejects(auto.track(read), /secrets is not watched/);
    assert.equal((await handle(get("/", { method: "POST" }))).status, 200);
  },

  async "analysis runs nothing, and leaves a transaction as it was"(db) {
    const { pool, auto, tagsOf } = await setUp(db, "create sequence runs");
    await assert.rejects(
      tagsOf("select $1::text; select nextval('runs')", [1]),
      /multiple commands/,
    );
    await assert.rejects(tagsOf("select nothing from issues"), /column "nothing" does not exist/);
    const client = await pool.connect();
    await auto.track(async () => {
      await client.query("begin");
      await client.query("/* first */ set transaction isolation level serializable");
      await client.query("select 1; select nextval('runs')");
      assert.deepEqual((await client.query("select nextval('runs')")).rows, [{ nextval: "2" }]);
      assert.deepEqual((await client.query("commit")).command, "COMMIT");
    }).finally(() => client.release());
  },

  async "statements on one client keep their order"(db) {
    const { pool, auto } = await setUp(db, "", {}, { pipeline: true });
    const client = await pool.connect();
    const { value } = await auto.track(() =>
      Promise.all(
        ["begin", "delete from issues", "table issues", "rollback", "table issues"]
          .map((sql) => client.query(sql)),
      )
    ).finally(() => client.release());
    assert.deepEqual(value.map(({ rowCount }) => rowCount), [null, 500, 0, null, 500]);
  },

  async "a session's settings are read again after whatever may change them"(db) {
    const { pool, tagsOf } = await setUp(
      db,
      `create function move() returns trigger language plpgsql
      as $$ begin perform set_config('app.id', '4', false); return null; end $$;
      create trigger move after delete on secrets execute function move()`,
      {},
      { max: 1 },
    );
    const read = "select * from issues where id = current_setting('app.id')::integer";
    for (
      const [id, change] of [
        [1, () => pool.query("set app.id = 1")],
        [2, () => pool.query("select set_config('app.id', '2', false)")],
        [3, () => tagsOf("select set_config('app.id', '3', false)")],
        [4, () => tagsOf("delete from secrets")],
        [5, () => tagsOf("set app.id = 5")],
      ]
    ) {
      await change();
      const tags = await tagsOf(read);
      assert.ok(await reaches(db, `delete from issues where id = ${id}`, tags), `issue ${id}`);
      assert.equal(await reaches(db, `delete from issues where id = ${id + 9}`, tags), false);
    }
  },

  async "each of 500 concurrent requests gets its own tags"(db) {
    const { pool, auto } = await setUp(db, "", {}, { max: 4 });
    const ways = [
      (id) => pool.query(OF_PROJECT, [id]),
      (id) =>
        new Promise((done) => pool.query("select 1", () => pool.query(OF_PROJECT, [id], done))),
      (id) =>
        new Promise((done) =>
          pool.connect((_, client, release) =>
            client.query({ text: OF_PROJECT, values: [id], callback: () => done(release()) })
          )
        ),
      async (id) => {
        const client = await pool.connect();
        await client.query("begin");
        await client.query(OF_PROJECT, [id]);
        await client.query("commit").finally(() => client.release());
      },
    ];
    const handle = auto.handler(async (_, id, way) => Response.json(!await way(id)));
    const ids = Array.from({ length: 500 }, (_, index) => index + 1);
    const together = await Promise.all(ids.map((id) => handle(get("/"), id, ways[id % 4])));
    for (const id of ids) {
      const alone = tagsIn(await handle(get("/"), id, ways[0]));
      assert.deepEqual(tagsIn(together[id - 1]).sort(), alone.sort());
    }
    assert.equal(new Set(together.flatMap(tagsIn)).size, 501);
  },

  async "a query that has lost its request is charged to every open one, and fails none"(db) {
    const { pool, auto } = await setUp(db);
    const warnings = captured(db, "warn");
    let start;
    const outside = new Promise((resolve) => start = resolve)
      .then(() => pool.query(OF_PROJECT, [1])).then(() => pool.query("table secrets"));
    const { tags } = await auto.track(() => (start(), outside));
    assert.ok(await reaches(db, "delete from issues where id = 1", tags));
    assert.match(warnings.join(), /outside any request: public.secrets is not watched/);
  },

  async "all who share a load get its tags, also if it throws"(db) {
    const { pool, auto } = await setUp(db);
    const shared = new db.SharedResponses();
    let loads = 0;
    const handle = auto.handler((request, id) =>
      shared.respond(request, { key: `${id}` }, async () => {
        loads++;
        const { rows } = await pool.query("select * from issues where id = $1", [id]);
        if (!rows.length) throw new Error("Not found");
        return Response.json(rows);
      }).catch(() => new Response(null, { status: 404 }))
    );
    for (const id of [1, 999]) {
      loads = 0;
      const responses = await Promise.all([1, 2, 3].map(() => handle(get("/"), id)));
      assert.equal(loads, 1);
      await db.sql(`insert into issues values (${id}) on conflict (id) do update set title = ''`);
      const sent = await db.sent();
      assert.deepEqual(responses.map((each) => hits(sent, tagsIn(each))), [true, true, true]);
    }
  },

  async "a response with too many keys gets its table's tag"(db) {
    const { pool, auto } = await setUp(db);
    const { tags } = await auto.track(async () => {
      await pool.query("select * from projects where id = 1");
      for (let id = 1; id <= 200; id++) await pool.query(OF_PROJECT, [id]);
    });
    assert.equal(tags.length, 3);
    assert.ok(await reaches(db, "delete from issues where id = 200", tags));
    assert.equal(await reaches(db, "update projects set name = '' where id = 2", tags), false);
  },

  async "a GET that writes what it reads gets one warning"(db) {
    const { pool, auto } = await setUp(db);
    const warnings = captured(db, "warn");
    const handle = auto.handler(async (_, write) => {
      await pool.query("select * from issues where id = 1");
      return Response.json(!await write());
    });
    await handle(get("/log"), () => pool.query("update projects set name = '' where id = 1"));
    assert.deepEqual(warnings, []);
    const touch = () =>
      auto.untracked(() => pool.query("update issues set title = '' where id = 1"));
    for (const _ of [1, 2]) await handle(get("/seen?token=a"), touch);
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], /^GET http:\/\/localhost\/seen reads and writes public\.issues/);
  },

  async "explain says why a response has each tag"(db) {
    const told = [];
    const { pool, auto } = await setUp(db, "", { explain: (...args) => told.push(args) });
    const sql = "select * from issues, projects where project_id = $1";
    const response = await auto.handler(async () => Response.json(await pool.query(sql, [7])))(
      get("/a"),
    );
    const [[request, reasons]] = told;
    assert.equal(request, "GET http://localhost/a");
    assert.deepEqual(reasons.map(({ tag }) => tag), tagsIn(response));
    assert.deepEqual(reasons.map(({ reason, statement }) => [reason, statement]).sort(), [
      ["a change to the database's schema", sql],
      ["any row of public.projects", sql],
      ["the rows of public.issues with one value of project_id", sql],
    ]);
  },

  async "each kind of migration invalidates what was read before it"(db) {
    await db.sql(`${ISSUES} create view latest as select 1 as id; create type mood as enum ('a');
      create function one() returns integer language sql as 'select 1';
      create table logs (id integer) partition by list (id); select freshet_watch('logs');
      create unique index names on projects (name); alter table secrets add check (token <> '')`);
    for (
      const migration of [
        "alter table issues add n integer default 1",
        "alter table issues alter n type integer using n + 1",
        "create or replace view latest as select 2 as id",
        "create or replace function one() returns integer language sql as 'select 2'",
        "alter type mood rename value 'a' to 'b'",
        "alter table issues enable row level security",
        "create policy everyone on issues using (true)",
        "grant select on issues to member",
        "drop index names",
        "alter table secrets drop constraint secrets_token_check",
        "create table all_logs partition of logs default",
        "truncate all_logs",
        "alter table logs detach partition all_logs",
        `alter table issues disable trigger user; delete from issues where id = 1;
        alter table issues enable trigger user; select freshet_watch('issues')`,
      ]
    ) assert.ok(await survives(db, migration), migration);
    const routine =
      "create temp table scratch (id integer); analyze; create index on issues (title)";
    assert.equal(await survives(db, routine), false);
  },

  async "a migration while no server runs is announced by the next"(db) {
    const { auto, tagsOf } = await setUp(db);
    const tags = await tagsOf("table issues");
    await auto.close();
    await db.sql("alter table issues add n integer");
    await db.start();
    assert.ok(hits(await db.sent(), tags));
  },

  async "a server that notices a migration late invalidates what it gave meanwhile"(db) {
    const late = await setUp(db, "create view shown as table issues", { pollInterval: 60_000 });
    await late.tagsOf("table shown");
    await db.sql("drop view shown; create view shown as table projects");
    await db.start({ pollInterval: 60_000 });
    await db.sent();
    const wrong = await late.tagsOf("table shown");
    await late.auto.close();
    assert.ok(hits(await db.sent(), wrong));
  },

  async "writes go on, and are announced, after a key is renamed or retyped"(db) {
    await db.sql(ISSUES);
    for (
      const [migration, column] of [
        ["alter table issues alter project_id type bigint", "project_id"],
        ["alter table issues rename project_id to board_id", "board_id"],
        ["alter table issues rename to tasks; create view issues as table tasks", "board_id"],
      ]
    ) {
      await db.sql("update issues set title = '' where id = 9");
      await db.sql(migration);
      const { tagsOf } = await db.start();
      for (const name of ["id", column]) {
        const tags = await tagsOf(`select * from issues where ${name} = 1`);
        assert.ok(await reaches(db, "update issues set title = '' where id = 1", tags), migration);
      }
    }
  },

  async "plans in an unknown form give table tags, or stop the start"(db) {
    await db.sql(`${ISSUES} alter function freshet_explain rename to real_explain`);
    const warnings = captured(db, "warn");
    const rewrite = (from, to) =>
      db.sql(`create or replace function freshet_explain(text) returns text language sql
        as $f$ select replace(real_explain($1), '${from}', '${to}') $f$`);
    // Such a server would make `<>` look like a key's condition.
    await rewrite("<>", "=");
    const tags = await (await db.start()).tagsOf("select * from issues where id <> $1", [1]);
    assert.ok(await reaches(db, "delete from issues where id = 2", tags));
    assert.match(warnings.join(), /tags whole tables/);
    await rewrite("Relation Name", "Table");
    await assert.rejects(db.start(), /plans must name the tables that they scan/);
  },
};
