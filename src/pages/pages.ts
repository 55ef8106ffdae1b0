import { type Client, coreOf } from "../client/client.ts";
import { type Views, viewsOf } from "../client/views.ts";
import type { Read } from "../http/read.ts";
import { guarded, ignore } from "../runtime/callbacks.ts";
import { PageChain, type PagesProgress } from "./chain.ts";
import { heldPages, type PageContent } from "./content.ts";
import {
  type AnyPagesOptions,
  type PagesOptions,
  type PagesRequest,
  toPagesRequest,
} from "./request.ts";
import { type AnyPagesState, type PagesState, PagesStates } from "./state.ts";
import { refuseRefetch } from "../query/query_view.ts";
import { startTriggers } from "../query/triggers.ts";

/** A list of pages as a store, like a `Query`. No member needs `this`. */
export interface Pages<Item = unknown, Page = Item[], Selected = Item[]> {
  /** The present state. It is the same object until something changes. */
  readonly state: PagesState<Item, Page, Selected>;
  /** Calls `listener` at once and on each change. The pages are followed while there is one. */
  subscribe(listener: (state: PagesState<Item, Page, Selected>) => void): () => void;
  /** Asks the network for every loaded page, and settles when the list is current. */
  refetch(): Promise<Selected>;
  /** The `loadMore` of the state. */
  loadMore(): Promise<void>;
  /** Moves to another input. `options` replace the old ones, which otherwise stay. */
  update(input: RequestInfo | URL | null, options?: PagesOptions<Item, Page, Selected>): void;
}

/** A list that starts at `input` and grows by `loadMore`, kept current while it has a subscriber. */
export function createPages<Item = unknown, Page = Item[], Selected = Item[]>(
  client: Client,
  input: RequestInfo | URL | null,
  options?: PagesOptions<Item, Page, Selected>,
): Pages<Item, Page, Selected> {
  const pages = pagesOf(viewsOf(coreOf(client)), input, options);
  return pages as Pages<Item, Page, Selected>;
}

type AnyPages = Pages<unknown, unknown, unknown>;

/** `createPages` for a binding. `last` is the store that this one replaces, for `keepPrevious`. */
export function pagesOf(
  views: Views,
  input: RequestInfo | URL | null,
  options?: AnyPagesOptions,
  last?: AnyPages,
): AnyPages {
  return new PagesStore(views, input, options, last);
}

class PagesStore implements AnyPages {
  readonly #views: Views;
  readonly #states = new PagesStates(() => this.loadMore());
  /** Each subscription, with the state that it last heard. */
  readonly #subscribers = new Set<{ listener(state: AnyPagesState): void; heard?: unknown }>();
  #options?: AnyPagesOptions;
  #request?: PagesRequest;
  /** Set while the pages are followed. */
  #chain?: PageChain;
  #stopTriggers?: () => void;
  /** The pages last seen, which need not be decoded again. */
  #known: readonly PageContent[] = [];
  #previous?: AnyPagesState;

