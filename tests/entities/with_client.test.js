import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient, createOutbox } from "../../mod.ts";
import { optimistic, Repository } from "../../repository.ts";
import { CacheHub, tagged } from "../../server.ts";
import { clockedApi, json, realApi, validated } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { deferred, until } from "../support/until.js";
import { create, ids, record } from "./support.js";

const issue = (id, title) => ({ id, title });

/** A server of `state.issues` with a hub. A POST runs `state.write`. */
async function setup(t, issues) {
  const hub = new CacheHub();
  t.after(() => hub.close());
  const state = { issues };
  const api = await realApi(t, (request) => {
    const [, resource, id] = new URL(request.url).pathname.split("/");
    if (resource === "events") return hub.respond(request);
    if (request.method === "POST") return state.write();
    if (state.down) return new Response(null, { status: 500 });
    const body = id ? state.issues.find((issue) => issue.id === Number(id)) : state.issues;
    return tagged(request, Response.json(body), ["issues"]);
  });
  const repository = create();
  const storage = memoryStorage();
  const open = () => api.client({ storage, retry: 0 });
  const list = (client) => {
    const query = repository.listQuery("issues", {}, () => client.fetch("/issues").json());
    t.after(() => query.dispose());
    const seen = record(query.$records);
    const titles = (rows) => rows.map((row) => row.title).join();
    const reach = (expected) => until(() => titles(query.$records.value) === expected);
    return { query, seen, reach, history: () => seen.map(titles) };
  };
  /** Leaves the present issues in storage, as an earlier visit would. */
  const store = async () => {
    const client = open();
    await (await client.request("/issues")).json();
    await client.close();
  };
  return { hub, api, state, repository, open, list, store };
}

test("a list shows stored rows, then fresh ones, then each invalidation's", async (t) => {
  const { hub, api, state, open, list, store } = await setup(t, [issue(1, "a"), issue(2, "b")]);
  await store();
  state.issues = [issue(1, "a"), issue(2, "B")];
  const client = open();
  const fresh = api.hold();
  const { seen, reach, history } = list(client);
  await reach("a,b");
  fresh.release();
  await reach("a,B");

  const connection = await client.connect("/events");
  await until(() => connection.state === "open");
  state.issues = [issue(3, "c"), issue(1, "a")];
  await hub.invalidate(["issues"]);
  await reach("c,a");
  assert.deepEqual(history(), ["", "a,b", "a,B", "c,a"]);
  assert.equal(seen[3][1], seen[1][0]);
});

test("a refresh in flight undoes no write, and the next one overrides it", async (t) => {
  const { api, state, repository, open, list } = await setup(t, [issue(1, "a"), issue(2, "b")]);
  const client = open();
  const { reach, history } = list(client);
  await reach("a,b");

  state.issues = [...state.issues, issue(3, "c")];
  const refresh = api.hold();
  client.invalidate(["issues"]);
  await refresh.arrived;
  repository.batch(() => {
    repository.set("issues", issue(1, "mine"));
    repository.del("issues", { id: 2 });
  });
  refresh.release();
  await reach("mine,c");

  state.issues = [...state.issues, issue(4, "d")];
  client.invalidate(["issues"]);
  await reach("a,b,c,d");
  assert.deepEqual(history(), ["", "a,b", "mine", "mine,c", "a,b,c,d"]);
});

test("the stored value that a refetch sees again undoes no write", async (t) => {
  const { repository, open, list } = await setup(t, [issue(1, "a"), issue(2, "b")]);
  const { query, reach } = list(open());
  await reach("a,b");
  repository.del("issues", { id: 2 });
  repository.set("issues", issue(3, "c"));
  assert.deepEqual(ids(await query.refetch()), [1, 3]);
});

test("an old stored list does not overwrite the newer row of a record query", async (t) => {
  const { api, state, repository, open, list, store } = await setup(t, [
    issue(1, "a"),
    issue(2, "b"),
  ]);
  await store();
  state.issues = [issue(1, "A"), issue(2, "B")];
  const client = open();
  await repository.fetch("issues", { id: 1 }, ({ id }) => client.fetch(`/issues/${id}`).json());
  const fresh = api.hold();
  const { reach, history } = list(client);
  await reach("A,b");
  fresh.release();
  await reach("A,B");
  assert.deepEqual(history(), ["", "A,b", "A,B"]);
});

test("a failed refresh is a status, and the next value clears it", async (t) => {
  const { state, repository, open } = await setup(t, [issue(1, "a")]);
  const client = open();
  const query = repository.recordQuery("issues", { id: 1 }, () => client.fetch("/issues/1").json());
  t.after(() => query.dispose());
  await until(() => query.$state.value.entity);
  state.down = true;
  client.invalidate(["issues"]);
  await until(() => query.$state.value.status === "error");
  assert.equal(query.$state.value.entity.title, "a");
  Object.assign(state, { down: false, issues: [issue(1, "A")] });
  client.invalidate(["issues"]);
  await until(() => query.$state.value.status === "idle");
  assert.deepEqual(query.$state.value, { entity: issue(1, "A"), status: "idle" });
});

test("the client's own optimistic rows leave no trace in the table", async (t) => {
  const { state, repository, open, list } = await setup(t, [issue(1, "a")]);
  const client = open();
  const { reach } = list(client);
  await reach("a");
  repository.set("issues", issue(1, "mine"));
  const all = record(repository.observableList("issues"));
  const verdict = deferred();
  state.write = () => verdict.promise;
  const update = (rows) => [...rows, issue("draft", "b")];
  const write = client.mutate("/issues", { optimistic: [{ request: "/issues", update }] });
  await reach("mine,b");
  verdict.resolve(new Response(null, { status: 400 }));
  await write.catch(() => {});
  await reach("mine");
  assert.deepEqual(all.map(ids), [[1], [1, "draft"], [1]]);
});

