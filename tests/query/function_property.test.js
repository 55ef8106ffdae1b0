import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { createClient, createQuery, defineQuery } from "../../mod.ts";
import { tagged } from "../../server.ts";
import { fakeTime } from "../support/time.js";

const NAMES = ["root", "a", "b", "c"];
const name = fc.constantFrom(...NAMES);
const delay = fc.constantFrom(0, 0, 10, 150, 900);
const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ change: name }) },
  { weight: 4, arbitrary: fc.record({ pass: fc.constantFrom(0, 5, 60, 200, 1000) }) },
  { weight: 1, arbitrary: fc.record({ fail: name, how: fc.constantFrom(500, 404, "offline") }) },
  { weight: 1, arbitrary: fc.record({ toggle: fc.constantFrom(0, 1) }) },
  { weight: 1, arbitrary: fc.record({ refetch: fc.constantFrom(0, 1) }) },
);
const schedule = fc.record({
  steps: fc.array(step, { minLength: 5, maxLength: 30 }),
  delays: fc.array(delay, { minLength: 7, maxLength: 7 }),
  cacheControl: fc.constantFrom("max-age=0", "max-age=3600", "no-cache", "no-store"),
});

/** The root's version picks one of two others to read, and a fourth is read beside it. */
async function compute(read, pause) {
  const root = await read("root");
  await pause();
  return [root, ...await Promise.all([read(root % 2 ? "a" : "b"), read("c")])];
}

async function play({ steps, delays, cacheControl }, pass) {
  const versions = Object.fromEntries(NAMES.map((name) => [name, 0]));
  const failures = new Map();
  let turn = 0;
  let requests = 0;
  const pause = () => new Promise((wake) => setTimeout(wake, delays[turn++ % delays.length]));
  async function answer(request) {
    requests++;
    const name = new URL(request.url).pathname.slice(1);
    const failure = failures.get(name);
    const body = Response.json(versions[name], { headers: { "cache-control": cacheControl } });
    await pause();
    if (failure === "offline") throw new TypeError("offline");
    return failure ? Response.json(null, { status: failure }) : tagged(request, body, [name]);
  }
  const client = createClient({ baseUrl: "http://api.test", storage: false, fetch: answer });
  const change = (name) => {
    versions[name]++;
    client.invalidate([name, `/${name}`]);
  };

  let runs = 0;
  const definition = defineQuery("all", async ({ json }) => {
    const run = ++runs;
    return { run, values: await compute((name) => json(`/${name}`), pause) };
  });
  const views = [0, 1].map(() => ({ query: createQuery(client, definition), shown: [] }));
  function toggle(view) {
    const stop = view.stop;
    stop?.();
    view.stop = stop
      ? undefined
      : view.query.subscribe(({ data }) => data && view.shown.push(data.run));
  }

  toggle(views[0]);
  for (const step of steps) {
    if (step.change) {
      failures.delete(step.change);
      change(step.change);
    } else if (step.fail) {
      failures.set(step.fail, step.how);
      change(step.fail);
    } else if ("toggle" in step) toggle(views[step.toggle]);
    else if ("refetch" in step) views[step.refetch].query.refetch();
    else await pass(step.pass);
  }
  for (const name of [...failures.keys()]) {
    failures.delete(name);
    change(name);
  }
  for (const view of views) if (!view.stop) toggle(view);
  await pass(60_000);

  const values = await compute((name) => versions[name], () => {});
  for (const { query, shown, stop } of views) {
    const { data, error, fetching, stale } = query.state;
    assert.deepEqual([data?.values, error, fetching, stale], [values, undefined, false, false]);
    assert.deepEqual(shown, shown.toSorted((left, right) => left - right));
    stop();
  }
  await pass(10_000);
  const before = [requests, runs];
  NAMES.forEach(change);
  await pass(10_000);
  assert.deepEqual([requests, runs], before, "something is still subscribed");
  await client.close();
}

test("under changes, failures and slow reads, a function ends on what a fresh run gives", async (t) => {
  const { pass, uninstall } = fakeTime();
  t.after(uninstall);
  const numRuns = Number(globalThis.process.env.FUNCTION_SCHEDULES ?? 150);
  await fc.assert(fc.asyncProperty(schedule, (each) => play(each, pass)), { seed: 22, numRuns });
});
