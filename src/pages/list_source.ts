import type { RequestReason } from "../cache/events.ts";
import type { Views } from "../client/views.ts";
import type { Read } from "../http/read.ts";
import type { Result } from "../query/decoding.ts";
import type { DataSource } from "../query/view.ts";
import { PageChain, type PagesProgress } from "./chain.ts";
import { heldPages } from "./held.ts";
import type { PagesRequest } from "./request.ts";
import { recallShape } from "./shape.ts";
import { ListBuilder } from "./state.ts";

const NO_PROGRESS: PagesProgress = {
  contents: [],
  fetching: false,
  stale: false,
  loadingMore: false,
};

/** The pages of one view: a chain of them while it is mounted, and otherwise what memory holds. */
export class ListSource implements DataSource {
  readonly list: ListBuilder = new ListBuilder();
  chain?: PageChain;
  readonly #views: Views;
  #request: PagesRequest;
  /** As last seen. Its pages need not be decoded again. */
  #progress = NO_PROGRESS;

  constructor(views: Views, request: PagesRequest) {
    this.#views = views;
    this.#request = request;
  }

  get isFetching(): boolean {
    return this.#progress.fetching;
  }

  get isStale(): boolean {
    return this.#progress.stale;
  }

  result(request: PagesRequest): Result {
    this.#progress = this.chain?.progress ?? this.#progressInMemory(request);
    return this.list.result(request, this.#progress);
  }

  commit(request: PagesRequest): void {
    this.#request = request;
    this.chain?.setRequest(request);
  }

  mount(onChange: () => void): void {
    if (this.chain) return;
    const { contents } = this.#progressInMemory(this.#request);
    this.chain = new PageChain(this.#views, this.#request, contents, {
      onChange,
      onCleared: () => {
        this.unmount();
        // By then the client has forgotten everything.
        queueMicrotask(onChange);
      },
    });
  }

  unmount(cancel?: boolean): void {
    this.#progress = this.chain?.progress ?? this.#progress;
    this.chain?.stop(cancel);
    this.chain = undefined;
  }

  revalidate(reason: RequestReason): void {
    this.chain?.revalidate(reason);
  }

  async refetch(reason: RequestReason): Promise<void> {
    await this.chain?.refetch(reason);
  }

  #progressInMemory(request: PagesRequest): PagesProgress {
    const staleKeys = new Set<string>();
    const lookup = (read: Read) => {
      const delivery = this.#views.current(read);
      if (delivery?.stale) staleKeys.add(read.key);
      return delivery;
    };
    try {
      const shape = recallShape(this.#views, request);
      const contents = heldPages(request, lookup, this.#progress.contents, shape);
      const stale = contents.some(({ read }) => staleKeys.has(read.key));
      return { contents, stale, fetching: stale, loadingMore: false };
    } catch (error) {
      // The client is closed.
      return { ...NO_PROGRESS, failure: { error } };
    }
  }
}
