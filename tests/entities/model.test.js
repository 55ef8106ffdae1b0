import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import fc from "fast-check";
import { optimistic } from "../../repository.ts";
import { deferred } from "../support/until.js";
import { byRank, create, manual, record, settled } from "./support.js";

const runs = (count) => ({ seed: 1, numRuns: count * Number(process.env.FUZZ ?? 1) });

// Each comparator as people write it, and the well-behaved one that it stands for.
const ORDERS = [
  [undefined, () => 0],
  [byRank, byRank],
  [(a, b) => a.rank > b.rank ? 1 : -1, byRank],
  [(a, b) => a.rank < b.rank ? -1 : 1, byRank],
  [(a, b) => a.rank > b.rank, byRank],
  [(a, b) => b.tag.localeCompare(a.tag) || byRank(a, b)],
  [
    (a, b) => (a.rank || Infinity) - (b.rank || Infinity),
    (a, b) => (a.rank || 1e9) - (b.rank || 1e9),
  ],
];
const FILTERS = [undefined, (row) => row.rank % 2, (row) => row.tag, (row) => row.tag.match(/a/)];

const view = (maxLimit) =>
  fc.record({
    orders: fc.constantFrom(...ORDERS),
    filter: fc.constantFrom(...FILTERS),
    limit: fc.option(fc.nat(maxLimit), { nil: undefined }),
  });
const optionsOf = ({ orders, filter, limit }) => ({ order: orders[0], filter, limit });
const expected = (rows, { orders, filter = () => true, limit }) =>
  rows.filter(filter).sort(orders.at(-1)).slice(0, limit);

const id = fc.nat(7);
const fields = { rank: fc.nat(4), tag: fc.constantFrom("", "a", "b") };
const row = fc.record({ id, ...fields }, { noNullPrototype: true });
const step = (type, shape) => fc.record({ type: fc.constant(type), ...shape });
const write = fc.oneof(step("set", { row }), step("del", { id }));
const pick = fc.nat(3);
const steps = fc.array(
  fc.oneof(
    write,
    step("batch", { writes: fc.array(write, { maxLength: 5 }) }),
    step("refetch", { pick }),
    step("respond", { pick, rows: fc.uniqueArray(row, { selector: (it) => it.id }) }),
    step("edit", { kind: fc.constantFrom("set", "update", "del"), row }),
    step("end", { pick, saved: fc.option(row) }),
  ),
  { maxLength: 40, size: "max" },
);

/** The rules of docs/repository.md, in the plainest way. */
class Model {
  time = 0;
  confirmed = new Map();
  known = new Map();
  edits = [];
  /** Ids in the order of insertion. */
  order = new Set();
  /** For each query, the ids of its response, and when others were written. */
  lists = [];
  written = new Map();

  get(id) {
    const edits = this.edits.filter((edit) => edit.id === id);
    return edits.reduce((row, edit) => edit.apply(row), this.confirmed.get(id) ?? null);
  }

  write(id, row, time = ++this.time) {
    this.confirmed.set(id, row);
    this.known.set(id, time);
    this.written.set(id, time);
    this.order.add(id);
  }

  respond(list, rows, began) {
    if (began < list.began) return;
    list.began = began;
    for (const row of rows) {
      if (began < this.known.get(row.id)) continue;
      if (JSON.stringify(row) !== JSON.stringify(this.confirmed.get(row.id))) {
        this.write(row.id, row, began);
      }
      this.known.set(row.id, began);
    }
    list.response = rows.map((row) => row.id);
    for (const [id, time] of list.joined) if (time <= began) list.joined.delete(id);
  }

  /** Ends a batch. `source` is the list whose response it was. */
  commit(source) {
    const edited = (id) => this.edits.some((edit) => edit.id === id);
    const exists = (id) => this.confirmed.get(id) || edited(id);
    for (const id of this.order) if (!exists(id)) this.order.delete(id);
    for (const list of this.lists) {
      for (const [id, time] of this.written) {
        if (list !== source) list.joined.set(id, Math.max(time, list.joined.get(id) ?? 0));
        else if (!list.joined.has(id)) list.joined.set(id, 0);
      }
      list.response = list.response.filter(exists);
      for (const id of list.joined.keys()) {
        const row = this.get(id);
        const stays = edited(id) || list.response.includes(id) ||
          row && (list.view.filter?.(row) ?? !list.view.filter);
        if (!stays) list.joined.delete(id);
      }
    }
    this.written.clear();
  }

  rows(list) {
    const belongs = (id) =>
      !list || list.joined.has(id) || this.edits.some((edit) => edit.id === id);
    const ids = new Set([...list?.response ?? [], ...[...this.order].filter(belongs)]);
    return [...ids].map((id) => this.get(id)).filter(Boolean);
  }
}

