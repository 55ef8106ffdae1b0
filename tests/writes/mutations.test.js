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
  assert.deepEqual([mutation.status.value, api.requests.at(-2).method], ["success", "POST"]);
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
  mutation.mutate("by ann");
  await client.clear();
  await api.pass(1000);
  assert.deepEqual([signal.aborted, mutation.error.value.name, api.count("/rename"), heard], [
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
