import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import process from "node:process";
import { after, before, describe, test } from "node:test";
import pg from "pg";
import { CacheHub, postgresBackplane, postgresSchema } from "../../server.ts";
import { headOf, join, listen } from "../hub/listen.js";
import { joined, recovery } from "../support/backplanes.js";
import { blockWith, moduleWith } from "../support/manual.js";
import { queryAt, runTool, startPostgres, urlOf, withPostgres } from "../support/postgres.js";
import { freePort } from "../support/redis.js";
import { serve } from "../support/serve.js";
import { until } from "../support/until.js";
import { hears, ROUTES, setUp, startCluster, tagsOf } from "./postgres/database.js";
import { SHARED_CASES } from "./shared_cases.js";

const ISSUES = "create table issues (id serial primary key, title text not null)";
const invalidateMany = (count) =>
  `select freshet_invalidate(array['n' || n]) from generate_series(1, ${count}) as n`;
const psql = (url, script) => runTool("psql", ["-X", "-v", "ON_ERROR_STOP=1", url], script);

async function assertDoesNotResume(hub, cursor) {
  assert.deepEqual((await joined(hub, cursor)).story(), ["reset"]);
}

const TRANSACTIONS = {
  async "each commit is heard in its turn, and what rolls back never is"({ node, begin }) {
    const stream = await joined((await node()).hub);
    const [slow, undone, quick] = [await begin(), await begin(), await begin()];
    await slow.invalidate(["slow"]);
    await undone.invalidate(["undone"]);
    await quick.invalidate(["a", "b"]);
    await quick.query("savepoint s; select freshet_invalidate('{undone}'); rollback to s");
    await quick.invalidate(["a"]);
    await quick.invalidate(["a"]);
    await quick.query("commit");
    await until(() => tagsOf(stream).length === 3);
    await undone.query("rollback");
    await slow.query("commit");
    await hears(stream, "slow");
    assert.deepEqual(tagsOf(stream), [["a", "b"], ["a"], ["a"], ["slow"]]);
  },

  async "racing writers and relays give every hub each commit once, in one order"(db) {
    // A relay that took this default would not see what the one before it wrote.
    await db.query(`alter database ${db.name} set default_transaction_isolation = serializable`);
    const nodes = await Promise.all([1, 2, 3].map(() => db.node({ pollInterval: 1 })));
    const streams = await Promise.all(nodes.map(({ hub }) => joined(hub)));
    const committed = [];
    await Promise.all([0, 1, 2].map(async (index) => {
      const writer = await db.connect();
      for (let n = 0; n < 60; n++) {
        await writer.query("begin");
        await writer.invalidate([`${index}.${n}`]);
        await nodes[index].hub.invalidate([`hub ${index}.${n}`]);
        await writer.query(n % 3 ? "commit" : "rollback");
        committed.push(`hub ${index}.${n}`, ...n % 3 ? [`${index}.${n}`] : []);
      }
    }));
    await db.invalidate(["end"]);
    await Promise.all(streams.map((stream) => hears(stream, "end")));
    const [a, b, c] = streams.map(({ events }) => events.filter((e) => e.event === "invalidate"));
    assert.deepEqual([b, c], [a, a]);
    assert.deepEqual(tagsOf(streams[0]).flat().sort(), [...committed, "end"].sort());
    assert.deepEqual(nodes.flatMap(({ errors }) => errors), []);
  },

  async "a client resumes on a later hub, with its own channels only"({ node, invalidate }) {
    const first = await node();
    const cursor = await headOf(first.hub);
    await first.hub.close();
    await invalidate(["ann's"], "ann");
    await invalidate(["bob's"], "bob");
    await invalidate(["all"]);
    const stream = await joined((await node()).hub, cursor, { channels: ["ann"] });
    assert.deepEqual(stream.story(), [`invalidate ["ann's"]`, `invalidate ["all"]`, "resumed"]);
  },

  async "a hub that is behind a client's cursor catches up before its verdict"({ node }) {
    const [fast, slow] = [await node(), await node()];
    const first = await joined(fast.hub);
    slow.link.freeze();
    await fast.hub.invalidate(["a"]);
    const second = join(slow.hub, (await first.next("invalidate")).id);
    slow.link.thaw();
    await second.verdict();
    assert.deepEqual(second.story(), ["resumed"]);
  },

  async "tags, channels and data stay text"({ node, invalidate }) {
    const text = `'); drop table freshet_log; -- $$ "a,b" {\\} \\u0000 %s é😀`;
    const { hub } = await node();
    const stream = await joined(hub, undefined, { channels: [text, "\0\ud800"] });
    await invalidate([text, "NULL", "a\nb"], text);
    await hub.invalidate([text, "\0"], { to: text });
    await hub.broadcast("note", `${text}\0`, { to: "\0\ud800" });
    assert.equal((await stream.next("note")).data, `${text}\0`);
    assert.deepEqual(tagsOf(stream), [[text, "NULL", "a\nb"], [text, "\0"]]);
  },

  async "a closed hub gives its connection back, and still publishes"({ node }) {
    const [closing, other] = [await node(), await node()];
    const stream = await joined(other.hub);
    closing.hub.invalidate(["before"]);
    await closing.hub.close();
    await closing.hub.invalidate(["after"]);
    await hears(stream, "after");
    assert.deepEqual(tagsOf(stream), [["before"], ["after"]]);
    await until(() => closing.pool.totalCount === 0);
    assert.deepEqual(closing.errors, []);
  },
};

