import type { Views } from "../client/views.ts";
import { type Pages, pagesOf } from "./pages.ts";
import type { AnyPagesOptions, PagesOptions } from "./request.ts";
import { type AnyPagesState, PAGES_FIELDS } from "./state.ts";
import { handled } from "../query/query_view.ts";
import { Selection } from "../query/selection.ts";
import { toState } from "../query/state.ts";

/**
 * One component's view of a paged list. It applies `select` itself, as each render asks. The store
 * would hear of a new one only after the render, and would then cause another.
 */
export class ListView {
  readonly store: Pages<unknown, unknown, unknown>;
  readonly #selection = new Selection();
  /** That of the last committed render. */
  #select: AnyPagesOptions["select"];
  #state?: AnyPagesState;

  /** `last` is the view of the input that this one replaces. */
  constructor(
    views: Views,
    input: RequestInfo | URL | null,
    { select, ...options }: AnyPagesOptions,
    last?: ListView,
  ) {
    this.store = pagesOf(views, input, options, last?.store);
    this.#select = select;
  }

  /** What a render with this `select` shows. It is the same object for as long as nothing changes. */
  state({ select }: AnyPagesOptions): AnyPagesState {
    const { state } = this.store;
    if (!select || state.status !== "success") return state;
    const { status, data, error } = state;
    const result = this.#selection.apply({ status, data, ...error && { error } }, select);
    const last = this.#state;
    const next = { ...state, ...toState(result, state) } as AnyPagesState;
    const isSame = last && PAGES_FIELDS.every((field) => Object.is(next[field], last[field]));
    return this.#state = isSame ? last : next;
  }

  commit(input: RequestInfo | URL | null, { select, ...options }: AnyPagesOptions): void {
    this.#select = select;
    this.store.update(input, options as PagesOptions<unknown, unknown, unknown>);
  }

  readonly refetch = (): Promise<unknown> =>
    handled(
      this.store.refetch().then((items) => this.#select ? this.#select(items as never) : items),
    );
}
