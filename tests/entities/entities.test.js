import assert from "node:assert/strict";
import { test } from "node:test";
import { BehaviorSubject, firstValueFrom, map, Subject } from "rxjs";
import { create, ids, manual, ranked, record, settled } from "./support.js";

test("an entity is set, read and deleted by its table's id field", () => {
  const repository = create();
  const user = { login: "ada", name: "Ada" };
  repository.set("users", user);
  assert.equal(repository.get("users", { login: "ada" }), user);
  assert.equal(repository.get("issues", { id: "ada" }), null);
  assert.equal(repository.getEntityKey("users", user), "ada");
  repository.del("users", { login: "ada" });
  assert.equal(repository.get("users", { login: "ada" }), null);
});

test("ids are compared as strings, and any string will do", () => {
  const repository = create([{ id: 0 }, { id: "" }, { id: "__proto__" }]);
  assert.equal(repository.getCacheKey("issues", { id: 1 }), "1");
  assert.deepEqual(ids(["0", "", "__proto__"].map((id) => repository.get("issues", { id }))), [
    0,
    "",
    "__proto__",
  ]);
});

test("a missing id or an unknown table is an error that names it and changes nothing", () => {
  const repository = create();
  const events = record(repository.getEvents("users"));
  assert.throws(
    () => repository.multiSet("users", [{ login: "a" }, { id: 1 }]),
    /"users".*"login"/,
  );
  assert.throws(() => repository.set("users", null), /"users".*"login"/);
  assert.throws(() => repository.del("users", { login: null }), /"users".*"login".*null/);
  assert.throws(() => repository.recordQuery("users", "ada", manual()), /"users".*"login"/);
  assert.throws(() => repository.set("user", { login: "a" }), /table "user"/);
  assert.throws(() => repository.getEvents("constructor"), /table "constructor"/);
  assert.equal(repository.get("users", { login: "a" }), null);
  assert.deepEqual(events, []);
});

test("events tell inserts, updates and deletes, and nothing of writes that change nothing", () => {
  const repository = create();
  assert.ok(repository.getEvents("issues") instanceof Subject);
  const events = record(repository.getEvents("issues"));
  const [first, second] = [{ id: 1, tags: ["a"] }, { id: 1, tags: ["b"] }];
  repository.set("issues", first);
  repository.set("issues", structuredClone(first));
  repository.set("issues", second);
  repository.del("issues", first);
  repository.del("issues", first);
  assert.ok(events.every((event) => event.timestamp instanceof Date));
  assert.deepEqual(events.map(({ timestamp: _, ...rest }) => rest), [
    { type: "insert", new: first },
    { type: "update", old: first, new: second },
    { type: "delete", old: second },
  ]);
});

test("only plain data and dates count as equal by content", () => {
  const cycle = () => {
    const node = {};
    return node.self = node;
  };
  class Box {
    #value;
    constructor(value) {
      this.#value = value;
    }
    get value() {
      return this.#value;
    }
  }
  const cases = [
    [{ a: 1, b: [NaN, null] }, { b: [NaN, null], a: 1 }, true],
    [new Date(1), new Date(1), true],
    [new Date(1), new Date(2), false],
    [{ a: undefined }, { b: undefined }, false],
    [{ a: 1 }, { a: 1, b: 2 }, false],
    [[], {}, false],
    [new Map([[1, 1]]), new Map([[1, 2]]), false],
    [new Box(1), new Box(2), false],
    [cycle(), cycle(), false],
  ];
  cases.forEach(([left, right, same], index) => {
    const repository = create([{ id: 1, data: left }]);
    repository.set("issues", { id: 1, data: right });
    assert.equal(repository.get("issues", { id: 1 }).data, same ? left : right, `case ${index}`);
  });
});