const BOUNDS = {
  async "the log keeps maxLength events, and a hub behind it resets"(db) {
    await db.query(postgresSchema({ maxLength: 20 }));
    const [steady, behind] = [await db.node(), await db.node()];
    const [near, far] = [await joined(steady.hub), await joined(behind.hub)];
    behind.link.cut();
    for (let round = 1; round <= 5; round++) {
      await db.query(invalidateMany(10));
      await until(() => tagsOf(near).length === round * 10);
    }
    assert.deepEqual([await db.count("freshet_log"), await db.count("freshet_outbox")], [20, 0]);
    behind.link.mend();
    await recovery(far);
    await assertDoesNotResume(behind.hub, far.cursor);
  },

  async "a transaction with more events than the log keeps is one reset"(db) {
    const stream = await joined((await db.node()).hub);
    await db.query(invalidateMany(25_000));
    await recovery(stream);
    await db.invalidate(["next"]);
    await hears(stream, "next");
    assert.deepEqual(tagsOf(stream), [["next"]]);
  },

  async "with no hub, writers of every isolation level keep the outbox short"(db) {
    await db.query(postgresSchema({ maxLength: 20 }));
    const first = await db.node();
    const cursor = await headOf(first.hub);
    await first.hub.close();
    const writers = await Promise.all([1, 2, 3].map(() => db.connect()));
    for (const level of ["read committed", "repeatable read", "serializable"]) {
      // Two serializable writers that trim at the same moment may cost one of them a retry.
      await Promise.all(
        writers.slice(level === "serializable" ? 2 : 0).map(async (writer) => {
          for (let n = 0; n < 150; n++) {
            await writer.query(`begin isolation level ${level}; ${invalidateMany(1)}; commit`);
          }
        }),
      );
      const rows = await db.count("freshet_outbox");
      assert.ok(rows < 100, `${rows} rows under ${level}`);
    }
    await assertDoesNotResume((await db.node()).hub, cursor);
  },

  async "a writer that trims and stays open holds up neither writers nor clients"(db) {
    await db.query(postgresSchema({ maxLength: 20 }));
    const first = await db.node();
    const cursor = await headOf(first.hub);
    await first.hub.close();
    await db.query(invalidateMany(50));
    const [stuck, stale] = [await db.begin(), await db.begin("repeatable read")];
    await stale.query("select");
    await stuck.query(invalidateMany(25));
    assert.ok((await stuck.query("select from freshet_outbox")).length < 50, "It has trimmed");
    for (let round = 0; round < 5; round++) await db.query(invalidateMany(25));

    const { hub, errors } = await db.node();
    const stream = await joined(hub, cursor);
    assert.deepEqual(stream.story(), ["reset"]);
    await db.invalidate(["live"]);
    await hears(stream, "live");
    await stuck.query("rollback");
    await until(async () => await db.count("freshet_outbox") === 0);
    // This one trims too, and the rows of its snapshot are gone.
    await stale.query(`${invalidateMany(25)}; commit`);
    assert.deepEqual(errors, []);
  },
};

