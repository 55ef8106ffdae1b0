// Recipes of docs/redis.md and docs/postgres.md, as they are printed. tests/backplanes runs the rest.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { after, before, describe, test } from "node:test";
import { promisify } from "node:util";
import { hears, setUp, startCluster, tagsOf } from "../backplanes/postgres/database.js";
import { listen } from "../hub/listen.js";
import { joined, recovery } from "../support/backplanes.js";
import { blockWith } from "../support/manual.js";
import { root, scratch } from "../support/packaging.js";
import { runTool, withPostgres } from "../support/postgres.js";
import { program } from "../support/programs.js";
import { freePort, startRedis, withRedis } from "../support/redis.js";
import { until } from "../support/until.js";
import { startBlock, untilListening } from "./program.js";

const django = program("django");
const shell = (script, options) => promisify(execFile)("sh", ["-ec", script], options);

test("redis.md: the set-up hears redis-cli, and outlives a restart", withRedis, async (t) => {
  const redis = await startRedis();
  t.after(redis.close);
  const block = await startBlock(t, "redis.md", "redisBackplane(redis)", {
    addresses: { "redis://127.0.0.1:6379": redis.url },
    after: `const seen = [];
      hub.addConnection({ writeSSE: ({ data }) => seen.push(data) }, { channels: ["user:7"] });`,
  });
  const stream = await listen(t, block.url);
  await recovery(stream);
  const command = blockWith("redis.md", "redis-cli XADD freshet:events");
  await shell(command.replace("redis-cli", `redis-cli -p ${redis.port}`));
  await until(async () => (await block.evaluate("seen")).includes(`["inbox"]`));
  await redis.kill();
  await redis.start();
  await recovery(stream);
  assert.deepEqual(tagsOf(stream), []);
});

describe("postgres.md", { skip: withPostgres.skip, concurrency: 2 }, () => {
  let cluster;
  before(async () => cluster = await startCluster());
  after(() => cluster.close());

  test("the set-up outlives the database dropping its sessions", async (t) => {
    const db = await setUp(t, "direct", cluster);
    await db.query("drop schema public cascade");
    const addresses = { "postgres://localhost/app": db.url };
    const block = await startBlock(t, "postgres.md", "postgres://localhost/app", { addresses });
    const stream = await listen(t, block.url);
    await recovery(stream);
    // Leaves an idle connection in the pool.
    await block.evaluate(`pool.query("select").then(() => {})`);
    await db.query(`select pg_terminate_backend(pid) from pg_stat_activity
      where datname = current_database() and pid <> pg_backend_pid()`);
    await until(() => block.evaluate("hub.stats.outages && hub.stats.reachable"));
    await db.invalidate(["a"]);
    await hears(stream, "a");
  });

  test("a transaction's invalidation reaches its channel", async (t) => {
    const db = await setUp(t, "direct", cluster);
    const stream = await joined((await db.node()).hub, "", { channels: ["user:7"] });
    await startBlock(t, "postgres.md", "declare const transaction", {
      listens: false,
      before: `import pg from "${import.meta.resolve("pg")}";
        const transaction = await new pg.Pool({ connectionString: "${db.url}" }).connect();
        await transaction.query("begin");`,
      after: `await transaction.query("commit");`,
    });
    await hears(stream, "inbox");
  });

  test("the saved SQL, Django and the hub's process work together", django, async (t) => {
    const db = await setUp(t, "direct", cluster);
    const folder = scratch();
    const write = (name, text) => writeFileSync(join(folder, name), text);
    const installed = join(folder, "node_modules/@freshet/freshet");
    mkdirSync(installed, { recursive: true });
    writeFileSync(join(installed, "package.json"), `{ "exports": { "./server": "./server.mts" } }`);
    symlinkSync(join(root, "server.ts"), join(installed, "server.mts"));
    const NODE_OPTIONS = `--import=${import.meta.resolve("tsx")}`;
    const save = blockWith("postgres.md", "> freshet.sql");
    await shell(save, { cwd: folder, env: { ...process.env, NODE_OPTIONS } });
    await db.query("drop schema public cascade");
    const sql = readFileSync(join(folder, "freshet.sql"));
    await runTool("psql", ["-X", "-v", "ON_ERROR_STOP=1", db.url], sql);
    await db.query("create table app_issue as select 7 as id, 'old' as title");

    mkdirSync(join(folder, "app"));
    write("app/__init__.py", "");
    write("app/views.py", blockWith("postgres.md", "from django.db"));
    write("app/models.py", DJANGO_MODELS);
    write("project.py", djangoProject(db));
    const port = await freePort();
    const flags = ["--noreload", "--settings=project", `--pythonpath=${folder}`];
    const app = spawn(django.path, ["runserver", ...flags, `127.0.0.1:${port}`], {
      stdio: "ignore",
    });
    const exited = once(app, "exit");
    db.defer(() => (app.kill("SIGKILL"), exited));
    await untilListening(port);

    const env = {
      DATABASE_URL: db.url,
      APP_URL: `http://127.0.0.1:${port}`,
      PORT: await freePort(),
    };
    const options = { runtime: "Node", env, listens: false };
    const hub = await startBlock(t, "postgres.md", "APP_URL", options);
    await untilListening(env.PORT);
    const events = `http://127.0.0.1:${env.PORT}/events`;
    for (const headers of [{}, { cookie: "user=3", "freshet-user": "4" }]) {
      assert.equal((await fetch(events, { headers })).status, 401);
    }
    const stream = await listen(t, events, { cookie: "user=3", "freshet-user": "3" });
    await recovery(stream);
    await db.invalidate(["inbox"], "user:3");
    const body = new URLSearchParams({ title: "new" });
    await fetch(`${env.APP_URL}/rename/7`, { method: "POST", body });
    await hears(stream, "issue:7");
    assert.deepEqual(tagsOf(stream), [["inbox"], ["issues", "issue:7"]]);
    const response = await fetch(`${env.APP_URL}/issue/7`);
    assert.equal(response.headers.get("cache-tags"), "issue:7");
    assert.deepEqual(await response.json(), { id: 7, title: "new" });
    hub.child.kill("SIGKILL");
  });
});

const DJANGO_MODELS = `
from django.db import models

class Issue(models.Model):
    title = models.TextField()
`;

/** Settings, routes, and a sign-in that believes the cookie. */
const djangoProject = ({ name, server }) => `
from types import SimpleNamespace

SECRET_KEY = "test"
ALLOWED_HOSTS = ["127.0.0.1"]
INSTALLED_APPS = ["app"]
ROOT_URLCONF = "project"
MIDDLEWARE = ["project.sign_in"]
DATABASES = {"default": {
    "ENGINE": "django.db.backends.postgresql",
    "HOST": "127.0.0.1", "PORT": ${server.port}, "NAME": "${name}", "USER": "postgres",
}}

def sign_in(respond):
    def middleware(request):
        id = request.COOKIES.get("user")
        request.user = SimpleNamespace(id=id, is_authenticated=bool(id))
        return respond(request)
    return middleware

def __getattr__(name):
    if name != "urlpatterns":
        raise AttributeError(name)
    from django.urls import path
    from app import views
    return [
        path("issue/<int:id>", views.issue),
        path("rename/<int:id>", views.rename),
        path("channels", views.channels),
    ]
`;
