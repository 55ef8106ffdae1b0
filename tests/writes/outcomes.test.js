import assert from "node:assert/strict";
import { test } from "node:test";
import { empty, pathOf, redirect, signInPage } from "../support/answers.js";
import { clockedApi, FRESH, get, json, realApi, watch } from "../support/api.js";
import { reportsOf, track } from "../support/reports.js";
import { memoryStorage } from "../support/storage.js";
import { until } from "../support/until.js";

const CLOSE = {
  invalidates: ["issues"],
  optimistic: [{ request: "/issues/7", update: () => "guess" }],
};

/** Every read answers `state.value`. Only /issues has the tag. */
function issues(state, write) {
  return (request) => {
    if (request.method !== "GET") return write(request);
    const tags = pathOf(request) === "/issues" ? { "cache-tags": "issues" } : {};
    return json(state.value, { ...FRESH, ...tags });
  };
}

const untilAborted = ({ signal }) =>
  new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));

const UNKNOWN = {
  "loses its connection": { answer: () => Promise.reject(new TypeError("socket closed")) },
  "times out": { answer: untilAborted },
  "is aborted once it was sent": { answer: untilAborted, aborts: true },
  "is answered 500": { answer: () => empty(500) },
  "is answered 502": { answer: () => empty(502) },
  "is answered 504": { answer: () => empty(504) },
};

for (const [name, { answer, aborts }] of Object.entries(UNKNOWN)) {
  test(`all that a write named is read again if it ${name}`, async (t) => {
    const state = { value: "open" };
    const api = clockedApi(
      t,
      issues(state, (request) => {
        state.value = "closed";
        return answer(request);
      }),
    );
    const client = api.client({ timeout: 1000 });
    const paths = ["/issues/7", "/issues", "/issues/7/close", "/unrelated"];
    const views = paths.map((path) => watch(client.fetch(path).json()));
    await api.pass();
    const abort = new AbortController();
    const write = track(client.mutate("/issues/7/close", { ...CLOSE, signal: abort.signal }));
    await api.pass();
    if (aborts) abort.abort();
    await api.pass(5000);
    assert.notEqual(write.state, "pending");
    assert.deepEqual(views.map(({ values }) => values.at(-1)), [
      "closed",
      "closed",
      "closed",
      "open",
    ]);
    assert.equal(api.requests.filter(({ method }) => method === "POST").length, 1);
  });
}

test("a write with an unknown outcome that was not carried out loses its guess", async (t) => {
  const api = clockedApi(t, issues({ value: "open" }, () => empty(503)));
  const client = api.client();
  const seen = watch(client.fetch("/issues/7").json());
  await api.pass();
  client.mutate("/issues/7/close", CLOSE);
  await api.pass(5000);
  assert.ok(seen.values.includes("guess"));
  assert.equal(seen.values.at(-1), "open");
  assert.equal(api.count("/issues/7"), 2);
});

test("what a lost write named is not fresh after a reload, though nobody observed it", async (t) => {
  const state = { value: "open" };
  const api = clockedApi(
    t,
    issues(state, () => {
      state.value = "closed";
      throw new TypeError("socket closed");
    }),
  );
  const storage = memoryStorage();
  const client = api.client({ storage });
  await get(client, "/issues/7");
  await assert.rejects(client.mutate("/issues/7/close", CLOSE));
  await client.close();
  await api.pass(1000);
  assert.equal(await get(api.client({ storage }), "/issues/7"), "closed");
});

test("a write that is refused reads nothing again", async (t) => {
  const api = clockedApi(t, issues({ value: "open" }, () => empty(422)));
  const client = api.client();
  const seen = watch(client.fetch("/issues/7").json());
  await api.pass();
  client.mutate("/issues/7/close", CLOSE);
  await api.pass(5000);
  assert.deepEqual(seen.values, ["open", "guess", "open"]);
  assert.equal(api.count("/issues/7"), 1);
});

