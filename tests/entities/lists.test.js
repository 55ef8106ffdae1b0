import assert from "node:assert/strict";
import { test } from "node:test";
import { BehaviorSubject, EMPTY, of, Subject } from "rxjs";
import { byRank, create, ids, loaded, manual, ranked, record, settled } from "./support.js";

const shown = (query) => ids(query.$records.value);

test("a list starts empty and fetching, shows its response and then follows the table", async () => {
  const repository = create([{ id: "held", rank: 0 }]);
  const options = { filter: (issue) => issue.rank < 10, order: byRank };
  const query = repository.listQuery("issues", options, () => Promise.resolve(ranked(2).reverse()));
  assert.ok(query.$records instanceof BehaviorSubject && query.$status instanceof BehaviorSubject);
  const log = [];
  query.$records.subscribe((rows) => log.push(ids(rows)));
  query.$status.subscribe(({ status }) => log.push(status));
  await settled();
  repository.set("issues", { id: 3, rank: 1.5 });
  repository.set("issues", { id: 1, rank: 10 });
  query.dispose();
  repository.del("issues", { id: 2 });
  assert.deepEqual(log, [[], "fetching", [1, 2], "idle", [1, 3, 2], [3, 2]]);
});

test("when a row of a limited list is deleted, the next moves in", async () => {
  const repository = create();
  const query = await loaded(repository, { order: byRank, limit: 2 }, () => ranked(4));
  const lists = record(query.$records);
  repository.set("issues", { id: 4, rank: 5 });
  repository.del("issues", { id: 1 });
  assert.deepEqual(lists.map(ids), [[1, 2], [2, 3]]);
});

test("a change to a row outside the filter emits nothing", async () => {
  const repository = create();
  const query = await loaded(repository, { filter: (issue) => issue.rank < 2 }, () => ranked(3));
  const lists = record(query.$records, { skip: true });
  repository.set("issues", { id: 2, rank: 7 });
  repository.del("issues", { id: 3 });
  repository.set("issues", { id: 4, rank: 4 });
  assert.deepEqual(lists, []);
});

test("a row that is changed in place and set again moves to its position", () => {
  const rows = ranked(3);
  const repository = create(rows);
  const lists = record(repository.observableList("issues", { order: byRank }));
  const entities = record(repository.getObservable("issues", { id: 1 }));
  rows[0].rank = 9;
  repository.set("issues", rows[0]);
  rows[0].title = "The position stays, and yet it is news";
  repository.set("issues", rows[0]);
  rows[1].rank = 10;
  repository.set("issues", { ...rows[1] });
  assert.deepEqual(lists.map(ids), [[1, 2, 3], [2, 3, 1], [2, 3, 1], [3, 1, 2]]);
  assert.equal(entities.length, 3);
});

test("rows that are all changed in place before any is set end in order", () => {
  const rows = ranked(1000);
  const repository = create(rows);
  const lists = record(repository.observableList("issues", { order: byRank }));
  for (const row of rows) row.rank = row.id * 7919 % 1000;
  for (const row of rows) repository.set("issues", row);
  assert.deepEqual(ids(lists.at(-1)), ids(rows.toSorted(byRank)));
});

test("of two refetches that finish out of order, the later wins", async () => {
  const repository = create();
  const fetcher = manual();
  const query = repository.listQuery("issues", {}, fetcher);
  const [earlier, later] = [query.refetch(), query.refetch()];
  fetcher.calls[2].resolve([{ id: 1, version: 2 }]);
  await later;
  fetcher.calls[1].resolve([{ id: 1, version: 1 }, { id: 2 }]);
  fetcher.calls[0].reject(new Error("too late to matter"));
  await settled();
  assert.deepEqual(await earlier, [{ id: 1, version: 2 }]);
  assert.deepEqual(query.$records.value, [{ id: 1, version: 2 }]);
  assert.deepEqual(query.$status.value, { status: "idle" });
  assert.equal(repository.get("issues", { id: 2 }), null);
});

test("an earlier response shows while a later one is awaited", async () => {
  const fetcher = manual();
  const query = create().listQuery("issues", {}, fetcher);
  query.refetch();
  fetcher.calls[0].resolve(ranked(1));
  await settled();
  assert.deepEqual([shown(query), query.$status.value.status], [[1], "fetching"]);
});

test("a refetch drops rows from the list, not from the table, and takes the server's order", async () => {
  const repository = create();
  let rows = ranked(3);
  const query = await loaded(repository, {}, () => Promise.resolve(rows));
  repository.set("issues", { id: 4 });
  rows = [rows[2], rows[0]];
  assert.deepEqual(ids(await query.refetch()), [3, 1]);
  assert.deepEqual(ids(record(repository.observableList("issues"))[0]), [1, 2, 3, 4]);
});