const OUTAGES = {
  async "after a dropped link, clients on both sides get the gap"({ node, invalidate }) {
    const [steady, shaky] = [await node(), await node()];
    const streams = [await joined(steady.hub), await joined(shaky.hub)];
    await invalidate(["missed"]);
    shaky.link.cut();
    await until(() => shaky.errors.length);
    await shaky.hub.invalidate(["held"]);
    shaky.link.mend();
    for (const stream of streams) {
      await hears(stream, "held");
      assert.deepEqual(tagsOf(stream), [["missed"], ["held"]]);
    }
    assert.equal(shaky.errors.length, 1);
    assert.match(shaky.errors[0].message, /^Cannot use PostgreSQL, and will keep trying: ./);
  },

  async "a hub out of reach takes back its cursors, and resets on its return"({ node }) {
    const { hub, link } = await node();
    const stream = await joined(hub);
    link.cut();
    assert.equal((await stream.next("reset")).id, "");
    link.mend();
    await recovery(stream);
  },

  async "a link that goes silent is replaced"({ node, invalidate }) {
    const { hub, link, errors } = await node();
    const stream = await joined(hub);
    link.freeze();
    await invalidate(["a"]);
    await until(() => errors.length);
    await hears(stream, "a");
    assert.match(errors[0].message, /No answer/);
  },

  async "a relay that cannot get its lock ends trust, and loses nothing"(db) {
    const { hub, errors } = await db.node();
    const stream = await joined(hub);
    const blocker = await db.begin();
    await blocker.query("select freshet_invalidate('{own}'); select freshet_relay()");
    await db.invalidate(["a"]);
    assert.equal((await stream.next("reset")).id, "");
    assert.match(errors[0].message, /lock timeout/);
    await blocker.query("rollback");
    await recovery(stream);
    assert.deepEqual((await joined(hub, stream.cursor)).story(), [`invalidate ["a"]`, "resumed"]);
  },

  async "a restore resets every client once the data is back, whatever its cursor"(db) {
    const [running, away] = [await db.node(), await db.node()];
    const streams = [await joined(running.hub), await joined(away.hub)];
    const dump = await runTool("pg_dump", ["--clean", db.directUrl]);
    // To this hub, the restored log will end just where it left off.
    away.link.cut();
    await db.invalidate(["forgotten"]);
    const forgotten = await streams[0].next("invalidate");

    const indexes = dump.search(/^ALTER TABLE ONLY \S+\s+ADD CONSTRAINT/m);
    const withoutGuards = (part) => part.replace(/^\\(un)?restrict .*/gm, "");
    await psql(db.directUrl, withoutGuards(dump.slice(0, indexes)));
    assert.equal((await streams[0].next("reset")).id, "");
    await psql(db.directUrl, withoutGuards(dump.slice(indexes)));
    away.link.mend();
    for (const stream of streams) await recovery(stream);

    await db.invalidate(["next"]);
    for (const stream of streams) await hears(stream, "next");
    for (const cursor of [streams[0].cursor, forgotten.id]) {
      await assertDoesNotResume(away.hub, cursor);
    }
  },

  async "a restore in one transaction, or an emptied log, resets"(db) {
    const { hub } = await db.node();
    const stream = await joined(hub);
    const dump = await runTool("pg_dump", ["--clean", db.directUrl]);
    for (const script of [`begin;\n${dump}\ncommit;`, "delete from freshet_log"]) {
      const cursor = await headOf(hub);
      await psql(db.directUrl, script);
      assert.notEqual((await recovery(stream)).id, cursor);
      await assertDoesNotResume(hub, cursor);
    }
  },
};

