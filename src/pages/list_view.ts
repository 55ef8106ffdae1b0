import { ignore } from "../runtime/callbacks.ts";
import { QueryView, type ViewKind } from "../query/query_view.ts";
import type { ReadPool } from "../query/read_pool.ts";
import { Selection } from "../query/selection.ts";
import { RENDERED, toState } from "../query/state.ts";
import { heldPages } from "./held.ts";
import { ListSource } from "./list_source.ts";
import { type PagesRequest, toPagesRequest } from "./request.ts";
import { type AnyPagesState, IDLE_PAGES, ListBuilder, NO_PAGES, PAGES_FIELDS } from "./state.ts";

export const LIST_KIND: ViewKind<ListView> = {
  idle: IDLE_PAGES,
  toRequest: (_action, views, input, options) => toPagesRequest(views, input, options),
  createView: (pool, request: PagesRequest, last) => new ListView(pool, request, last),
  renderedState(request: PagesRequest, lookup, view): AnyPagesState {
    const contents = heldPages(request, (read) => {
      const entry = lookup(read);
      return entry && { entry, base: entry };
    });
    const list = new ListBuilder();
    const result = new Selection().apply(list.result(request, { contents }), request.select);
    return {
      ...toState(result, RENDERED),
      ...list.fields,
      loadMore: (view ?? IDLE_PAGES).loadMore,
    };
  },
};

/** A view whose state also has the rows and pages of a list. */
export class ListView extends QueryView<ListSource> {
  /** The last input's rows and pages, for `keepPrevious`. */
  readonly #previousFields = NO_PAGES;
  #state: AnyPagesState;

  /** A store gives its own `loadMore`, which stays the same from input to input. */
  constructor(
    pool: ReadPool,
    request: PagesRequest,
    last?: ListView,
    loadMore?: () => Promise<void>,
  ) {
    super(pool, new ListSource(pool.views, request), request, last);
    this.#state = { ...IDLE_PAGES, loadMore: loadMore ?? this.loadMore };
    if (!last || !this.hasPrevious) return;
    const { items, pages } = last.state(last.request);
    this.#previousFields = { ...NO_PAGES, items, pages };
  }

  override state(request = this.request): AnyPagesState {
    const query = super.state(request);
    const isPrevious = this.hasPrevious && query.status === "success";
    const last = this.#state;
    const next = {
      ...last,
      ...query,
      ...isPrevious ? this.#previousFields : this.source.list.fields,
    };
    const isSame = PAGES_FIELDS.every((field) => Object.is(next[field], last[field]));
    return this.#state = isSame ? last : next as AnyPagesState;
  }

  readonly loadMore = async (): Promise<void> => {
    if (!this.state().hasMore) return;
    const unsubscribe = this.subscribe(ignore);
    await this.source.chain?.loadMore();
    unsubscribe();
  };
}
