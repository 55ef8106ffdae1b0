import type { IdempotencyRecord, IdempotencyStore } from "./idempotency_store.ts";
import { withoutBody } from "./stored_response.ts";

const MAX_BYTES = 64 * 1024 * 1024;
/** Bodies get only part of the room, since a lost body costs less than a write applied twice. */
const MAX_BYTES_WITH_BODIES = MAX_BYTES / 4;
/** About what the objects around a record's text take. */
const OVERHEAD_BYTES = 256;
/** Up to this length a record is mostly its key, and dropping its body would free little. */
const SMALL_VALUE_LENGTH = 512;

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
    if (record.value.length > SMALL_VALUE_LENGTH) {
      this.#withBodies.add(record);
      this.#sizeWithBodies += sizeOf(record);
    }

    for (const oldest of this.#withBodies) {
      if (this.#sizeWithBodies <= MAX_BYTES_WITH_BODIES) break;
      this.#dropBody(oldest);
    }
    while (this.#size > MAX_BYTES) {
      // A scope with more than an even share loses its own keys, so its flood evicts no others.
      const isOverShare = scope.records.size > 1 && scope.size > MAX_BYTES / this.#scopes.size;
      const [oldest] = isOverShare ? scope.records.values() : this.#all;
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
  return OVERHEAD_BYTES + scope.length + key.length + value.length;
}