const MANUAL = {
  async "the manual's trigger speaks for psql"({ node, query, url }) {
    await query(`${ISSUES}; ${blockWith("postgres.md", "create trigger")}`);
    const stream = await joined((await node()).hub);
    await psql(
      url,
      `insert into issues values (7, 'a');
      ${blockWith("postgres.md", "Crash on start")}
      update issues set id = 8;
      delete from issues;`,
    );
    await until(() => tagsOf(stream).length === 5);
    const ids = tagsOf(stream).map((tags) => tags.join().replaceAll("issue:", ""));
    assert.deepEqual(ids, ["issues,7", "issues,7", "issues,7", "issues,8,7", "issues,8"]);
  },

  async "the manual's grants are all that other roles need"(db) {
    await db.query(postgresSchema({ maxLength: 2 }));
    const writer = await db.connect("writer");
    await assert.rejects(writer.invalidate(["a"]), /permission denied for function/);
    const { hub, errors } = await db.startHub({ user: "hub" });
    await until(() => errors.length);
    assert.match(errors[0].message, /needs .* freshet_publish, freshet_relay and freshet_read/);

    await db.query(blockWith("postgres.md", "grant execute"));
    await db.query(postgresSchema());
    await until(() => headOf(hub));
    const stream = await joined(hub);
    await writer.invalidate(["a"]);
    await hub.invalidate(["b"]);
    await hears(stream, "b");
    assert.deepEqual(tagsOf(stream), [["a"], ["b"]]);
    await assert.rejects(writer.query("select from freshet_log"), /permission denied/);
  },

  async "the manual's store applies a write once, on any number of servers"(db) {
    await db.query(`${ISSUES}; ${blockWith("postgres.md", "create table idempotency_keys")}`);
    const source = moduleWith("postgres.md", "addIssue")
      .replace("process.env.DATABASE_URL", encodeURIComponent(JSON.stringify(db.url)));
    const servers = await Promise.all([1, 2, 3].map((n) => import(`${source}//${n}`)));
    for (const { pool } of servers) {
      assert.equal(pool.listenerCount("error"), 1);
      db.defer(() => pool.end());
    }
    async function send(server, key, title, user = "ann") {
      const headers = { "idempotency-key": `"${key}"` };
      const init = { method: "POST", headers, body: JSON.stringify({ title }) };
      const response = await server.addIssue(new Request("http://127.0.0.1/issues", init), user);
      return { status: response.status, body: await response.json() };
    }
    const counts = () =>
      Promise.all(["issues", "idempotency_keys", "freshet_outbox"].map(db.count));

    // Each server finds the key unused, then waits here in its transaction.
    const gate = await db.begin();
    await gate.query("lock table issues");
    const racing = Promise.all(servers.map((server) => send(server, "a", "Ünïcode '")));
    const waiting = "pg_locks where not granted and relation = 'issues'::regclass and " +
      "database = (select oid from pg_database where datname = current_database())";
    await until(async () => await db.count(waiting) === 3);
    await gate.query("commit");
    const [first, ...others] = await racing;
    assert.deepEqual([first.status, first.body.title], [201, "Ünïcode '"]);
    assert.deepEqual([...others, await send(servers[0], "a", "Ünïcode '")], [first, first, first]);
    assert.equal((await send(servers[1], "a", "other")).status, 422);
    assert.deepEqual(await counts(), [1, 1, 1]);

    // A commit that fails takes the key with it.
    await db.query("alter table issues add unique (title) deferrable initially deferred");
    await assert.rejects(send(servers[0], "b", "Ünïcode '"), /duplicate key/);
    assert.deepEqual(await counts(), [1, 1, 1]);
    assert.equal((await send(servers[0], "b", "b")).status, 201);
    assert.equal((await send(servers[0], "b", "bob's", "bob")).status, 201);

    await db.query("update idempotency_keys set expires_at = now() where key = 'a'");
    await servers[0].deleteExpiredKeys();
    assert.deepEqual(await counts(), [3, 2, 3]);
  },
};