  constructor(
    views: Views,
    input: RequestInfo | URL | null,
    options?: AnyPagesOptions,
    last?: AnyPages,
  ) {
    this.#views = views;
    this.update(input, options);
    if (last instanceof PagesStore && last.#views === views) this.#previous = this.#keptFrom(last);
  }

  get state(): AnyPagesState {
    const request = this.#request;
    if (!request) return this.#states.idle();
    const progress = this.#chain?.progress ?? this.#progressInMemory(request);
    this.#known = progress.contents;
    if (progress.contents.length === 0 && request.signal?.aborted) {
      progress.failure = { error: request.signal.reason };
      progress.fetching = false;
    }
    if (progress.contents.length > 0 || progress.failure) this.#previous = undefined;
    return this.#states.of(request, progress, this.#previous);
  }

  readonly subscribe = (listener: (state: AnyPagesState) => void): () => void => {
    const subscriber = { listener };
    this.#subscribers.add(subscriber);
    if (!this.#chain) this.#start();
    this.#publish();
    return () => {
      this.#subscribers.delete(subscriber);
      // StrictMode subscribes again at once.
      queueMicrotask(() => {
        if (this.#subscribers.size > 0) return;
        this.#stop();
        this.#previous = undefined;
      });
    };
  };

  readonly refetch = (): Promise<unknown> => {
    if (!this.#request) return refuseRefetch();
    const result = this.#whileFollowed(async () => {
      let chain;
      // After a `clear()` or an `update`, it is the new list's answer that counts.
      while (chain !== this.#chain) {
        chain = this.#chain;
        await chain?.refetch("stale");
      }
      const { data, error } = this.state;
      if (error) throw error;
      return data;
    });
    // The state has the error too, so a caller need not await the promise.
    result.catch(ignore);
    return result;
  };

  readonly loadMore = async (): Promise<void> => {
    if (this.state.hasMore) await this.#whileFollowed(async () => await this.#chain?.loadMore());
  };

  readonly update = (input: RequestInfo | URL | null, options = this.#options): void => {
    const old = this.#request;
    const request = input === null ? undefined : toPagesRequest(this.#views, input, options);
    const isSameInput = request?.key === old?.key;
    if (!isSameInput) {
      this.#previous = this.#keptFrom(this, request);
      this.#stop();
      this.#known = [];
    }
    this.#options = options;
    this.#request = request;
    if (request && this.#chain) {
      this.#chain.setRequest(request);
      const triggers = ["refreshInterval", "refreshOnFocus", "signal"] as const;
      if (triggers.some((name) => request[name] !== old?.[name])) this.#startTriggers();
    } else if (this.#subscribers.size > 0) this.#start();
    this.#publish();
  };

  /** What `keepPrevious` keeps of `last`. Only a followed list would have heard of a `clear()`. */
  #keptFrom(last: PagesStore, request = this.#request): AnyPagesState | undefined {
    if (!request?.keepPrevious || !last.#chain) return undefined;
    return last.state.status === "success" ? last.state : undefined;
  }

  #progressInMemory(request: PagesRequest): PagesProgress {
    const staleKeys = new Set<string>();
    const lookup = (read: Read) => {
      const delivery = this.#views.current(read);
      if (delivery?.stale) staleKeys.add(read.key);
      return delivery;
    };
    try {
      const contents = heldPages(request, lookup, this.#known);
      const stale = contents.some(({ read }) => staleKeys.has(read.key));
      return { contents, stale, fetching: stale, loadingMore: false };
    } catch (error) {
      // The client is closed.
      return {
        contents: [],
        failure: { error },
        stale: false,
        fetching: false,
        loadingMore: false,
      };
    }
  }

  async #whileFollowed<Result>(work: () => Promise<Result>): Promise<Result> {
    const unsubscribe = this.subscribe(ignore);
    try {
      return await work();
    } finally {
      unsubscribe();
    }
  }

  #start(): void {
    const request = this.#request;
    if (!request) return;
    const { contents } = this.#progressInMemory(request);
    if (contents.length === 0 && request.signal?.aborted) return;
    this.#chain = new PageChain(this.#views, request, contents, {
      onChange: () => this.#publish(),
      onCleared: () => {
        this.#stop();
        this.#previous = undefined;
        // By then the client has forgotten everything.
        queueMicrotask(() => {
          if (this.#subscribers.size > 0 && !this.#chain) this.#start();
          this.#publish();
        });
      },
    });
    this.#startTriggers();
  }

  #startTriggers(): void {
    this.#stopTriggers?.();
    if (!this.#chain || !this.#request) return;
    const { signal } = this.#request;
    const stopRefreshing = startTriggers(this.#chain, this.#request);
    // As in a query, a signal ends the wait for the first data, and nothing later.
    const onAbort = () => {
      if (this.state.pages.length === 0) this.#stop(true);
      this.#publish();
    };
    signal?.addEventListener("abort", onAbort);
    this.#stopTriggers = () => {
      stopRefreshing();
      signal?.removeEventListener("abort", onAbort);
    };
  }

  #stop(cancel?: boolean): void {
    if (this.#chain) this.#known = this.#chain.progress.contents;
    this.#stopTriggers?.();
    this.#chain?.stop(cancel);
    this.#stopTriggers = undefined;
    this.#chain = undefined;
  }

  #publish(): void {
    for (const subscriber of this.#subscribers) {
      // An earlier listener may have changed the input.
      const { state } = this;
      if (subscriber.heard === state) continue;
      subscriber.heard = state;
      guarded(subscriber.listener, state);
    }
  }
}
