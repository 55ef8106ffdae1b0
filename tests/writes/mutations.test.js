import assert from "node:assert/strict";
import { test } from "node:test";
import { ref } from "vue";
import { captureLog, clockedApi, FRESH, json, watch } from "../support/api.js";
import { deferred } from "../support/until.js";
import { mutationOf, sleep } from "./support.js";

/** An issue whose title a PATCH sets, unless it is "bad". Each answer takes 100 ms. */
async function setup(t, options) {
  const issue = { title: "old" };
  const api = clockedApi(t, async (request) => {
    await sleep(100);
    if (request.method === "GET") return json(issue, { ...FRESH, "cache-tags": "issues" });
    const { title } = await request.json();
    if (title === "bad") return json("no", {}, 422);
    return json(Object.assign(issue, { title }), api.headers);
  });
  const heard = [];
  const client = api.client({ onError: (error) => heard.push(error), ...options });
  const seen = watch(client.fetch("/issue").json());
  await api.pass(1000);
  const titles = () => seen.values.map(({ title }) => title);
  return { api, client, issue, heard, titles };
}

const rename = (title, { json }) => json("/rename", { method: "PATCH", json: { title } });
const optimistic = (title) => [{ match: "issues", update: (issue) => ({ ...issue, title }) }];
const stateOf = ({ status, pending, data, variables, error }) =>
  [status, pending, data, variables, error].map(({ value }) => value);

test("a mutation shows at once, reports its state, and is read back once", async (t) => {
  const { api, client, titles } = await setup(t);
  const mutation = mutationOf(client, rename, { optimistic });
  assert.deepEqual(stateOf(mutation), ["idle", false, undefined, undefined, undefined]);
  const result = mutation.mutateAsync("new");
  assert.deepEqual(stateOf(mutation), ["pending", true, undefined, "new", undefined]);
  assert.deepEqual(titles(), ["old", "new"]);
  await api.pass(1000);
  assert.deepEqual(await result, { title: "new" });
  assert.deepEqual(stateOf(mutation), ["success", false, { title: "new" }, "new", undefined]);
  assert.deepEqual([titles(), api.count("/issue")], [["old", "new", "new"], 2]);
  mutation.reset();
  assert.deepEqual(stateOf(mutation), ["idle", false, undefined, undefined, undefined]);
});

test("a failure is taken back, and reaches the state and each listener once", async (t) => {
  const { api, client, heard, titles } = await setup(t);
  const calls = [];
  const note = (name) => (...args) => calls.push([name, ...args]);
  const mutation = mutationOf(client, rename, {
    optimistic,
    onSuccess: note("success"),
    onError: note("error"),
    onSettled: note("settled"),
  });
  const quiet = mutation.mutate("bad", { onError: note("own error") });
  await api.pass(1000);
  const error = mutation.error.value;
  assert.deepEqual([await quiet, error.status, await error.response.json()], [
    undefined,
    422,
    "no",
  ]);
  assert.deepEqual(calls, [["error", error, "bad"], ["settled", undefined, error, "bad"], [
    "own error",
    error,
    "bad",
  ]]);
  assert.deepEqual([heard, titles(), api.count("/issue")], [[error], ["old", "bad", "old"], 1]);
  const rejected = assert.rejects(
    mutation.mutateAsync("bad"),
    /Cannot PATCH .*\/rename: the server answered 422/,
  );
  await api.pass(1000);
  await rejected;
});

test("a network failure reaches the client's onError once, in both forms", async (t) => {
  const { api, client, heard } = await setup(t);
  api.handler = () => Promise.reject(new TypeError("offline"));
  await mutationOf(client, rename).mutate("new");
  await mutationOf(client).mutate("/rename");
  assert.deepEqual(heard.map(({ method }) => method), ["PATCH", "POST"]);
});

test("a read that fails in a mutation is heard once, and not at all if it is handled", async (t) => {
  const { api, client, heard } = await setup(t);
  api.handler = () => json("no", {}, 404);
  await mutationOf(client, (_, { fetch }) => fetch("/draft")).mutate();
  await mutationOf(client, (_, { json }) => json("/needed")).mutate();
  await api.pass(1000);
  assert.deepEqual(heard.map(({ url }) => url), [`${api.url}/needed`]);
});

