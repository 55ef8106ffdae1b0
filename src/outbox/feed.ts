import { guarded } from "../runtime/callbacks.ts";
import { Alarm } from "../runtime/timers.ts";

/** Listeners hear of a list once one in this many of its items has changed, or after the delay. */
const BATCH_SHARE = 32;
const BATCH_DELAY = 100;

/**
 * Tells listeners of a list that changes. A short list is told at each change. A long one is told
 * in batches, since making it at each change would make the work on a queue quadratic.
 */
export class Feed<Item> {
  readonly #make: () => Item[];
  readonly #listeners = new Set<(items: readonly Item[]) => void>();
  readonly #alarm = new Alarm();
  #items: readonly Item[] | undefined;
  #untold = 0;

  constructor(make: () => Item[]) {
    this.#make = make;
  }

  /** The same array until something changes. */
  get items(): readonly Item[] {
    return this.#items ??= this.#make();
  }

  subscribe(listener: (items: readonly Item[]) => void): () => void {
    let last: readonly Item[] | undefined;
    const tell = (items: readonly Item[]) => {
      if (items === last) return;
      last = items;
      guarded(listener, items);
    };
    this.#listeners.add(tell);
    tell(this.items);
    return () => void this.#listeners.delete(tell);
  }

  /** Notes one change, after which the list has `size` items. */
  changed(size: number): void {
    this.#items = undefined;
    if (!this.#listeners.size) return;
    this.#untold++;
    if (this.#untold * BATCH_SHARE >= size) this.#tell();
    else if (!this.#alarm.isSet) this.#alarm.set(() => this.#tell(), BATCH_DELAY);
  }

  #tell(): void {
    this.#untold = 0;
    this.#alarm.clear();
    // A listener may change the list, so each is given the latest.
    for (const tell of this.#listeners) tell(this.items);
  }
}
