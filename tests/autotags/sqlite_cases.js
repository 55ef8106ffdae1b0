// Automatic tags on SQLite. `Database` is one driver's class, and `test` registers a case.
import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { until } from "../support/until.js";
import { hits, seeded } from "./tags.js";

const SCHEMA = `
  create table issues (id integer primary key, project integer, title text);
  create index by_project on issues (project);
  create table labels (
    issue integer references issues on delete cascade, name text, primary key (issue, name)
  ) without rowid;
  create table "a ""b', *" (id integer primary key autoincrement, n integer);
  create table totals (n integer);
  insert into totals values (0);
  create trigger count_labels after insert on labels begin update totals set n = n + 1; end;
  create view labelled as select issues.*, name from issues join labels on issue = id;
  create virtual table words using fts5 (text);
  insert into issues values (1, 1, 'First');`;
const ODD = `"a ""b', *"`;

const READS = [
  "select * from issues where id = ?",
  "select count(*), ? from issues",
  "select project from issues where project = ?",
  "select * from labelled where project = ?",
  "select id from issues where project = ? or id = 2",
  "select * from issues where id not in (select issue from labels where name = ?)",
  "select *, (select count(*) from labels where issue = id) from issues where id > ?",
  "with c as materialized (select * from labels) select * from c where issue = ?",
  "select id, sum(project) over (order by id) from issues where id <= ?",
  `select n from ${ODD} where id = ? union select n from totals`,
  "select * from words where words match 'w' || cast(? as integer)",
  "select seq, ? from sqlite_sequence",
  "select title from issues, json_each('[1,2]') where issues.id = value + ?",
];
const writesOf = (n) => [
  `insert into issues values (${n()}, ${n()}, 't${n()}') on conflict do update set title = 'u${n()}'`,
  `replace into issues values (${n()}, ${n()}, 't${n()}')`,
  `update or replace issues set project = ${n()} where id = ${n()}`,
  `delete from issues where id = ${n()}`,
  `insert or ignore into labels select id, ${n()} from issues`,
  "delete from labels",
  `insert into ${ODD} (n) values (${n()}); delete from ${ODD} where n = ${n()}`,
  `insert into words values ('w${n()}'); delete from words where text = 'w${n()}'`,
  `begin; delete from issues; rollback`,
];

