type Disposer = { dispose(): void };

/**
 * The state of a query that lives while a component is mounted. Making a query starts its fetch,
 * so a render, which may be thrown away, must not.
 */
export class QueryStore<State extends object, Query extends Disposer = Disposer> {
  query?: Query;
  #state: State;
  /** All listeners render the same component, so only the last is called. */
  #listeners: (() => void)[] = [];
  readonly #start: (report: (state: State) => void) => Query;

  constructor(initial: State, start: (report: (state: State) => void) => Query) {
    this.#state = initial;
    this.#start = start;
  }

  readonly snapshot = (): State => this.#state;

  readonly subscribe = (listener: () => void): () => void => {
    this.#listeners.push(listener);
    this.query ??= this.#start((state) => {
      // A query starts by repeating what was rendered. Later, an entity may have changed in place.
      const keys = Object.keys(state) as (keyof State)[];
      if (!this.query && keys.every((key) => state[key] === this.#state[key])) return;
      this.#state = state;
      this.#listeners.at(-1)?.();
    });
    return () => {
      this.#listeners = this.#listeners.filter((other) => other !== listener);
      // StrictMode subscribes again at once, which must not fetch again.
      queueMicrotask(() => {
        if (this.#listeners.length) return;
        this.query?.dispose();
        this.query = undefined;
      });
    };
  };
}
