import type { IdempotencyRecord, IdempotencyStore } from "./idempotency_store.ts";
import { withoutBody } from "./kept_answer.ts";

const MAX_SIZE = 64 * 1024 * 1024;
/** Bodies get only part of the room, since a lost body costs less than a write applied twice. */
const MAX_SIZE_WITH_BODIES = MAX_SIZE / 4;
/** About what the objects around a record's text take. */
const OVERHEAD = 256;
/** Up to this length a record is mostly its key, and dropping its body would free little. */
const SMALL_VALUE = 512;

/** The default store. When it is full it forgets old bodies first, and only then old keys. */
export class MemoryStore implements IdempotencyStore {
  #scopes = new Map<string, { size: number; records: Map<string, IdempotencyRecord> }>();
  // Both sets are in the order of age.
  #all = new Set<IdempotencyRecord>();
  #withBodies = new Set<IdempotencyRecord>();
  #size = 0;
  #sizeWithBodies = 0;

  get(scope: string, key: string): string | undefined {
    const now = Date.now();
    for (const record of this.#all) {
      if (record.expiresAt > now) break;
      this.#delete(record);
    }
    return this.#scopes.get(scope)?.records.get(key)?.value;
  }

  add(record: IdempotencyRecord): void {
    const scope = this.#scopes.get(record.scope) ?? { size: 0, records: new Map() };
    this.#scopes.set(record.scope, scope);
    scope.records.set(record.key, record);
    this.#all.add(record);
    this.#count(record, sizeOf(record));
    if (record.value.length > SMALL_VALUE) {
      this.#withBodies.add(record);
      this.#sizeWithBodies += sizeOf(record);
    }

    for (const oldest of this.#withBodies) {
      if (this.#sizeWithBodies <= MAX_SIZE_WITH_BODIES) break;
      this.#dropBody(oldest);
    }
    while (this.#size > MAX_SIZE) {
      // A user with more than an even share makes the room, so a flood costs nobody else a key.
      const isGreedy = scope.records.size > 1 && scope.size > MAX_SIZE / this.#scopes.size;
      const [oldest] = isGreedy ? scope.records.values() : this.#all;
      this.#delete(oldest!);
    }
  }

  #dropBody(record: IdempotencyRecord): void {
    const before = sizeOf(record);
    this.#withBodies.delete(record);
    this.#sizeWithBodies -= before;
    record.value = withoutBody(record.value);
    this.#count(record, sizeOf(record) - before);
  }

  #delete(record: IdempotencyRecord): void {
    if (this.#withBodies.delete(record)) this.#sizeWithBodies -= sizeOf(record);
    this.#all.delete(record);
    this.#count(record, -sizeOf(record));
    const { records } = this.#scopes.get(record.scope)!;
    records.delete(record.key);
    if (!records.size) this.#scopes.delete(record.scope);
  }

  #count(record: IdempotencyRecord, change: number): void {
    this.#size += change;
    this.#scopes.get(record.scope)!.size += change;
  }
}

function sizeOf({ scope, key, value }: IdempotencyRecord): number {
  return OVERHEAD + scope.length + key.length + value.length;
}
