import { guarded } from "../runtime/callbacks.ts";
import { Alarm } from "../runtime/timers.ts";

/** Listeners hear of a list once one in this many of its items has changed, or after the delay. */
const BATCH_SHARE = 32;
const BATCH_DELAY_MS = 100;

/**
 * Publishes a changing list. A short list is published at each change and a long one in batches,
 * since building the array at each change would make the work on a queue quadratic.
 */
export class ListPublisher<Item> {
  readonly #build: () => Item[];
  readonly #listeners = new Set<(items: readonly Item[]) => void>();
  readonly #alarm = new Alarm();
  #items: readonly Item[] | undefined;
  #unpublishedChanges = 0;

  constructor(build: () => Item[]) {
    this.#build = build;
  }

  /** The same array until something changes. */
  get items(): readonly Item[] {
    return this.#items ??= this.#build();
  }

  subscribe(listener: (items: readonly Item[]) => void): () => void {
    let last: readonly Item[] | undefined;
    const notify = (items: readonly Item[]) => {
      if (items === last) return;
      last = items;
      guarded(listener, items);
    };
    this.#listeners.add(notify);
    notify(this.items);
    return () => void this.#listeners.delete(notify);
  }

  /** Notes one change, after which the list has `size` items. */
  changed(size: number): void {
    this.#items = undefined;
    if (!this.#listeners.size) return;
    this.#unpublishedChanges++;
    if (this.#unpublishedChanges * BATCH_SHARE >= size) this.#publish();
    else if (!this.#alarm.isSet) this.#alarm.set(() => this.#publish(), BATCH_DELAY_MS);
  }

  #publish(): void {
    this.#unpublishedChanges = 0;
    this.#alarm.clear();
    // A listener may change the list, so each listener gets the latest array.
    for (const notify of this.#listeners) notify(this.items);
  }
}
