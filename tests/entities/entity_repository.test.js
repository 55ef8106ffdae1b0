// The uses that the README of entity-repository 0.6 shows outside React.
import assert from "node:assert/strict";
import { test } from "node:test";
import { firstValueFrom } from "rxjs";
import {
  createEntityLoader,
  ListQuery,
  optimistic,
  RecordQuery,
  Repository,
} from "../../repository.ts";
import { deferred } from "../support/until.js";
import { ids, record, settled } from "./support.js";

const create = () => new Repository({ entities: { authors: { id: "id" }, books: { id: "isbn" } } });
const author = (id, name = id) => ({ id, name });
const book = (isbn, by, year) => ({ isbn, by, year });

test("entities are stored, fetched when missing, and deleted", async () => {
  const repository = create();
  const asked = [];
  const fetcher = ({ id }) => {
    asked.push(id);
    return Promise.resolve(author(id));
  };
  repository.set("authors", author("austen"));
  const wanted = ["austen", "eliot", "eliot"];
  const found = await Promise.all(wanted.map((id) => repository.fetch("authors", { id }, fetcher)));
  assert.deepEqual([ids(found), asked], [wanted, ["eliot"]]);
  repository.del("authors", { id: "austen" });
  assert.equal(repository.get("authors", { id: "austen" }), null);
  assert.equal(repository.getCacheKey("books", { isbn: "7" }), "7");
  assert.equal(repository.getEntityKey("books", book("7", "eliot", 1871)), "7");
});

test("changes from a realtime channel reach an entity's subject, the events and a list", async () => {
  const repository = create();
  const names = record(repository.getObservable("authors", { id: "eliot" }));
  const events = record(repository.getEvents("authors"));
  for (const name of ["Mary", "Mary", "George"]) repository.set("authors", author("eliot", name));
  assert.deepEqual(ids(await firstValueFrom(repository.observableList("authors"))), ["eliot"]);
  repository.del("authors", { id: "eliot" });
  assert.deepEqual(names.map((row) => row?.name), [undefined, "Mary", "George", undefined]);
  assert.deepEqual(events.map((event) => [event.type, event.old?.name, event.new?.name]), [
    ["insert", undefined, "Mary"],
    ["update", "Mary", "George"],
    ["delete", "George", undefined],
  ]);
});

const QUERIES = {
  "by the repository": {
    record: (repository, ...rest) => repository.recordQuery(...rest),
    list: (repository, ...rest) => repository.listQuery(...rest),
  },
  "with new": {
    record: (...args) => new RecordQuery(...args),
    list: (...args) => new ListQuery(...args),
  },
};

for (const [how, make] of Object.entries(QUERIES)) {
  test(`a record query made ${how} loads, and then follows its entity`, async () => {
    const repository = create();
    const fetcher = ({ id }) => Promise.resolve(author(id));
    const query = make.record(repository, "authors", { id: "eliot" }, fetcher);
    assert.ok(query instanceof RecordQuery);
    assert.deepEqual(query.$state.value, { entity: null, status: "fetching" });
    assert.deepEqual(await query.fetch(), author("eliot"));
    repository.set("authors", author("eliot", "George"));
    query.dispose();
    repository.del("authors", { id: "eliot" });
    assert.deepEqual(query.$state.value, { entity: author("eliot", "George"), status: "idle" });
  });

  test(`a list query made ${how} filters, sorts and refetches`, async () => {
    const repository = create();
    const shelf = [book("1", "eliot", 1860), book("2", "eliot", 1871)];
    const query = make.list(repository, "books", {
      filter: ({ by }) => by === "eliot",
      order: (left, right) => right.year - left.year,
    }, () => Promise.resolve([...shelf]));
    const statuses = record(query.$status);
    const years = (books) => books.map(({ year }) => year);
    await settled();
    repository.multiSet("books", [book("3", "eliot", 1861), book("4", "austen", 1815)]);
    assert.deepEqual(years(query.$records.value), [1871, 1861, 1860]);
    shelf.push(book("5", "eliot", 1876));
    assert.deepEqual(years(await query.refetch()), [1876, 1871, 1860]);
    assert.deepEqual(statuses.map(({ status }) => status), [
      "fetching",
      "idle",
      "fetching",
      "idle",
    ]);
    query.dispose();
  });
}

test("500 loads cost one request, with the id field named before the table", async () => {
  const repository = create();
  const batches = [];
  const loader = createEntityLoader(repository, "isbn", "books", (isbns) => {
    batches.push(isbns.length);
    return Promise.resolve(isbns.map((isbn) => book(isbn)));
  }, { debounceMs: 1 });
  await Promise.all(Array.from({ length: 500 }, (_, index) => loader.load(`${index}`)));
  assert.deepEqual([batches, repository.get("books", { isbn: "499" }).isbn], [[500], "499"]);
});

test("optimistic does the update, delete and insert of RepositoryWriter", async () => {
  const repository = create();
  const id = { id: "eliot" };
  const name = () => repository.get("authors", id)?.name;
  const insert = () => Promise.resolve(author("eliot", "Mary"));
  await optimistic(repository, () => {}, insert, (saved) => repository.set("authors", saved));

  const rename = (draft) => draft.update("authors", id, (row) => ({ ...row, name: "George" }));
  await optimistic(repository, rename, () => assert.equal(name(), "George"));

  const remote = deferred();
  const deletion = optimistic(
    repository,
    (draft) => draft.del("authors", id),
    () => remote.promise,
  );
  assert.equal(name(), undefined);
  remote.reject(new Error("Forbidden"));
  await assert.rejects(deletion, /Forbidden/);
  assert.equal(name(), "George");
});
