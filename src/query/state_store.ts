import type { Session } from "../session/session.ts";

/**
 * One user's value and its listeners, in the form that `useSyncExternalStore` takes. It goes back to
 * its initial value when that user's session ends.
 */
export class StateStore<State> {
  state: State;
  /** How often it has gone back. What began before then must set no state. */
  resets = 0;
  readonly #initial: State;
  readonly #session: Session;
  readonly #listeners = new Set<() => void>();
  #seen: Pick<Session, "signal" | "user">;

  constructor(initial: State, session: Session) {
    this.state = this.#initial = initial;
    this.#session = session;
    this.#seen = { signal: session.signal, user: session.user };
  }

  readonly snapshot = (): State => this.state;

  readonly subscribe = (listener: () => void): () => void => {
    this.#listeners.add(listener);
    const stopFollowing = this.#session.onEnd(() => this.#followSession());
    this.#followSession();
    return () => {
      this.#listeners.delete(listener);
      stopFollowing();
    };
  };

  set(state: State): void {
    this.state = state;
    for (const listener of [...this.#listeners]) listener();
  }

  #followSession(): void {
    const { signal, user } = this.#session;
    const former = this.#seen;
    this.#seen = { signal, user };
    // The mutation that signs someone in must still show how it ends.
    const isSignIn = !former.user && user !== former.user;
    if (signal === former.signal || isSignIn) return;
    this.resets++;
    this.set(this.#initial);
  }
}