test("onError hears once of a refusal that is returned, and of a write beside the context", async (t) => {
  const { api, client, heard } = await setup(t);
  api.handler = () => json("no", {}, 500);
  await mutationOf(client, (_, { fetch }) => fetch("/returned", { method: "POST" })).mutate();
  api.handler = () => Promise.reject(new TypeError("offline"));
  await mutationOf(client, () => client.mutate("/beside")).mutate();
  assert.deepEqual(heard.map(({ url }) => new URL(url).pathname), ["/returned", "/beside"]);
});

test("what a function writes by other means, after a write of its context, shows", async (t) => {
  const { api, client, issue, titles } = await setup(t);
  const run = async (title, context) => {
    await rename("uploaded", context);
    await sleep(500);
    issue.title = title;
  };
  mutationOf(client, run, { invalidates: ["issues"] }).mutate("new");
  await api.pass(2000);
  assert.equal(titles().at(-1), "new");
});

test("a write is sent whatever its invalidates throws, or if optimistic gives false", async (t) => {
  const logged = captureLog(t);
  const { api, client, issue } = await setup(t);
  const options = { invalidates: (title) => [title.id.text], optimistic: () => false };
  mutationOf(client, rename, options).mutate("new");
  await api.pass(1000);
  assert.deepEqual([issue.title, logged.length], ["new", 1]);
});

test("an async update is logged, and leaves the data alone", async (t) => {
  const logged = captureLog(t);
  const { api, client, titles } = await setup(t);
  const optimistic = [{ match: "issues", update: (issue) => Promise.resolve(issue) }];
  mutationOf(client, rename, { optimistic }).mutate("new");
  await api.pass(1000);
  assert.deepEqual(new Set(titles()), new Set(["old", "new"]));
  assert.match(`${logged[0]}`, /an update that is async/);
});

test("one user's mutation shows the next user nothing, even if it ends later", async (t) => {
  const { api, client } = await setup(t, { user: "ann" });
  const [early, late] = [mutationOf(client, rename), mutationOf(client, rename)];
  const plain = mutationOf(client);
  early.mutate("first");
  await api.pass(1000);
  late.mutate("second");
  plain.mutate("/rename", { json: { title: "bad" } });
  await api.pass(50);
  client.setUser("bob");
  await api.pass(1000);
  const idle = ["idle", false, undefined, undefined, undefined];
  assert.deepEqual([stateOf(early), stateOf(late)], [idle, idle]);
  assert.deepEqual([plain.pending.value, plain.error.value], [false, undefined]);
});

test("a mutation that signs in shows its result, until that user leaves", async (t) => {
  const { client } = await setup(t, { user: null });
  const signIn = mutationOf(client, (user) => client.setUser(user).then(() => user));
  await signIn.mutate("ann");
  assert.equal(signIn.data.value, "ann");
  await client.setUser(null);
  assert.equal(signIn.status.value, "idle");
});

test("under a prefix, a path to invalidate needs no leading slash", async (t) => {
  const { api, client } = await setup(t, { prefix: "/api" });
  watch(client.fetch("issues/7").json());
  await api.pass(1000);
  client.invalidate(["issues/7"]);
  await api.pass(1000);
  assert.equal(api.count("/api/issues/7"), 2);
});

test("callbacks are awaited, and one that throws changes nothing", async (t) => {
  const logged = captureLog(t);
  const { api, client, issue, heard } = await setup(t);
  const settled = deferred();
  const fail = (name) => () => {
    throw new Error(name);
  };
  const mutation = mutationOf(client, rename, {
    optimistic: fail("optimistic"),
    onSuccess: fail("onSuccess"),
    onError: fail("onError"),
    onSettled: (_, error) => settled.promise.then(fail(`onSettled ${error}`)),
  });
  const result = mutation.mutateAsync("new");
  await api.pass(1000);
  assert.equal(mutation.status.value, "pending");
  settled.resolve();
  assert.deepEqual([await result, issue, mutation.status.value], [
    issue,
    { title: "new" },
    "success",
  ]);
  assert.deepEqual([logged.map(({ message }) => message), heard], [[
    "optimistic",
    "onSuccess",
    "onSettled null",
  ], []]);
});

test("the latest call sets the state, and every call has its callbacks", async (t) => {
  const { api, client } = await setup(t);
  const done = [];
  const mutation = mutationOf(client, (ms) => sleep(ms).then(() => ms), {
    onSuccess: (ms) => done.push(ms),
  });
  mutation.mutate(500);
  mutation.mutate(100);
  await api.pass(1000);
  assert.equal(mutation.data.value, 100);
  mutation.mutate(200);
  mutation.reset();
  await api.pass(1000);
  assert.deepEqual([done, mutation.status.value], [[100, 500, 200], "idle"]);
});

