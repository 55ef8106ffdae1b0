export { tagged } from "../hub/tagged.ts";
export type { IdempotencyRecord, IdempotencyStore } from "./idempotency_store.ts";
export { type Answer, idempotent, type IdempotentOptions, type Remember } from "./idempotent.ts";
