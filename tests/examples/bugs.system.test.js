import assert from "node:assert/strict";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { test } from "node:test";
import { createClient } from "../../mod.ts";
import { example } from "../support/example.js";
import { startRedis, withRedis } from "../support/redis.js";
import { until } from "../support/until.js";

const options = { timeout: 60_000 };

test("the example's API", options, async (t) => {
  const app = await example(t, { BUGS_SEED: "1" }).start();
  const before = await app.call("GET", "/api/issues/1");
  const changesNothing = async () => {
    assert.deepEqual(await app.call("GET", "/api/issues/1"), before);
    assert.equal((await app.call("GET", "/api/issues")).body.length, 1);
  };

  await t.test("answers bad input with a 400 that names the field", async () => {
    for (
      const [method, path, body, field] of [
        ["POST", "", {}, "title"],
        ["POST", "", { title: " \n" }, "title"],
        ["POST", "", { title: 7 }, "title"],
        ["POST", "", { title: "a\0b" }, "title"],
        ["POST", "", { title: "x".repeat(121) }, "title"],
        ["POST", "", { title: before.body.title }, "title"],
        ["POST", "", { title: "a", description: [] }, "description"],
        ["POST", "", { title: "a", labels: "bug" }, "labels"],
        ["POST", "", { title: "a", labels: ["bug", "nope"] }, "labels"],
        ["POST", "", null, undefined],
        ["POST", "", undefined, undefined],
        ["PATCH", "/1", { status: "done" }, "status"],
        ["PUT", "/1/labels/nope", undefined, "label"],
        ["POST", "/1/comments", { text: "" }, "text"],
      ]
    ) {
      const answer = await app.call(method, `/api/issues${path}`, body);
      assert.deepEqual([answer.status, answer.body.field], [400, field], JSON.stringify(body));
      assert.ok(answer.body.message.includes(field ?? "JSON"));
    }
    await changesNothing();
  });

  await t.test("refuses unknown addresses and methods, and oversized bodies", async () => {
    assert.equal((await app.call("GET", "/api/issues/2")).status, 404);
    assert.equal((await app.call("POST", "/api/issues/2/comments", { text: "a" })).status, 404);
    assert.equal((await app.call("GET", "/api/nothing")).status, 404);
    assert.equal((await app.call("DELETE", "/api/issues")).status, 405);
    assert.equal((await app.call("POST", "/api/issues", { title: "x".repeat(1e5) })).status, 413);
    await changesNothing();
  });

  await t.test("refuses writes from other sites, and other host names", async () => {
    for (const origin of ["http://127.0.0.1:1", "null"]) {
      assert.equal((await app.call("POST", "/api/issues", { title: "a" }, { origin })).status, 403);
    }
    const response = await new Promise((resolve) =>
      get(`${app.url}/api/issues`, { headers: { host: "rebound.test" } }, resolve)
    );
    assert.equal(response.resume().statusCode, 403);
    await changesNothing();
  });

  await t.test("answers HEAD as it does GET", async () => {
    for (const path of ["issues", "issues/1", "issues/2", "search", "search?sort=no", "events"]) {
      const ask = async (method) => {
        const init = { method, headers: { "demo-refuse": "true" } };
        const { status, headers, body } = await fetch(`${app.url}/api/${path}`, init);
        await body?.cancel();
        return [status, ...["content-type", "etag", "cache-tags"].map((name) => headers.get(name))];
      };
      assert.deepEqual(await ask("HEAD"), await ask("GET"), path);
    }
    const { headers } = await fetch(`${app.url}/api/issues`, { method: "DELETE" });
    assert.equal(headers.get("allow"), "GET, POST, HEAD");
  });

  await t.test("undoes a write whose key cannot be stored", async () => {
    app.sql(`CREATE TRIGGER no_keys BEFORE INSERT ON idempotency_keys
      BEGIN SELECT raise(ABORT, 'The disk is full'); END`);
    const { status } = await fetch(`${app.url}/api/issues`, {
      method: "POST",
      headers: { "idempotency-key": "a" },
      body: JSON.stringify({ title: "Half done" }),
    });
    assert.equal(status, 500);
    await changesNothing();
    app.sql("DROP TRIGGER no_keys");
  });

  await t.test("keeps text as it was sent, and a repeated comment once", async () => {
    const title = `'); DROP TABLE issues; -- <b>"é"</b> 🐛`;
    const { status, body } = await app.call("POST", "/api/issues", { title, labels: ["docs"] });
    assert.deepEqual([status, body.title, body.labels], [201, title, ["docs"]]);
    const comment = () => app.call("POST", "/api/issues/2/comments", { id: "c", text: title });
    await comment();
    assert.deepEqual((await comment()).body.comments.map(({ text }) => text), [title]);
  });

  await t.test("explains a port that is taken or is no number", async (t) => {
    await assert.rejects(example(t, { PORT: new URL(app.url).port }).start(), /1: .* Set PORT/s);
    await assert.rejects(example(t, { PORT: "80a" }).start(), /PORT must be .* received 80a/);
  });

  await t.test("leaves a database of a later format untouched", async () => {
    await app.kill();
    // SQLite's header holds `user_version` at byte 60.
    const bytes = readFileSync(app.database);
    assert.equal(bytes.readUInt32BE(60), 2);
    bytes.writeUInt32BE(99, 60);
    writeFileSync(app.database, bytes);
    await assert.rejects(app.start(), /has format 99, and this release reads up to 2/);
    assert.ok(readFileSync(app.database).equals(bytes));
  });
});

