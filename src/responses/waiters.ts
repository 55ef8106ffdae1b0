export interface Groupable {
  /** This request's values of the headers in `vary`, as one string. */
  variant(vary: string): string;
}

/**
 * The requests that wait for one key, in order of arrival. They are grouped by the last `Vary`, so
 * that with `Vary: Cookie` a load does not have to look at every other user's request.
 */
export class Waiters<Waiter extends Groupable> {
  #vary = "";
  /** Each waiter, with its variant. */
  readonly all: Map<Waiter, string> = new Map();
  #byVariant = new Map<string, Set<Waiter>>();

  add(waiter: Waiter): void {
    const variant = waiter.variant(this.#vary);
    this.all.set(waiter, variant);
    this.#byVariant.set(variant, (this.#byVariant.get(variant) ?? new Set<Waiter>()).add(waiter));
  }

  delete(waiter: Waiter): void {
    const variant = this.all.get(waiter)!;
    if (!this.all.delete(waiter)) return;
    const group = this.#byVariant.get(variant)!;
    group.delete(waiter);
    if (!group.size) this.#byVariant.delete(variant);
  }

  /** Those who agree with `waiter` on the headers in `vary`. */
  like(waiter: Waiter, vary: string): Waiter[] {
    if (vary !== this.#vary) {
      this.#vary = vary;
      this.#byVariant.clear();
      for (const other of this.all.keys()) this.add(other);
    }
    return [...this.#byVariant.get(waiter.variant(vary)) ?? []];
  }
}