test("an entity's subject is current with or without subscribers", async () => {
  const repository = create();
  const subject = repository.getObservable("issues", { id: 1 });
  const twin = repository.getObservable("issues", { id: 1 });
  assert.ok(subject instanceof BehaviorSubject);
  repository.set("issues", { id: 1, rank: 1 });
  assert.equal(subject.value.rank, 1);
  assert.equal(await firstValueFrom(subject.asObservable()), subject.value);
  repository.set("issues", { id: 1, rank: 2 });
  const seen = [subject, twin].map((each) => record(each.pipe(map((issue) => issue?.rank))));
  assert.equal(repository.getObservable("issues", { id: 1 }), subject);
  repository.del("issues", { id: 1 });
  repository.set("issues", { id: 1, rank: 3 });
  assert.deepEqual(seen, [[2, undefined, 3], [2, undefined, 3]]);
});

test("a batch is read at once, and announced once at its end", () => {
  const repository = create(ranked(1));
  const lists = record(repository.observableList("issues"), { skip: true });
  const events = record(repository.getEvents("issues"));
  const result = repository.batch(() => {
    repository.multiSet("issues", [{ id: 2 }, { id: 3 }, { id: 1, rank: 9 }]);
    repository.batch(() => repository.del("issues", { id: 3 }));
    repository.set("issues", { id: 1, rank: 1 });
    assert.equal(lists.length, 0);
    return repository.get("issues", { id: 2 });
  });
  assert.deepEqual(result, { id: 2 });
  assert.deepEqual(lists.map(ids), [[1, 2]]);
  assert.deepEqual(events.map((event) => event.new), [{ id: 2 }]);
});

test("a batch that throws still announces what it wrote", () => {
  const repository = create();
  const lists = record(repository.observableList("issues"));
  assert.throws(() =>
    repository.batch(() => {
      repository.set("issues", { id: 1 });
      throw new Error("midway");
    }), /midway/);
  repository.set("issues", { id: 2 });
  assert.deepEqual(lists.map(ids), [[], [1], [1, 2]]);
});

test("whoever subscribes inside a batch ends on its outcome", () => {
  const repository = create(ranked(1));
  const [entities, lists] = repository.batch(() => {
    repository.del("issues", { id: 1 });
    const seen = [
      record(repository.getObservable("issues", { id: 1 })),
      record(repository.observableList("issues")),
    ];
    repository.multiSet("issues", ranked(1));
    return seen;
  });
  assert.deepEqual(entities, [null, ...ranked(1)]);
  assert.deepEqual(lists, [[], ranked(1)]);
});

test("what a subscriber writes reaches all others after the change that it heard of", () => {
  const repository = create();
  repository.getEvents("issues").subscribe((event) => {
    if (event.new.rank > 10) repository.set("issues", { ...event.new, rank: 10 });
  });
  const events = record(repository.getEvents("issues"));
  const lists = record(repository.observableList("issues"), { skip: true });
  repository.set("issues", { id: 1, rank: 99 });
  assert.deepEqual(events.map((event) => event.new.rank), [99, 10]);
  assert.deepEqual(lists.map(([issue]) => issue.rank), [99, 10]);
});

test("subscribers that write for ever cause an error, not a hang", () => {
  const repository = create();
  const loop = repository.getEvents("issues").subscribe((event) =>
    repository.set("issues", event.new)
  );
  assert.throws(() => repository.set("issues", { id: 1 }), /subscribers keep writing/);
  loop.unsubscribe();
  const lists = record(repository.observableList("issues"));
  repository.set("issues", { id: 2 });
  assert.deepEqual(ids(lists.at(-1)), [1, 2]);
});

test("fetch shares one request, stores its result and then answers from the table", async () => {
  const repository = create();
  const fetcher = manual();
  const results = [1, 2].map(() => repository.fetch("issues", { id: 1 }, fetcher));
  const query = repository.recordQuery("issues", { id: 1 }, fetcher);
  const issue = { id: 1 };
  fetcher.calls[0].resolve(issue);
  assert.deepEqual(await Promise.all(results), [issue, issue]);
  assert.equal(await repository.fetch("issues", { id: 1 }, fetcher), issue);
  assert.deepEqual(query.$state.value, { entity: issue, status: "idle" });
  assert.equal(fetcher.calls.length, 1);
});

