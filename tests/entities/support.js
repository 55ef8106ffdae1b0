import { Repository } from "../../repository.ts";
import { deferred } from "../support/until.js";

export const byRank = (left, right) => left.rank - right.rank;
export const ids = (rows) => rows.map((row) => row.id);

/** Rows with the ids and ranks 1 to `count`. */
export const ranked = (count) =>
  Array.from({ length: count }, (_, index) => ({ id: index + 1, rank: index + 1 }));

export function create(issues = []) {
  const repository = new Repository({ entities: { issues: { id: "id" }, users: { id: "login" } } });
  repository.multiSet("issues", issues);
  return repository;
}

/** The array of all that `observable` emits from now on, after its present value with `skip`. */
export function record(observable, { skip = false } = {}) {
  const seen = [];
  observable.subscribe((value) => seen.push(value));
  if (skip) seen.length = 0;
  return seen;
}

/** A fetcher whose calls the test answers by hand, through `fetcher.calls`. */
export function manual() {
  const fetcher = () => fetcher.calls[fetcher.calls.push(deferred()) - 1].promise;
  fetcher.calls = [];
  return fetcher;
}

/** Resolves once the promises that have settled so far have run their callbacks. */
export async function settled() {
  for (let turn = 0; turn < 12; turn++) await null;
}

/** A list query that has had its first response. */
export async function loaded(repository, options, fetcher) {
  const query = repository.listQuery("issues", options, fetcher);
  await settled();
  return query;
}