test("the example's search", options, async (t) => {
  const app = await example(t, { BUGS_SEED: "400" }).start();
  const { body: added } = await app.call("POST", "/api/issues", { title: `a "Café" OR <b>` });
  const { body: issues } = await app.call("GET", "/api/issues");
  const newest = issues.toReversed();
  async function search(terms) {
    const found = [];
    for (let url = `/api/search?${new URLSearchParams(terms)}`; url;) {
      const { status, body } = await app.call("GET", url);
      assert.equal(status, 200, url);
      assert.ok(body.next ? body.issues.length === 50 : body.issues.length <= 50);
      found.push(...body.issues);
      url = body.next;
    }
    return found;
  }

  await t.test("gives every issue once, in each order", async () => {
    const by = (field) => newest.toSorted((a, b) => b[field] - a[field]);
    const byTitle = (a, b) => a.title.toLowerCase() < b.title.toLowerCase() ? -1 : 1;
    assert.deepEqual(await search({}), newest);
    assert.deepEqual(await search({ sort: "updated" }), by("updatedAt"));
    assert.deepEqual(await search({ sort: "comments" }), by("commentCount"));
    assert.deepEqual(await search({ sort: "title" }), issues.toSorted(byTitle));
  });

  await t.test("keeps to its terms on every page", async () => {
    const built = newest.filter(({ title, status }) => /build/.test(title) && status === "open");
    assert.ok(built.length > 100);
    assert.deepEqual(await search({ text: "BUIL", status: "open" }), built);
    const docs = newest.filter(({ labels }) => labels.includes("docs"));
    assert.deepEqual(await search({ label: "docs" }), docs);
  });

  await t.test("takes its text as words, whatever they are", async () => {
    for (const text of ["cafe", "CAFÉ or", `"Café`, "<b> caf*", `#${added.id}`]) {
      assert.deepEqual((await search({ text })).map(({ id }) => id), [added.id], text);
    }
    for (const text of [`"`, "NEAR(", "title:sync", "sync OR editor", "'; --"]) {
      assert.deepEqual(await search({ text }), [], text);
    }
  });

  await t.test("answers a bad term with a 400 that names it", async () => {
    const cursors = ["after=7", "after=[", "after=[{},1]", "after=[1]"];
    const texts = ["text=%00", `text=${"x".repeat(201)}`];
    for (const query of ["sort=id", "status=done", "label=nope", ...texts, ...cursors]) {
      const { status, body } = await app.call("GET", `/api/search?${query}`);
      assert.deepEqual([status, body.field], [400, query.split("=")[0]], query);
    }
  });
});

test("a database of release d352d65 opens whole, and then keeps keys", options, async (t) => {
  // That release's server made the database, and gave these answers from it.
  const sample = (type) => new URL(`format_1.${type}`, import.meta.url);
  const answers = JSON.parse(readFileSync(sample("json"), "utf8"));
  const app = example(t);
  copyFileSync(sample("db"), app.database);
  await app.start();
  for (const [path, body] of Object.entries(answers)) {
    assert.deepEqual(await app.call("GET", path), { status: 200, body });
  }
  const { body: page } = await app.call("GET", "/api/search?text=remind&sort=comments");
  assert.deepEqual(page.issues.map(({ id, commentCount }) => [id, commentCount]), [[3, 2]]);

  const headers = { "idempotency-key": `"first"` };
  const comment = (text) => app.call("POST", "/api/issues/3/comments", { text }, headers);
  const first = await comment("Once");
  assert.deepEqual([first.status, first.body.commentCount], [201, 3]);
  await app.kill();
  await app.start();
  assert.deepEqual(await comment("Once"), first);
  assert.equal((await comment("Another")).status, 422);
  assert.deepEqual((await app.call("GET", "/api/issues/3")).body, first.body);
});

test("a database of release 2c87a84 opens whole, with its keys", options, async (t) => {
  // That release's server made the database, carried out `write`, and gave these answers.
  const sample = (type) => new URL(`format_2.${type}`, import.meta.url);
  const { answers, write } = JSON.parse(readFileSync(sample("json"), "utf8"));
  const app = example(t);
  copyFileSync(sample("db"), app.database);
  await app.start();
  assert.deepEqual(await app.call("POST", write.path, write.body, write.headers), write.answer);
  assert.equal((await app.call("POST", write.path, { text: "Other" }, write.headers)).status, 422);
  for (const [path, body] of Object.entries(answers)) {
    assert.deepEqual(await app.call("GET", path), { status: 200, body });
  }
});

test("with REDIS_URL, a write to one process reaches another's clients", withRedis, async (t) => {
  const redis = await startRedis();
  t.after(() => redis.close());
  const first = example(t, { REDIS_URL: redis.url });
  const second = example(t, { REDIS_URL: redis.url, BUGS_DB: first.database });
  await Promise.all([first.start(), second.start()]);

  const client = createClient({ baseUrl: second.url });
  t.after(() => client.close());
  const connection = await client.connect("/api/events");
  await new Promise((resolve) => connection.on("reset", resolve));
  let issues;
  client.fetch("/api/issues").json().observe((value) => issues = value);
  const { length } = await until(() => issues);
  await first.call("POST", "/api/issues", { title: "Across processes" });
  assert.equal((await until(() => issues[length])).title, "Across processes");
});