test("the updates of a run with several requests stay until the last is read back", async (t) => {
  const { api, client, titles } = await setup(t);
  const run = async (title, context) => {
    await rename("draft", context);
    await sleep(500);
    assert.deepEqual(await context.json("/issue"), { title: "draft" });
    await context.json("/rename", { json: { title } });
    await sleep(500);
  };
  const mutation = mutationOf(client, run, { optimistic });
  mutation.mutate("new");
  await api.pass(3000);
  assert.deepEqual([...new Set(titles().slice(1))], ["new"]);
  assert.deepEqual([mutation.status.value, api.count("/rename")], ["success", 2]);
});

test("updates go when a run throws after a 200, or returns a refusal", async (t) => {
  const { api, client, titles } = await setup(t);
  const throwing = (_, context) =>
    rename("old", context).then(() => Promise.reject(new Error("in a 200")));
  const returning = (_, { fetch }) => fetch("/rename", { json: { title: "bad" } });
  for (const run of [throwing, returning]) {
    mutationOf(client, run, { optimistic }).mutate("new");
    await api.pass(150);
    assert.deepEqual(titles().slice(-2), ["new", "old"]);
    await api.pass(1000);
  }
});

test("a run that writes some other way is read back as it ends, even if it throws", async (t) => {
  const { api, client, issue, titles } = await setup(t);
  const run = async (title) => {
    await sleep(100);
    issue.title = title;
    if (title === "lost") throw new Error("no answer");
  };
  mutationOf(client, run, { optimistic }).mutate("new");
  await api.pass(1000);
  mutationOf(client, run, { invalidates: () => ["issues"] }).mutate("lost");
  await api.pass(1000);
  assert.deepEqual(titles(), ["old", "new", "new", "lost"]);
});

test("a lane orders runs, and a callback may use it again", async (t) => {
  const { api, client } = await setup(t);
  const order = [];
  const mutation = mutationOf(client, (ms) => sleep(ms).then(() => order.push(ms)), {
    lane: (ms) => ms === 20 ? "other" : "one",
    onSuccess: (_, ms) => ms === 500 && mutation.mutateAsync(1),
  });
  for (const ms of [500, 10, 20]) mutation.mutate(ms);
  await api.pass(1000);
  assert.deepEqual(order, [20, 500, 10, 1]);
});

test("with awaitRefetch, onSuccess sees the new data. Options may be a ref", async (t) => {
  const { api, client } = await setup(t);
  let seen;
  const options = ref({});
  const mutation = mutationOf(client, rename, options);
  options.value = {
    invalidates: ["issues"],
    awaitRefetch: true,
    onSuccess: () => seen = client.peek("/issue"),
  };
  mutation.mutate("new");
  await api.pass(1000);
  assert.deepEqual([seen, api.count("/issue")], [{ title: "new" }, 2]);
});

test("a run sends no write after its user has left", async (t) => {
  const { api, client, heard } = await setup(t);
  let signal;
  const mutation = mutationOf(client, async (title, context) => {
    ({ signal } = context);
    await sleep(100);
    await rename(title, context);
  });
  const failure = mutation.mutateAsync("by ann").catch((error) => error);
  await client.clear();
  await api.pass(1000);
  assert.deepEqual([signal.aborted, (await failure).name, api.count("/rename"), heard], [
    true,
    "AbortError",
    0,
    [],
  ]);
});

test("json gives null for an empty answer, and names a body that is not JSON", async (t) => {
  const { api, client } = await setup(t);
  const { mutateAsync } = mutationOf(client, rename);
  api.handler = () => new Response(null, { status: 201 });
  assert.equal(await mutateAsync("new"), null);
  api.handler = () => new Response("<form>", { headers: { "content-type": "text/html" } });
  await assert.rejects(mutateAsync("new"), /Cannot PATCH .*: expected JSON, received text\/html/);
});

test("bad arguments get an error that names them, and nothing is sent", async (t) => {
  const { api, client } = await setup(t);
  assert.throws(
    () => mutationOf(client, { mutationFn: rename }),
    /takes a function and then its options/,
  );
  await assert.rejects(
    mutationOf(client, rename, { invalidates: "issues" }).mutateAsync("new"),
    /expected an array/,
  );
  assert.equal(api.count("/rename"), 0);
});
