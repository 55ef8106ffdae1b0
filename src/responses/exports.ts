export type { IdempotencyRecord, IdempotencyStore } from "./idempotency_store.ts";
export { type Answer, idempotent, type IdempotentOptions, type Remember } from "./idempotent.ts";
export type { SharedNodeRequest, SharedNodeResponse } from "./node_exchange.ts";
export {
  type Load,
  type SharedOptions,
  type SharedResource,
  SharedResponses,
} from "./shared_responses.ts";
export { tagged } from "./tagged.ts";