/** What PgBouncer has no bearing on. */
const DIRECT = {
  async "the manual's hub process asks the application who may hear what"(db, t) {
    const app = await serve(({ headers }) =>
      headers.get("cookie") === "session=7"
        ? Response.json({ user: "7", channels: ["user:7"] })
        : Response.redirect("http://127.0.0.1/login")
    );
    db.defer(app.close);
    const PORT = await freePort();
    const env = { ...process.env, DATABASE_URL: db.url, APP_URL: app.url, PORT };
    const program = `import(${JSON.stringify(moduleWith("postgres.md", "createServer"))})`;
    const child = spawn(process.execPath, ["--import=tsx", "-e", program], { env });
    db.defer(() => child.kill("SIGKILL"));
    const url = `http://127.0.0.1:${PORT}/events`;
    assert.equal((await until(() => fetch(url).catch(() => {}), 60_000)).status, 401);
    const stream = await listen(t, url, { cookie: "session=7" });
    await recovery(stream);
    await db.invalidate(["other"], "user:8");
    await db.invalidate(["inbox"], "user:7");
    assert.equal((await stream.next("invalidate")).data, `["inbox"]`);
    child.kill("SIGTERM");
    assert.deepEqual(await once(child, "exit"), [0, null]);
  },

  async "with notify, a commit wakes a hub long before its poll"({ node, query, invalidate }) {
    await query(postgresSchema({ notify: true }));
    const [{ hub }, other] = [await node({ pollInterval: 60_000 }), await node()];
    const stream = await joined(hub);
    await invalidate(["a"]);
    await hears(stream, "a");
    await other.hub.invalidate(["b"]);
    await hears(stream, "b");
  },

  async "a hub reads its own events, and page after page, without waiting for a poll"(db) {
    const { hub } = await db.node({ pollInterval: 60_000 });
    const stream = await joined(hub);
    await db.query(invalidateMany(2500));
    await hub.invalidate(["own"]);
    await hears(stream, "own");
    assert.equal(tagsOf(stream).length, 2501);
  },

  async "an old transaction that keeps deleted rows around does not slow the relay"(db) {
    await db.query(postgresSchema({ maxLength: 1000 }));
    const [old, relay] = [await db.begin("repeatable read"), await db.connect()];
    await old.invalidate(["old"]);
    async function pagesAfter(rounds) {
      for (let round = 0; round < rounds; round++) {
        await relay.query(invalidateMany(900));
        await relay.query("select freshet_relay()");
      }
      await relay.invalidate(["a"]);
      const [row] = await relay.query(
        "explain (analyze, buffers, format json) select freshet_relay()",
      );
      const [{ Plan }] = row["QUERY PLAN"];
      return Plan["Shared Hit Blocks"] + Plan["Shared Read Blocks"];
    }
    const [early, late] = [await pagesAfter(2), await pagesAfter(12)];
    assert.ok(late < 2 * early, `${early} pages, then ${late}`);
    const stream = await joined((await db.node()).hub);
    await old.query("commit");
    await hears(stream, "old");
  },

  async "a long list is split, and each part ends with its receipt"(db) {
    const { hub } = await db.node();
    const cursor = await headOf(hub);
    const tags = Array.from({ length: 3000 }, (_, n) => `${n}`.padEnd(1000, "x"));
    await db.invalidate([...tags, "freshet-receipt:1"], "ann");
    await db.invalidate(tags, "ann");
    await until(async () => await db.count("freshet_log") === 9);
    const events = (await db.query("select message::json from freshet_read(2, 100)"))
      .map(({ message }) => message);
    assert.ok(events.every(({ data, to }) => data.length <= 2 ** 20 && to === "ann"));
    const parts = events.map(({ data }) => JSON.parse(data));
    for (const part of parts.slice(0, 4)) assert.equal(part.pop(), "freshet-receipt:1");
    assert.deepEqual(parts.flat(), [...tags, ...tags]);
    await until(async () => await headOf(hub) !== cursor);
  },

  async "bad arguments fail the transaction with their cause"({ query, invalidate, count }) {
    for (const tags of [null, ["a", null], ["a", ""], [["a"], ["b"]]]) {
      await assert.rejects(invalidate(tags), /expected an array of non-empty strings, received/);
    }
    await assert.rejects(invalidate(["a"], ""), /channel must be a name, or null for everyone/);
    for (const rest of [[], ["freshet-receipt:1"]]) {
      await assert.rejects(invalidate(["x".repeat(2 ** 20), ...rest]), /at most 1048576 bytes/);
    }
    await query("select freshet_invalidate('{}')");
    assert.equal(await count("freshet_outbox"), 0);
  },

  async "a row that makes no sense invalidates everything, or resets"({ node, query }) {
    const stream = await joined((await node()).hub, undefined, { interests: ["post:*"] });
    await query("select freshet_publish($1)", ['{"event":"invalidate","data":"[oops"}']);
    await hears(stream, "*");
    for (const message of ["oops", "null", '{"event":"note","data":"private","to":7}']) {
      await query("select freshet_publish($1)", [message]);
      await recovery(stream);
    }
  },

  async "a missing schema is reported with what to run, and mends itself"(db) {
    const { hub, link, errors } = await db.startHub({ schema: "Live-1" });
    link.cut();
    await until(() => errors.length);
    await hub.invalidate(["held"]);
    link.mend();
    await until(() => errors.length === 2);
    assert.match(errors[1].message, /Run the SQL that postgresSchema\(\{ schema: "Live-1" \}\)/);

    await Promise.all([1, 2, 3].map(() => db.query(postgresSchema({ schema: "Live-1" }))));
    await until(() => headOf(hub));
    const stream = await joined(hub);
    await db.invalidate(["of another schema"]);
    await db.query(`select "Live-1".freshet_invalidate('{own}')`);
    await hears(stream, "own");
    assert.ok(!tagsOf(stream).flat().includes("of another schema"));
    assert.equal(await db.count(`"Live-1".freshet_log where message like '%held%'`), 1);
    assert.equal(errors.length, 2);
  },

  async "running the schema again waits for no writer, and keeps every cursor"(db) {
    const stream = await joined((await db.node()).hub);
    const writer = await db.begin();
    await writer.invalidate(["a"]);
    await psql(db.url, postgresSchema({ notify: true }));
    await writer.query("commit");
    await hears(stream, "a");
    assert.deepEqual(stream.story(), ["reset", `invalidate ["a"]`]);
  },

  async "connections that the database drops, idle or lent, do not end the process"(db) {
    const { hub, pool } = await db.node();
    const stream = await joined(hub);
    const [idle, lent] = [await pool.connect(), await pool.connect()];
    idle.release();
    const ended = [idle, lent].map((client) => new Promise((go) => client.on("end", go)));
    await db.query(`select pg_terminate_backend(pid) from pg_stat_activity
      where datname = current_database() and pid <> pg_backend_pid()`);
    await Promise.all(ended);
    await assert.rejects(lent.query("select").finally(() => lent.release()), /not queryable/);
    await db.invalidate(["a"]);
    await until(() => tagsOf(stream).length || stream.story().length > 2);
  },

  async "a connection that is dropped in the packet that opens it does not end the process"(db) {
    // Adds a fatal error to the first ReadyForQuery, as a server that is shutting down may.
    const fields = "SFATAL\0C57P01\0Mshutting down\0\0";
    const fatal = `E\0\0\0${String.fromCharCode(fields.length + 4)}${fields}`;
    const proxy = createServer((near) => {
      const far = connect(db.server.port, "127.0.0.1").on("error", () => {});
      near.on("error", () => {}).on("close", () => far.destroy()).pipe(far);
      far.setEncoding("latin1").on("data", (text) => {
        if (text.endsWith("Z\0\0\0\x05I")) near.end(text + fatal, "latin1");
        else near.write(text, "latin1");
      });
    }).listen(0, "127.0.0.1");
    await once(proxy, "listening");
    const pool = new pg.Pool({ connectionString: urlOf(proxy.address().port, db.name) });
    const hub = new CacheHub({ backplane: postgresBackplane(pool, { onError() {} }) });
    db.defer(() => hub.close().then(() => pool.end()).then(() => proxy.close()));
    await until(() => hub.stats.outages);
  },

  async "a pool that hubs have filled still answers the application, and says why it was slow"(db) {
    for (const max of [1, 2]) {
      const pool = new pg.Pool({ connectionString: db.url, max });
      const errors = [];
      const options = { pollInterval: 25, onError: (error) => errors.push(error) };
      const start = () => new CacheHub({ backplane: postgresBackplane(pool, options) });
      const hubs = Array.from({ length: max }, start);
      db.defer(() => Promise.all(hubs.map((hub) => hub.close())).then(() => pool.end()));
      // A pool of the hubs' own needs no more than this.
      const stream = await until(async () => await headOf(hubs[0]) && joined(hubs[0]));
      await hubs.at(-1).invalidate(["own"]);
      await hears(stream, "own");
      assert.deepEqual(errors, []);
      await pool.query("select freshet_invalidate('{a}')");
      assert.match(errors[0].message, RegExp(`pool with max: ${max} has none left.* Raise max`));
      await hears(stream, "a");
    }
  },

  async "after pg_restore --no-acl --no-owner, other roles are still denied"(db) {
    await db.invalidate(["private"], "ann");
    await db.query("select freshet_relay()");
    const archive = `${(await db.query("show data_directory"))[0].data_directory}/${db.name}.dump`;
    await runTool("pg_dump", ["--format=custom", "--file", archive, db.directUrl]);
    await runTool("pg_restore", ["--clean", "--no-acl", "--no-owner", "-d", db.directUrl, archive]);
    const [stranger, switched] = [await db.connect("writer"), await db.connect()];
    await switched.query("set role writer");
    const calls = ["read(null, 10)", "publish('{}')", "invalidate('{a}')", "relay()", "trim()"];
    for (const role of [stranger, switched]) {
      for (const call of calls) {
        await assert.rejects(role.query(`select freshet_${call}`), /denied: a restore has lost/);
      }
    }
    // The owner's hub works, and says what to do.
    const { hub, errors } = await db.node();
    await until(() => errors.length);
    assert.match(errors[0].message, /Every role .* freshet_read.* Run the SQL of postgresSchema/);

    await db.query(postgresSchema() + blockWith("postgres.md", "grant execute"));
    const stream = await joined(hub);
    await stranger.invalidate(["a"]);
    await hears(stream, "a");
    await assert.rejects(stranger.query("select freshet_read(null, 10)"), /denied for function/);
    const later = await db.node();
    await later.hub.invalidate(["b"]);
    await hears(await joined(later.hub, stream.cursor), "b");
    assert.deepEqual([errors.length, later.errors], [1, []]);
  },

  async "a grant to every role that was made on purpose holds"(db) {
    await db.query("grant execute on all functions in schema public to public");
    await (await db.connect("writer")).invalidate(["a"]);
    assert.equal(await db.count("freshet_outbox"), 1);
  },

  async "a pool that is ended before its hub does not hang"({ node }) {
    const { pool, errors } = await node();
    await pool.end();
    await until(() => errors.length);
    assert.match(errors[0].message, /pool was ended before the hub was closed/);
  },
};

