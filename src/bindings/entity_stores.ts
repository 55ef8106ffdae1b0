// The tag keeps `deno doc --lint` from asking us to export the types of rxjs.
/** @ignore */
import type { BehaviorSubject, Observable } from "rxjs";
import { toError } from "../entities/errors.ts";
import type { ListQueryStatus } from "../entities/query_loader.ts";
import type { RepositoryQuery } from "../entities/record_query.ts";
import { QueryStore } from "./query_store.ts";

/** Follows one entity. If it is missing on mount, `load` is asked for it. */
export function entityStore<Entity>(
  subject: BehaviorSubject<Entity | null>,
  load?: () => Promise<void>,
): QueryStore<RepositoryQuery<Entity>> {
  const entity = subject.getValue();
  const initial = { entity, status: load && !entity ? "fetching" : "idle" } as const;
  return new QueryStore<RepositoryQuery<Entity>>(initial, (report) => {
    let status: ListQueryStatus = { status: load ? "fetching" : "idle" };
    const subscription = subject.subscribe((entity) => {
      if (entity) status = { status: "idle" };
      report({ entity, ...status });
    });
    function finish(outcome: ListQueryStatus): void {
      if (subscription.closed || status.status !== "fetching") return;
      status = outcome;
      report({ entity: subject.getValue(), ...status });
    }
    if (status.status === "fetching") {
      Promise.resolve().then(load).then(
        () => finish({ status: "idle" }),
        (error) => finish({ status: "error", error: toError(error) }),
      );
    }
    return { dispose: () => subscription.unsubscribe() };
  });
}

/** The rows of a list, or what its filter or order threw. */
export type ListState<Entity> = { rows: Entity[] } | { error: unknown };

/** Follows a list that gives each subscriber its rows at once, and has them on the first render. */
export function listStore<Entity>(list: Observable<Entity[]>): QueryStore<ListState<Entity>> {
  let rows: Entity[] = [];
  function follow(report: (state: ListState<Entity>) => void): { dispose(): void } {
    let isFirst = true;
    const subscription = list.subscribe({
      next(next) {
        // A subscription begins with a new array, even if the rows are those already rendered.
        const isRepeat = isFirst && next.length === rows.length &&
          next.every((row, index) => row === rows[index]);
        if (!isRepeat) rows = next;
        isFirst = false;
        report({ rows });
      },
      error: (error) => report({ error }),
    });
    return { dispose: () => subscription.unsubscribe() };
  }
  let initial: ListState<Entity> = { rows };
  follow((state) => initial = state).dispose();
  return new QueryStore<ListState<Entity>>(initial, follow);
}
