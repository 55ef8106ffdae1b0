import assert from "node:assert/strict";
import { test } from "node:test";
import { Observable, of } from "rxjs";
import { create, loaded, manual, settled } from "./support.js";

/** An observable that counts as one request for each subscriber, like Angular's `http.get`. */
function cold() {
  const subscribers = [];
  return { subscribers, source: new Observable((subscriber) => void subscribers.push(subscriber)) };
}

test("a row may have fields named like the methods of a promise or an observable", async () => {
  const fields = { then: "notify", observe: { call: 1 }, subscribe: { call: "me" } };
  for (const [field, value] of Object.entries(fields)) {
    const row = { id: 1, [field]: value };
    for (const result of [row, Promise.resolve(row), of(row)]) {
      assert.equal(await create().fetch("issues", { id: 1 }, () => result), row);
    }
  }
});

test("requests for one id subscribe to a cold observable once", async () => {
  for (const wrap of [(source) => source, (source) => Promise.resolve(source)]) {
    const repository = create();
    const { source, subscribers } = cold();
    const results = [1, 2, 3].map(() => repository.fetch("issues", { id: 1 }, () => wrap(source)));
    const query = repository.recordQuery("issues", { id: 1 }, () => wrap(source));
    await settled();
    assert.equal(subscribers.length, 1);
    subscribers[0].next({ id: 1, rank: 1 });
    assert.deepEqual((await Promise.all(results)).map((row) => row.rank), [1, 1, 1]);

    subscribers[0].next({ id: 1, rank: 2 });
    assert.equal(query.$state.value.entity.rank, 2);
    query.dispose();
    assert.ok(subscribers[0].closed);
  }
});

test("a request stays open to newcomers while anybody waits for it", () => {
  const repository = create();
  const fetcher = manual();
  const follow = () => repository.recordQuery("issues", { id: 1 }, fetcher);
  const [first, second] = [follow(), follow()];
  first.dispose();
  const third = follow();
  assert.equal(fetcher.calls.length, 1);
  second.dispose();
  third.dispose();
  follow();
  assert.equal(fetcher.calls.length, 2);
});

test("a rejection that is no Error keeps its message, and becomes the cause", async () => {
  const cases = [
    [{ message: "No" }, "No"],
    [{ code: 7 }, 'Cannot load: {"code":7}'],
    [Object.create(null), "Cannot load: {}"],
    [{ big: 1n }, "Cannot load: an object"],
    ["down", "Cannot load: down"],
    [undefined, "Cannot load: undefined"],
  ];
  for (const [cause, message] of cases) {
    const { error } = (await loaded(create(), {}, () => Promise.reject(cause))).$status.value;
    assert.deepEqual([error instanceof Error, error.message, error.cause], [true, message, cause]);
  }
});

test("a list's fetcher that gives no array is told what it gave", async () => {
  const query = await loaded(create(), {}, () => ({ results: [] }));
  assert.match(query.$status.value.error.message, /an array is required, received \{"results":/);
});

test("10,000 unanswered refetches all end, with a dispose or with the last one's answer", async () => {
  for (const end of [(query) => query.dispose(), (_, last) => last.next([{ id: 1 }])]) {
    const { source, subscribers } = cold();
    const query = create().listQuery("issues", {}, () => source);
    const results = Array.from({ length: 10_000 }, () => query.refetch());
    end(query, subscribers.at(-1));
    await Promise.all(results);
    assert.ok(subscribers.slice(0, -1).every((subscriber) => subscriber.closed));
  }
});

test("an object that many paths lead to is compared once", () => {
  let reads = 0;
  const diamonds = (leaf) => {
    let node = { leaf };
    for (let depth = 0; depth < 24; depth++) {
      const child = node;
      node = {
        left: child,
        get right() {
          assert.ok(++reads < 1000, "it follows every path");
          return child;
        },
      };
    }
    return { id: 1, node };
  };
  const [first, changed] = [diamonds(1), diamonds(2)];
  const repository = create([first]);
  repository.set("issues", diamonds(1));
  assert.ok(repository.get("issues", { id: 1 }) === first);
  repository.set("issues", changed);
  assert.ok(repository.get("issues", { id: 1 }) === changed);
});