/** Takes a whole cluster down and up, in each way that can take its data back. */
async function survivesItsServer(db) {
  const { hub, errors } = await db.node();
  const stream = await joined(hub);
  async function assertResetBy(trouble) {
    const cursor = await headOf(hub);
    await trouble();
    const run = cursor.split(".")[0];
    while ((await recovery(stream)).id.startsWith(run));
    await queryAt(db.directUrl, "select freshet_invalidate($1)", [[cursor]]);
    await hears(stream, cursor);
    await assertDoesNotResume(hub, cursor);
  }

  await assertResetBy(async () => {
    await db.server.stop();
    await db.server.start();
  });
  // The server process lives on, and recovers from its last flush.
  await assertResetBy(async () => {
    const sql = "select pid from pg_stat_activity where backend_type = 'walwriter'";
    process.kill((await queryAt(db.directUrl, sql))[0].pid, "SIGKILL");
  });

  const standby = await startPostgres({ copyOf: db.server });
  db.defer(standby.close);
  await db.invalidate(["never reached the standby"]);
  await hears(stream, "never reached the standby");
  await assertResetBy(async () => {
    await db.server.stop();
    // Whoever had the primary's address now finds the standby there.
    await standby.stop();
    standby.port = db.server.port;
    await standby.start();
    await until(() => errors.some(({ message }) => /must lead to the primary/.test(message)));
    await queryAt(db.directUrl, "select pg_promote()");
  });
}

