import type { LoggedEvent } from "./backplane.ts";

/** Bounds the memory that a run of large events can hold, whatever their count. */
export const MAX_HISTORY_CHARACTERS = 32 * 2 ** 20;

/** The latest events, with none missing between the oldest and the head. */
export class History {
  readonly #limit: number;
  /** Each known id leads to the event that came next, so a replay is a walk. */
  readonly #next = new Map<string, { event: LoggedEvent; at: number }>();
  #base: string;
  #head: string;
  #characters = 0;
  #evictedAt = -Infinity;

  constructor(limit: number, base: string) {
    this.#limit = limit;
    this.#base = this.#head = base;
  }

  get head(): string {
    return this.#head;
  }

  /** The arrival time of the latest event that was evicted. */
  get evictedAt(): number {
    return this.#evictedAt;
  }

  add(events: LoggedEvent[], at: number): void {
    for (const event of events) {
      this.#next.set(this.#head, { event, at });
      this.#head = event.id;
      this.#characters += event.data.length;
    }
    while (this.#next.size > this.#limit || this.#characters > MAX_HISTORY_CHARACTERS) {
      const oldest = this.#next.get(this.#base)!;
      this.#next.delete(this.#base);
      this.#base = oldest.event.id;
      this.#characters -= oldest.event.data.length;
      this.#evictedAt = oldest.at;
    }
  }

  /** Whether the history holds every event after `id`. */
  has(id: string): boolean {
    return id === this.#head || this.#next.has(id);
  }

  /** Every event after `cursor`, or `undefined` if that is not known. */
  since(cursor: string): LoggedEvent[] | undefined {
    const events = [];
    for (let next; (next = this.#next.get(cursor)); cursor = next.event.id) events.push(next.event);
    return cursor === this.#head ? events : undefined;
  }
}