test("rows that come back equal keep their identity and emit nothing", async () => {
  const repository = create();
  const query = await loaded(repository, { order: byRank }, () => Promise.resolve(ranked(3)));
  const before = query.$records.value;
  const seen = [query.$records, repository.getEvents("issues")].map((it) =>
    record(it, { skip: true })
  );
  assert.equal(await query.refetch(), before);
  assert.equal(repository.get("issues", { id: 1 }), before[0]);
  assert.deepEqual(seen, [[], []]);
});

test("a response undoes no write made after its request began, but a later response does", async () => {
  const repository = create();
  const fetcher = manual();
  const query = repository.listQuery("issues", { order: byRank }, fetcher);
  repository.set("issues", { id: 1, rank: 9 });
  repository.del("issues", { id: 2 });
  repository.set("issues", { id: 4, rank: 4 });
  fetcher.calls[0].resolve(ranked(3));
  await settled();
  assert.deepEqual(shown(query), [3, 4, 1]);
  const refetch = query.refetch();
  fetcher.calls[1].resolve(ranked(3));
  assert.deepEqual(await refetch, ranked(3));
});

test("a slow response does not overwrite the newer rows of another query", async () => {
  const repository = create();
  const slow = manual();
  const query = repository.listQuery("issues", {}, slow);
  await loaded(repository, {}, () => [{ id: 1, version: 2 }]);
  slow.calls[0].resolve([{ id: 1, version: 1 }, { id: 2, version: 1 }]);
  await settled();
  assert.deepEqual(query.$records.value.map((row) => row.version), [2, 1]);
});

test("a failure is a status that keeps the rows, whatever was thrown or returned", async () => {
  const repository = create();
  let fetcher = () => ranked(1);
  const query = await loaded(repository, {}, () => fetcher());
  const failures = [
    [() => Promise.reject(new Error("down")), /down/],
    [() => Promise.reject("a string"), /a string/],
    [() => assert.fail("at once"), /at once/],
    [() => Promise.resolve({ items: [] }), /"issues".*array/],
    [() => Promise.resolve([{ id: 2 }, null]), /"issues".*"id"/],
  ];
  for (const [failing, message] of failures) {
    fetcher = failing;
    await assert.rejects(query.refetch(), message);
    assert.match(query.$status.value.error.message, message);
    assert.deepEqual(shown(query), [1]);
    // Left unawaited, neither of these may become an unhandled rejection.
    query.refetch();
    assert.equal((await loaded(repository, {}, failing)).$status.value.status, "error");
  }
  assert.equal(repository.get("issues", { id: 2 }), null);
});

test("a disposed list settles its refetch, ignores the response and fetches no more", async () => {
  const repository = create();
  const fetcher = manual();
  const query = repository.listQuery("issues", {}, fetcher);
  const refetch = query.refetch();
  query.dispose();
  fetcher.calls[1].resolve(ranked(1));
  assert.deepEqual([await refetch, await query.refetch()], [[], []]);
  assert.equal(repository.get("issues", { id: 1 }), null);
  assert.equal(fetcher.calls.length, 2);
});

test("ties keep the order of the response, however the comparator treats them", async () => {
  const orders = [byRank, (a, b) => a.rank > b.rank ? 1 : -1, (a, b) => a.rank < b.rank ? -1 : 1];
  for (const order of orders) {
    const repository = create();
    const query = await loaded(
      repository,
      { order },
      () => [3, 1, 2].map((id) => ({ id, rank: 0 })),
    );
    repository.set("issues", { id: 0, rank: 0 });
    repository.set("issues", { id: 1, rank: 0, title: "Renamed" });
    assert.deepEqual(shown(query), [3, 1, 2, 0]);
  }
});

test("a write calls the filter and the order a few times, however long the list", () => {
  const repository = create(ranked(20_000));
  let calls = 0;
  const options = { filter: () => ++calls, order: (a, b) => (calls++, byRank(a, b)) };
  const lists = record(repository.observableList("issues", options));
  calls = 0;
  repository.set("issues", { id: 5, rank: 15_000.5 });
  assert.equal(lists[1][14_999].id, 5);
  assert.ok(calls < 40, `${calls} calls`);
});

