/** A value and its listeners, in the form that `useSyncExternalStore` takes. */
export class StateStore<State> {
  state: State;
  readonly #listeners = new Set<() => void>();

  constructor(initial: State) {
    this.state = initial;
  }

  readonly snapshot = (): State => this.state;

  readonly subscribe = (listener: () => void): () => void => {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  };

  set(state: State): void {
    this.state = state;
    for (const listener of [...this.#listeners]) listener();
  }
}