export function sqliteCases(test, Database, { sqliteTags }) {
  function check(name, work) {
    test(name, async () => {
      const folder = mkdtempSync(join(tmpdir(), "freshet-sqlite-"));
      const [db, other] = [1, 2].map(() => new Database(join(folder, "test.sqlite")));
      for (const each of [db, other]) {
        each.exec("pragma synchronous = off; pragma foreign_keys = on");
      }
      db.exec(SCHEMA);
      const heard = [];
      const hub = { invalidate: (tags) => Promise.resolve(void heard.push(...tags)) };
      const autos = [];
      function start(options) {
        const auto = sqliteTags(db, hub, { pollInterval: 60_000, ...options });
        autos.push(auto);
        const write = auto.handler(() => new Response());
        return {
          auto,
          tagsOf: async (sql, ...values) =>
            (await auto.track(() => db.prepare(sql).all(...values))).tags,
          /** What was invalidated since the last call. The end of a write's request takes a look. */
          sent: () =>
            write(new Request("http://localhost", { method: "POST" })).then(() => heard.splice(0)),
        };
      }
      try {
        await work({ db, other, start, heard });
      } finally {
        for (const auto of autos) await auto.close();
        for (const each of [db, other]) each.close();
        rmSync(folder, { recursive: true });
      }
    });
  }

  check(
    "whenever a result changes, one of its tags is invalidated",
    async ({ db, other, start }) => {
      const { tagsOf, sent } = start();
      const random = seeded(1);
      const n = () => 1 + Math.floor(random() * 4);
      const reads = [];
      for (const sql of READS) {
        for (const value of [1, 2, 3]) {
          const statement = other.prepare(sql);
          const run = () => JSON.stringify(statement.all(value));
          reads.push({ sql, run, result: run(), tags: await tagsOf(sql, value) });
        }
      }
      await sent();
      let [changed, spared] = [0, 0];
      while (changed < 1000) {
        const writes = writesOf(n);
        const write = writes[Math.floor(random() * writes.length)];
        (random() < 0.5 ? db : other).exec(write);
        const tags = await sent();
        for (const read of reads) {
          const [before, isHit] = [read.result, hits(tags, read.tags)];
          read.result = read.run();
          assert.ok(isHit || read.result === before, `${write} changed ${read.sql}`);
          changed += read.result !== before;
          spared += !isHit;
        }
      }
      assert.ok(spared > changed);
    },
  );

  check("another connection's write is found with no request", async ({ other, start, heard }) => {
    const { tagsOf, sent } = start({ pollInterval: 5 });
    const [issues, totals] = [
      await tagsOf("select * from issues, json_each('[]')"),
      await tagsOf("select * from totals"),
    ];
    await sent();
    other.exec("update totals set n = 5");
    await until(() => hits(heard, totals));
    assert.equal(hits(heard, issues), false);
  });

  check("each way to run a statement is tracked, and gives what it gave", async ({ db, start }) => {
    const { auto, tagsOf } = start();
    const sql = "select title from issues where id = ?";
    const statement = db.prepare(sql);
    const ways = [
      () => statement.get(1),
      () => [...statement.iterate(1)],
      statement.values && (() => statement.values(1)),
      statement.pluck && (() => db.prepare(sql).raw().bind(1).all()),
      db.query && (() => db.query(sql).all(1)),
      db.createTagStore &&
      (() => db.createTagStore().all`select title from issues where id = ${1}`),
      () => db.prepare("update issues set project = 2 where id = ? returning title").all(1),
    ];
    for (const way of ways.filter(Boolean)) {
      const { value, tags } = await auto.track(way);
      assert.match(JSON.stringify(value), /First/);
      assert.deepEqual(tags, await tagsOf(sql, 1), `${way}`);
    }
    const { changes, lastInsertRowid } = db.prepare("insert into issues (id) values (?)").run(7);
    assert.deepEqual([changes, lastInsertRowid], [1, 7]);
  });

  check(
    "a change is announced after its commit, or its rollback if it was read",
    async ({ db, start }) => {
      const { tagsOf, sent } = start();
      const tags = await tagsOf("select * from issues");
      for (const end of ["commit", "rollback"]) {
        await sent();
        db.exec("begin; update issues set project = project + 1");
        await tagsOf("select * from issues");
        assert.deepEqual(await sent(), []);
        db.exec(end);
        assert.ok(hits(await sent(), tags), end);
      }
    },
  );

  check("migrations need no restart", async ({ other, start }) => {
    const { tagsOf, sent } = start();
    for (
      const migration of [
        "create table notes (n)",
        "alter table notes rename to old_notes; create table notes (n)",
        "drop table notes; vacuum; alter table old_notes rename to notes",
        "drop table freshet_changes",
      ]
    ) {
      const before = await tagsOf("select * from issues");
      await sent();
      other.exec(migration);
      assert.ok(hits(await sent(), before), migration);
      const tags = await tagsOf("select * from notes");
      other.exec("select * from notes; insert into notes values (1)");
      const changed = await sent();
      assert.deepEqual([hits(changed, tags), hits(changed, before)], [true, false], migration);
    }
  });

  check("a write while no server ran is announced by the next", async ({ other, start, heard }) => {
    const { auto, tagsOf } = start();
    const tags = await tagsOf("select * from issues");
    await auto.close();
    heard.length = 0;
    other.exec("delete from issues");
    start();
    assert.ok(hits(heard, tags));
  });

  check("a table outside the main database fails a read, unless ignored", async ({ db, start }) => {
    db.exec(
      "attach ':memory:' as extra; create table extra.logs (n); create temp table scratch (n)",
    );
    const { tagsOf } = start({ ignore: ["scratch", "totals"] });
    await assert.rejects(tagsOf("select * from logs"), /extra\.logs is outside.*ignore.*untracked/);
    await assert.rejects(tagsOf("select nothing_at_all from issues"), /no such column/);
    assert.deepEqual(await tagsOf("select * from scratch, totals"), ["db-schema"]);
  });

  check(
    "a write's response names what changed, and a GET that writes is warned of",
    async ({ db, start }) => {
      const { auto } = start();
      const handle = auto.handler(() => {
        db.prepare("update totals set n = n + 1").run();
        return Response.json(db.prepare("select * from totals").all());
      });
      const { headers } = await handle(new Request("http://localhost/", { method: "POST" }));
      assert.equal(headers.get("cache-group-invalidation"), '"db", "db.totals"');
      const { warn } = console;
      let warning;
      console.warn = (message) => warning = message;
      await handle(new Request("http://localhost/")).finally(() => console.warn = warn);
      assert.match(warning, /reads and writes totals/);
    },
  );
}