test("an emitted array is never changed, and a subscriber that changes it harms nothing", () => {
  for (const limit of [undefined, 3]) {
    const repository = create(ranked(3));
    const list = repository.observableList("issues", { order: byRank, limit });
    const kept = record(list);
    const reversed = [];
    list.subscribe((rows) => reversed.push(ids(rows.reverse())));
    repository.set("issues", { id: 2, rank: 2 });
    repository.set("issues", { id: 1, rank: 9 });
    assert.deepEqual(kept.map(ids), [[1, 2, 3], [2, 3, 1]]);
    assert.deepEqual(reversed, [[3, 2, 1], [1, 3, 2]]);
  }
});

test("a filter or order that throws fails its own list, until the row is mended", async () => {
  const cases = [{ filter: (row) => row.title.length }, {
    order: (a, b) => a.title.localeCompare(b.title),
  }];
  for (const options of cases) {
    const repository = create();
    const query = await loaded(repository, options, () => [{ id: 1, title: "a" }]);
    const errors = [];
    repository.observableList("issues", options).subscribe({
      error: (error) => errors.push(error),
    });
    const others = record(repository.observableList("issues"));
    repository.multiSet("issues", [{ id: 2 }, { id: 3, title: "c" }]);
    assert.ok(query.$status.value.error instanceof TypeError);
    assert.equal(errors.length, 1);
    const statuses = record(query.$status, { skip: true });
    query.setOptions({ ...options });
    assert.deepEqual(statuses, []);
    assert.deepEqual([shown(query), ids(others.at(-1))], [[1], [1, 2, 3]]);
    repository.set("issues", { id: 2, title: "b" });
    assert.deepEqual([shown(query), query.$status.value], [[1, 2, 3], { status: "idle" }]);
  }
});

test("new options apply without a fetch, and emit only if the result differs", async () => {
  let calls = 0;
  const query = await loaded(
    create(),
    { filter: (row) => row.rank > 1 },
    () => (calls++, ranked(3)),
  );
  const lists = record(query.$records);
  query.setOptions({ filter: (row) => row.rank > 1, order: byRank });
  query.setOptions({ order: (a, b) => byRank(b, a) });
  query.setOptions({ limit: 1 });
  query.setOptions({ limit: 0 });
  assert.deepEqual(lists.map(ids), [[2, 3], [3, 2, 1], [1], []]);
  assert.equal(calls, 1);
});

test("a limit must be a whole number", () => {
  const fetcher = manual();
  for (const limit of [-1, 1.5, NaN, "5"]) {
    assert.throws(() => create().listQuery("issues", { limit }, fetcher), /limit must be a whole/);
  }
  assert.equal(fetcher.calls.length, 0);
});

test("a list follows an RxJS observable until it is refetched or disposed", () => {
  const repository = create();
  const sources = [];
  const query = repository.listQuery("issues", {}, () => sources[sources.push(new Subject()) - 1]);
  sources[0].next(ranked(2));
  repository.set("issues", { id: 1, rank: 9 });
  sources[0].next(ranked(1));
  assert.deepEqual(query.$records.value, ranked(1));
  query.refetch();
  sources[1].next(ranked(3));
  assert.deepEqual(sources.map((source) => source.observed), [false, true]);
  sources[1].error(new Error("ended"));
  assert.deepEqual([shown(query), query.$status.value.error.message], [[1, 2, 3], "ended"]);
  query.refetch();
  query.dispose();
  assert.equal(sources[2].observed, false);
});

test("an observable that ends at once, with or without a value, leaves the list idle", () => {
  for (const [source, expected] of [[of(ranked(1)), [1]], [EMPTY, []]]) {
    const query = create().listQuery("issues", {}, () => source);
    assert.deepEqual([shown(query), query.$status.value], [expected, { status: "idle" }]);
  }
});

test("an async fetcher may return an observable too", async () => {
  const source = new BehaviorSubject(ranked(1));
  const query = await loaded(create(), {}, () => Promise.resolve(source));
  source.next(ranked(2));
  assert.deepEqual(shown(query), [1, 2]);
});

test("a stored value that its source finds unchanged overrides older rows and clears an error", () => {
  const repository = create([{ id: 1, version: 1 }]);
  const stored = [{ id: 1, version: 2 }];
  let revalidate;
  const observe = (next, error, unchanged) => {
    next(stored, { requestedAt: -Infinity });
    error(new Error("down"));
    revalidate = () => unchanged(stored, { requestedAt: performance.now() + 1 });
    return () => {};
  };
  const query = repository.listQuery("issues", {}, () => ({ observe }));
  assert.deepEqual([query.$records.value[0].version, query.$status.value.status], [1, "error"]);
  revalidate();
  assert.deepEqual([query.$records.value, query.$status.value.status], [stored, "idle"]);
});