test("an optimistic edit that is committed through the client ends on the server's row", async (t) => {
  const { state, repository, open, list } = await setup(t, [issue(1, "a")]);
  const client = open();
  const { reach, history } = list(client);
  await reach("a");
  state.write = () => {
    state.issues = [issue(1, "trimmed")];
    return new Response(null, { status: 204 });
  };
  await optimistic(
    repository,
    (draft) => draft.set("issues", issue(1, " trimmed ")),
    () => client.mutate("/issues/1", { invalidates: ["issues"] }),
  );
  await reach("trimmed");
  assert.deepEqual(history(), ["", "a", " trimmed ", "trimmed"]);
});

test("a record query follows its cached read though the table holds the row", async (t) => {
  let version = 1;
  const client = createClient({
    baseUrl: "http://api.test",
    storage: false,
    fetch: () => Promise.resolve(Response.json({ id: 1, version })),
  });
  t.after(() => client.close());
  const repository = new Repository({ entities: { notes: { id: "id" } } });
  const follow = () => repository.recordQuery("notes", { id: 1 }, () => client.fetch("/1").json());
  const first = follow();
  await until(() => first.$state.value.entity);
  first.dispose();
  const second = follow();
  assert.deepEqual(second.$state.value, { entity: { id: 1, version: 1 }, status: "idle" });
  version = 2;
  await client.invalidate(["/1"]);
  assert.ok(await until(() => second.$state.value.entity.version === 2));
});

test("a 304 ends a list's error, and undoes a local write that the server never saw", async (t) => {
  let isDown = false;
  const api = clockedApi(
    t,
    (request) => isDown ? json("down", {}, 500) : validated(request, [{ id: 1, text: "server" }]),
  );
  const client = api.client();
  const repository = new Repository({ entities: { notes: { id: "id" } } });
  const list = repository.listQuery("notes", {}, () => client.fetch("/notes").json());
  await api.pass(1000);
  repository.set("notes", { id: 1, text: "local" });
  isDown = true;
  await client.invalidate(["/notes"]);
  await api.pass();
  assert.equal(list.$status.value.status, "error");
  isDown = false;
  await api.pass(5000);
  assert.deepEqual([
    list.$status.value.status,
    list.$records.value[0].text,
    client.stats.notModified,
  ], ["idle", "server", 1]);
});

/** Starts a write that shows `update` on the list. `refuse()` ends it, and so takes that back. */
function pendingUpdate(client, state, update) {
  const verdict = deferred();
  state.write = () => verdict.promise;
  const write = client.mutate("/issues/1", { optimistic: [{ request: "/issues", update }] });
  return async function refuse() {
    verdict.resolve(new Response(null, { status: 400 }));
    await write.catch(() => {});
  };
}

const editAddAndRemove = ([first, , third]) => [{ ...first, title: "A" }, third, issue("new", "d")];
const THREE = [issue(1, "a"), issue(2, "b"), issue(3, "c")];

test("a list that begins while an update is pending shows it, until it is taken back", async (t) => {
  const { state, repository, open, list } = await setup(t, THREE);
  const client = open();
  await client.request("/issues");
  const refuse = pendingUpdate(client, state, editAddAndRemove);
  const { reach, history } = list(client);
  await reach("A,c,d");
  await refuse();
  await reach("a,b,c");
  assert.deepEqual(history(), ["", "A,c,d", "a,b,c"]);
  assert.deepEqual(ids(record(repository.observableList("issues"))[0]).sort(), [1, 2, 3]);
});

test("a pending removal holds for a row that a later response has written too", async (t) => {
  const { state, repository, open, list } = await setup(t, THREE);
  const client = open();
  const { reach } = list(client);
  await reach("a,b,c");
  await repository.recordQuery("issues", { id: 2 }, () => issue(2, "B")).fetch();
  await reach("a,B,c");
  const refuse = pendingUpdate(client, state, editAddAndRemove);
  await reach("A,c,d");
  repository.set("issues", issue(2, "again"));
  await reach("A,c,d");
  await refuse();
  await reach("a,again,c");
});

test("such a list hides no write of a row that the update left alone", async (t) => {
  const { state, repository, open, list } = await setup(t, THREE);
  const client = open();
  await client.request("/issues");
  const refuse = pendingUpdate(client, state, editAddAndRemove);
  const { query, reach } = list(client);
  await reach("A,c,d");
  repository.set("issues", issue(3, "mine"));
  await reach("A,mine,d");
  query.dispose();
  const held = [1, 2, 3, "new"].map((id) => repository.get("issues", { id })?.title);
  assert.deepEqual(held, ["a", "b", "mine", undefined]);
  await refuse();
});

test("a write that waits in the outbox shows in a list after a reload, until it is discarded", async (t) => {
  const { state, open, list } = await setup(t, THREE);
  state.write = () => new Response(null, { status: 503 });
  const writes = {
    edit: () => ({
      url: "/issues/1",
      method: "POST",
      optimistic: [{ request: "/issues", update: editAddAndRemove }],
    }),
  };
  const before = open();
  const { id } = await createOutbox(before, writes).send("edit", {});
  await before.close();

  const client = open();
  const outbox = createOutbox(client, writes);
  const { reach } = list(client);
  await reach("A,c,d");
  await outbox.discard(id);
  await reach("a,b,c");
});