test("a session that expires into a redirect leaves no guess, and the observer is told", async (t) => {
  let isExpired = false;
  const api = await realApi(t, (request) => {
    if (pathOf(request) === "/login") return signInPage();
    return isExpired ? redirect("/login") : json("open", FRESH);
  });
  const client = api.client();
  reportsOf(t, client);
  const seen = watch(client.fetch("/issues/7").json());
  await seen.reach("open");
  isExpired = true;
  await client.mutate("/issues/7/close", CLOSE);
  assert.match((await seen.failure()).message, /text\/html/);
  await seen.reach("open");
  assert.ok(seen.values.includes("guess"));
  assert.equal(client.peek("/issues/7"), "open");
});

test("a write that is redirected to a page has all that it named read again", async (t) => {
  const state = { value: "open" };
  const api = await realApi(t, (request) => {
    if (pathOf(request) === "/login") return signInPage();
    return issues(state, () => redirect("/login"))(request);
  });
  const client = api.client();
  const [issue, list] = ["/issues/7", "/issues"].map((path) => watch(client.fetch(path).json()));
  await Promise.all([issue.count(1), list.count(1)]);
  await client.mutate("/issues/7/close", CLOSE);
  await until(() => api.count("/issues/7") === 2 && api.count("/issues") === 2);
  await issue.reach("open");
  assert.ok(issue.values.includes("guess"));
});

test("a write that is redirected to its result keeps its guess until the read lands", async (t) => {
  const state = { value: "open" };
  const api = await realApi(
    t,
    issues(state, () => {
      state.value = "closed";
      return redirect("/result", 303);
    }),
  );
  const client = api.client();
  const seen = watch(client.fetch("/issues/7").json());
  await seen.reach("open");
  await client.mutate("/issues/7/close", CLOSE);
  await seen.reach("closed");
  assert.deepEqual(seen.values, ["open", "guess", "closed"]);
});

const UNREADABLE = {
  "a page": () => signInPage(),
  "JSON that is cut short": () =>
    new Response('{"a":', { headers: { "content-type": "application/json" } }),
};

for (const [name, answer] of Object.entries(UNREADABLE)) {
  test(`the guess of a write that succeeded does not outlive a refetch that brings ${name}`, async (t) => {
    const api = clockedApi(
      t,
      (_, n) => n === 1 ? json("open", FRESH) : n === 2 ? empty() : answer(),
    );
    const client = api.client();
    const reports = reportsOf(t, client);
    const seen = watch(client.fetch("/issues/7").json());
    await api.pass();
    client.mutate("/issues/7/close", CLOSE);
    await api.pass(1000);
    assert.deepEqual(seen.values, ["open", "guess", "open"]);
    assert.equal(client.peek("/issues/7"), "open");
    assert.match(seen.errors[0].message, /issues\/7/);
    assert.match(reports.join(), /issues\/7/);
  });
}

const WRITES = {
  "names other tags": [{ invalidates: ["issues"] }, () => empty()],
  "is answered with groups": [{}, () => empty(204, { "cache-group-invalidation": '"issues"' })],
  "names nothing": [{}, () => empty()],
  "has an unknown outcome": [{ invalidates: ["issues"] }, () => empty(502)],
};

for (const [name, [init, answer]] of Object.entries(WRITES)) {
  test(`a read that follows a write that ${name} joins none from before it`, async (t) => {
    let count = 0;
    const api = clockedApi(t, ({ method }) => {
      if (method === "GET") return json(count);
      count++;
      return answer();
    });
    const client = api.client();
    const reads = [];
    const gates = [];
    // The third read meets a request that has itself taken over from another.
    for (let round = 0; round < 3; round++) {
      gates.push(api.hold());
      reads.push(track(get(client, "/count")));
      await api.pass();
      // A read that has not been sent yet leaves its gate to the write.
      if (api.count("/count") <= round) gates.at(-1).release();
      if (round < 2) await client.mutate("/issues", init);
    }
    for (const gate of gates) gate.release();
    await api.pass(5000);
    assert.ok(reads[1].value >= 1, `the second read got ${reads[1].value}`);
    assert.equal(reads[2].value, 2);
  });
}