test("a fetch that fails or finds nothing is tried again by the next", async () => {
  const repository = create();
  const fetch = (fetcher) => repository.fetch("issues", { id: 1 }, fetcher);
  await assert.rejects(fetch(() => Promise.reject(new Error("down"))), /down/);
  await assert.rejects(fetch(() => assert.fail("at once")), /at once/);
  await assert.rejects(fetch(() => Promise.resolve({})), /"issues".*"id"/);
  assert.equal(await fetch(() => Promise.resolve(null)), null);
  assert.deepEqual(await fetch((id) => Promise.resolve({ ...id, rank: 1 })), { id: 1, rank: 1 });
});

test("a fetch does not undo a set or del made after it began, and a later one is not held up", async () => {
  const repository = create();
  const fetcher = manual();
  const results = [1, 2].map((id) => repository.fetch("issues", { id }, fetcher));
  repository.set("issues", { id: 1, by: "user" });
  repository.del("issues", { id: 2 });
  const later = repository.fetch("issues", { id: 2 }, fetcher);
  fetcher.calls[0].resolve({ id: 1, by: "server" });
  fetcher.calls[1].resolve({ id: 2, by: "server" });
  assert.deepEqual(await Promise.all(results), [{ id: 1, by: "user" }, null]);
  fetcher.calls[2].resolve({ id: 2, by: "later" });
  assert.equal((await later).by, "later");
});

test("a record query goes from fetching to idle in one step, and then follows the table", async () => {
  const repository = create();
  const query = repository.recordQuery("issues", { id: 1 }, (id) => Promise.resolve({ ...id }));
  const states = record(query.$state);
  await settled();
  repository.del("issues", { id: 1 });
  query.dispose();
  repository.set("issues", { id: 1 });
  assert.deepEqual(states, [
    { entity: null, status: "fetching" },
    { entity: { id: 1 }, status: "idle" },
    { entity: null, status: "idle" },
  ]);
});

test("a record query on a held entity is idle until it is told to fetch", async () => {
  const repository = create(ranked(1));
  const fetcher = manual();
  const query = repository.recordQuery("issues", { id: 1 }, fetcher);
  assert.deepEqual(query.$state.value, { entity: { id: 1, rank: 1 }, status: "idle" });
  assert.equal(fetcher.calls.length, 0);

  const failing = query.fetch();
  const error = new Error("down");
  fetcher.calls[0].reject(error);
  await assert.rejects(failing, error);
  assert.deepEqual(query.$state.value, { entity: { id: 1, rank: 1 }, status: "error", error });

  const gone = query.fetch();
  fetcher.calls[1].resolve(null);
  assert.equal(await gone, null);
  assert.deepEqual(query.$state.value, { entity: null, status: "idle" });
});

test("a record query for an alias follows the entity that came back", async () => {
  const repository = create();
  const fetcher = () => Promise.resolve({ login: "ada" });
  const query = repository.recordQuery("users", { login: "me" }, fetcher);
  assert.deepEqual(await repository.fetch("users", { login: "me" }, fetcher), { login: "ada" });
  repository.set("users", { login: "ada", name: "Ada" });
  assert.deepEqual(query.$state.value, { entity: { login: "ada", name: "Ada" }, status: "idle" });
});

test("disposing one record query leaves a shared request to the other", async () => {
  const repository = create();
  const fetcher = manual();
  const [first, second] = [1, 2].map(() => repository.recordQuery("issues", { id: 1 }, fetcher));
  first.dispose();
  fetcher.calls[0].resolve({ id: 1 });
  await settled();
  assert.deepEqual([first.$state.value.entity, second.$state.value.entity], [null, { id: 1 }]);
});

test("a subscriber that retries on an error gets a new request", async () => {
  const fetcher = manual();
  const query = create().recordQuery("issues", { id: 1 }, fetcher);
  query.$state.subscribe(({ status }) => status === "error" && query.fetch());
  fetcher.calls[0].reject(new Error("down"));
  await settled();
  fetcher.calls[1].resolve({ id: 1, subscribe: true });
  await settled();
  assert.deepEqual(query.$state.value, { entity: { id: 1, subscribe: true }, status: "idle" });
});

test("a record query made inside a batch is fetching from the start", () => {
  const repository = create();
  const state = repository.batch(() =>
    repository.recordQuery("issues", { id: 1 }, manual()).$state.value
  );
  assert.deepEqual(state, { entity: null, status: "fetching" });
});
