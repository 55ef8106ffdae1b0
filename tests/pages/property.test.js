import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { json } from "../support/api.js";
import { until } from "../support/until.js";
import { follow, ids, pagedApi, row, tens } from "./support.js";

const SIZE = 3;
const numRuns = Number(process.env.FRESHET_PAGES_RUNS ?? 15);

const step = fc.record({
  action: fc.constantFrom("insert", "delete", "edit", "invalidate", "loadMore", "loadMore"),
  place: fc.nat(200),
  /** The invalidation of a write is still on its way when the next step begins. */
  isLate: fc.boolean(),
  pause: fc.constantFrom(0, 0, 1, 4),
});
/** What becomes of each answer in turn: a delay in milliseconds, or a failure. */
const fates = fc.array(fc.constantFrom(0, 0, 0, 2, 8, "fail"), { minLength: 1, maxLength: 30 });

function change(rows, { action, place }, serial) {
  const index = place % rows.length;
  if (action === "delete") return rows.toSpliced(index, 1);
  if (action === "edit") return rows.with(index, row(rows[index].id, `v${serial}`));
  // No two rows get one id.
  const id = place + (serial + 1) / 100;
  return [...rows, row(id)].sort((left, right) => left.id - right.id);
}

/** Only the end of the server's list can take more than a page's rows away. */
function assertSound(states, mostLoaded) {
  states.forEach(({ items, pages, hasMore }, index) => {
    assert.equal(new Set(ids(items)).size, items.length, `a repeat in ${ids(items)}`);
    assert.deepEqual(new Set(ids(items)), new Set(ids(pages.flat())));
    assert.ok(pages.length <= 2 * mostLoaded + 1, `a growth to ${pages.length} pages`);
    const before = states[index - 1]?.items.length ?? 0;
    // By offset, pages that were read on either side of a write repeat rows, which are left out.
    const count = pages.flat().length;
    assert.ok(count > before - 2 * SIZE || (count > 0 && !hasMore), `a collapse from ${before}`);
  });
}

for (const by of ["cursor", "expiring cursor", "offset", "offset in a cursor"]) {
  test(`by ${by}, a list never repeats or collapses, and ends as the server's begins`, async (t) => {
    const api = await pagedApi(t, { by, size: SIZE });
    const run = async (steps, fates) => {
      api.rows = tens(26).map((id) => row(id));
      const client = api.client({ retry: 0 });
      const { pages, states, stop, load } = follow(t, client);
      await load(2);
      // By offset, a row that nobody has announced makes the next page repeat one.
      api.rows.unshift(row(0.001));
      await load(3);
      client.invalidate(["rows"]);
      let answers = 0;
      api.intercept = async () => {
        const fate = fates[answers++ % fates.length];
        if (fate === "fail") return json({}, {}, 503);
        await sleep(fate);
      };
      const late = [];
      for (const [serial, step] of steps.entries()) {
        if (step.action === "loadMore") pages.loadMore();
        else {
          if (step.action !== "invalidate") api.rows = change(api.rows, step, serial);
          if (step.isLate) late.push(sleep(20).then(() => client.invalidate(["rows"])));
          else client.invalidate(["rows"]);
        }
        if (step.pause) await sleep(step.pause);
      }
      await Promise.all(late);
      api.intercept = undefined;

      await until(async () => {
        // The cache would try a failed page again by itself, but only after a backoff.
        if (pages.state.error) await pages.refetch().catch(() => {});
        const { items, fetching, loadingMore, error } = pages.state;
        const start = api.rows.slice(0, items.length);
        return !fetching && !loadingMore && !error && isDeepStrictEqual(items, start);
      }, 5000);
      assert.equal(pages.state.hasMore, pages.state.items.length < api.rows.length);
      assertSound(states, 3 + steps.filter(({ action }) => action === "loadMore").length);
      stop();
      await client.close();
    };
    await fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 24, size: "max" }), fates, run),
      { seed: 13, numRuns, endOnFailure: true },
    );
  });

  test(`by ${by}, each list shown is the start of a list that the server had`, async (t) => {
    const api = await pagedApi(t, { by, size: SIZE });
    const run = async (steps, delays) => {
      api.rows = tens(26).map((id) => row(id));
      const client = api.client();
      const { pages, states, stop, load, quiet } = follow(t, client);
      await load(4);
      let answers = 0;
      api.intercept = () => sleep(delays[answers++ % delays.length]);
      // Pages that are read on both sides of a write cannot agree, so here each write waits its turn.
      for (const [serial, step] of steps.entries()) {
        const before = ids(api.rows);
        states.length = 0;
        // A step that loads more inserts a row first, so the new page meets a refresh.
        if (step.action !== "invalidate") api.rows = change(api.rows, step, serial);
        await client.invalidate(["rows"]);
        if (step.action === "loadMore") await pages.loadMore();
        await until(() => states.length > 0);
        await quiet();
        for (const { items } of states) {
          const isStartOf = (all) => isDeepStrictEqual(ids(items), all.slice(0, items.length));
          assert.ok(isStartOf(before) || isStartOf(ids(api.rows)), `a gap in ${ids(items)}`);
        }
      }
      stop();
      await client.close();
    };
    const delays = fc.array(fc.nat(4), { minLength: 1 });
    await fc.assert(fc.asyncProperty(fc.array(step, { maxLength: 4 }), delays, run), {
      seed: 13,
      numRuns: Math.ceil(numRuns / 2),
      endOnFailure: true,
    });
  });
}
