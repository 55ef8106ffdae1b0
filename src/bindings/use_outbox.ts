import type { Outbox, QueuedWrite, WriteDefinitions } from "../client/outbox_types.ts";
import type { Framework } from "./framework.ts";

/** A server knows nothing of the browser's queue, so both render an empty one while hydrating. */
const NO_WRITES: readonly never[] = [];

export function useOutbox<Writes extends WriteDefinitions>(
  { useSyncExternalStore }: Framework,
  outbox: Outbox<Writes>,
): readonly QueuedWrite<Writes>[] {
  assertOutbox(outbox);
  return useSyncExternalStore(outbox.subscribe, () => outbox.writes, () => NO_WRITES);
}

export function assertOutbox(outbox: { subscribe: unknown }): void {
  if (typeof outbox?.subscribe === "function") return;
  throw new TypeError(`Cannot use the outbox: expected one from createOutbox, received ${outbox}`);
}