// Most cases spend their time waiting for a hub's patience to run out, so they run side by side.
describe("postgresBackplane", { concurrency: 6, skip: withPostgres.skip }, () => {
  let cluster;
  before(async () => {
    cluster = await startCluster();
    await queryAt(urlOf(cluster.ports.direct), "create user writer; create user hub");
  });
  after(() => cluster.close());

  for (const [route, options] of Object.entries(ROUTES)) {
    const name = "a restart, a crash and a failover each reset every client";
    test(`${name} (${route})`, options, async (t) => survivesItsServer(await setUp(t, route)));
  }
  for (const [name, run] of Object.entries({ ...OUTAGES, ...TRANSACTIONS, ...BOUNDS, ...MANUAL })) {
    for (const [route, options] of Object.entries(ROUTES)) {
      test(`${name} (${route})`, options, async (t) => run(await setUp(t, route, cluster)));
    }
  }
  for (const [name, run] of Object.entries({ ...DIRECT, ...SHARED_CASES })) {
    test(name, withPostgres, async (t) => run(await setUp(t, "direct", cluster), t));
  }
});

test("postgresBackplane and postgresSchema refuse what they cannot work with", () => {
  const pool = new pg.Pool();
  assert.throws(() => postgresBackplane("postgres://ann:secret@127.0.0.1"), /received string$/);
  assert.throws(() => postgresBackplane(new pg.Client()), /Pool .* received a single client/);
  assert.throws(() => postgresBackplane(pool, "live"), /options must be an object/);
  assert.throws(() => postgresBackplane(pool, { pollInterval: 0 }), /pollInterval must be/);
  assert.throws(() => postgresBackplane(pool, { maxLength: 0 }), /maxLength must be/);
  assert.throws(() => new CacheHub({ backplane: pool }), /must be a Backplane/);
  for (const schema of ['a"; drop table issues; --', "a'b", "$$", "", "a".repeat(64), "a\n", 7]) {
    assert.throws(() => postgresSchema({ schema }), /schema must be 1 to 63/);
    assert.throws(() => postgresBackplane(pool, { schema }), /schema must be 1 to 63/);
  }
  assert.throws(() => postgresSchema("live"), /options must be an object/);
  assert.throws(() => postgresSchema({ maxLength: "1; drop" }), /maxLength must be/);
  assert.throws(() => postgresSchema({ notify: "false" }), /notify must be true or false/);
});
