import { BehaviorSubject, type Subscription } from "rxjs";
import type { RowFollower, Table } from "./table.ts";

/** A BehaviorSubject of one entity, which its table refers to only while it has subscribers. */
export class EntitySubject<Entity> extends BehaviorSubject<Entity | null> implements RowFollower {
  #table: Table<Entity>;
  #key: string;

  constructor(table: Table<Entity>, key: string) {
    super(null);
    this.#table = table;
    this.#key = key;
  }

  override getValue(): Entity | null {
    return this.#table.get(this.#key);
  }

  catchUp(inPlace = false): void {
    const lastEmitted = super.getValue();
    if (inPlace || this.value !== lastEmitted) this.next(this.value);
  }

  override subscribe(...observer: unknown[]): Subscription {
    const { rowFollowers } = this.#table;
    const key = this.#key;
    const followers = rowFollowers.get(key) ?? new Set();
    if (!this.observed) this.catchUp();
    rowFollowers.set(key, followers.add(this));
    const subscription = super.subscribe(...observer as []);
    subscription.add(() => {
      if (this.observed || !followers.delete(this)) return;
      if (followers.size === 0) rowFollowers.delete(key);
    });
    return subscription;
  }
}