async function play(views, steps) {
  const repository = create();
  const model = new Model();
  const requests = [];
  const queries = views.map((view, index) => {
    const fetcher = manual();
    const list = model.lists[index] = { view, response: [], joined: new Map(), began: 0 };
    return repository.listQuery("issues", optionsOf(view), () => {
      const promise = fetcher();
      requests.push({ list, began: ++model.time, ...fetcher.calls.at(-1) });
      return promise;
    });
  });
  const watched = views.flatMap((view, index) => [
    { view, list: model.lists[index], seen: record(queries[index].$records) },
    { view, seen: record(repository.observableList("issues", optionsOf(view))) },
  ]);
  const replayed = new Map();
  repository.getEvents("issues").subscribe((event) => {
    const { id } = event.new ?? event.old;
    assert.equal(replayed.get(id), event.old);
    replayed.set(id, event.new);
  });
  const apply = ({ row = null, id = row.id }) => {
    model.write(id, row);
    if (row) repository.set("issues", row);
    else repository.del("issues", { id });
  };

  for (const step of steps) {
    let source;
    for (const { seen } of watched) seen.splice(0, seen.length - 1);
    if (step.type === "batch") repository.batch(() => step.writes.forEach(apply));
    else if (step.type === "refetch") queries[step.pick % queries.length].refetch();
    else if (step.type === "respond") {
      const [request] = requests.splice(step.pick % requests.length, 1);
      if (!request) continue;
      model.respond(source = request.list, step.rows, request.began);
      request.resolve(step.rows);
    } else if (step.type === "edit") {
      const { kind, row } = step;
      const raise = (old) => old && { ...old, rank: old.rank + 1 };
      const edit = {
        id: row.id,
        apply: { set: () => row, update: raise, del: () => null }[kind],
        ...deferred(),
      };
      model.edits.push(edit);
      model.order.add(row.id);
      const changes = (draft) => draft[kind]("issues", row, kind === "update" ? raise : undefined);
      optimistic(repository, changes, () => edit.promise, (row) => apply({ row })).catch(() => {});
    } else if (step.type === "end") {
      const [edit] = model.edits.splice(step.pick % model.edits.length, 1);
      edit?.[step.saved ? "resolve" : "reject"](step.saved);
    } else apply(step);
    await settled();
    model.commit(source);

    for (const { view, list, seen } of watched) {
      assert.deepEqual(seen.at(-1), expected(model.rows(list), view));
      assert.ok(seen.length <= 2, "emitted more than once");
      assert.notDeepEqual(seen[0], seen[1], "emitted without a change");
    }
    for (let id = 0; id < 8; id++) {
      assert.deepEqual(repository.get("issues", { id }), model.get(id));
      assert.deepEqual(replayed.get(id) ?? null, model.get(id));
    }
  }
}

test("after any writes, batches, refetches and edits, a list is its rows filtered, sorted and cut", async () => {
  const views = fc.array(view(4), { minLength: 1, maxLength: 3 });
  await fc.assert(fc.asyncProperty(views, steps, play), runs(250));
});

test("long lists stay right through changes in place and subscribers that write", () => {
  const burst = fc.record({
    kind: fc.constantFrom("set", "del", "in place", "in place, then a copy"),
    from: fc.nat(900),
    count: fc.oneof(fc.nat(6), fc.nat(400)),
    stride: fc.constantFrom(1, 7),
    spread: fc.constantFrom(1, 5, 1000),
    batched: fc.boolean(),
  });
  const property = fc.property(view(400), fc.array(burst, { maxLength: 8 }), (view, bursts) => {
    const table = new Map(Array.from({ length: 600 }, (_, id) => [id, { id, rank: id, tag: "a" }]));
    const repository = create([...table.values()]);
    const set = (row) => (table.set(row.id, row), repository.set("issues", row));
    repository.observableList("issues", { filter: (row) => row.rank === 3 && row.tag !== "b" })
      .subscribe(([row]) => row && table.has(row.id) && set({ ...table.get(row.id), tag: "b" }));
    let shown;
    repository.observableList("issues", optionsOf(view)).subscribe((rows) =>
      shown = rows.splice(0)
    );

    for (const { kind, from, count, stride, spread, batched } of bursts) {
      const ids = Array.from({ length: count }, (_, index) => (from + index * stride) % 901);
      const rankOf = (id) => (id + from) * 7919 % spread;
      const held = ids.filter((id) => table.has(id));
      if (kind.startsWith("in place")) {
        for (const id of held) {
          repository.get("issues", { id }).rank = table.get(id).rank = rankOf(id);
        }
      }
      const run = () => {
        if (kind === "set") ids.forEach((id) => set({ id, rank: rankOf(id), tag: "a" }));
        else if (kind === "in place") held.forEach((id) => set(repository.get("issues", { id })));
        else if (kind !== "del") held.forEach((id) => set({ ...table.get(id) }));
        else held.forEach((id) => (table.delete(id), repository.del("issues", { id })));
      };
      if (batched) repository.batch(run);
      else run();
      assert.equal(JSON.stringify(shown), JSON.stringify(expected([...table.values()], view)));
    }
  });
  fc.assert(property, runs(60));
});
