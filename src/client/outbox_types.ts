import type { JsonBody } from "../http/json_body.ts";
import type { AcceptedWrite, QueuedRequest, WriteStatus } from "../outbox/types.ts";
import type { AnyUpdate } from "./updates.ts";

/** What a definition returns: a request, and what it changes. */
export interface WriteRequest extends QueuedRequest, JsonBody {
  /** Shown in every tab while the write waits, and until the read that holds it lands. */
  optimistic?: AnyUpdate[];
}

/**
 * Describes one kind of write. It runs again in each tab and after each reload, so it must give the
 * same result every time. `id` names the write: use it as the id of a row that the write creates.
 */
export type WriteDefinition<Args = never> = (args: Args, write: { id: string }) => WriteRequest;

/** An outbox's kinds of write, by name. */
export type WriteDefinitions = Record<string, WriteDefinition>;

/** Options for `createOutbox`. `Infinity` lifts a bound. */
export interface OutboxOptions {
  /**
   * Milliseconds from a write's first try until it is refused. Keep it below the time for which
   * the server remembers keys. Default: 24 hours.
   */
  maxAge?: number;
  /** The most writes that may be queued, refused ones included. Default: 10,000. */
  maxWrites?: number;
}

/** A write in the queue. Checking its `name` gives the type of its `args`. */
export type QueuedWrite<
  Writes extends WriteDefinitions = Record<string, WriteDefinition<unknown>>,
> = {
  [Name in keyof Writes & string]: WriteStatus & {
    readonly name: Name;
    readonly args: Parameters<Writes[Name]>[0];
  };
}[keyof Writes & string];

/** A stored queue of writes. Its methods need no `this`, so they can be passed around. */
export interface Outbox<
  Writes extends WriteDefinitions = Record<string, WriteDefinition<unknown>>,
> {
  /** Shows a write at once. Resolves once it is stored, and rejects with the cause if it cannot be. */
  send<Name extends keyof Writes & string>(
    name: Name,
    ...args: undefined extends Parameters<Writes[Name]>[0] ? [args?: Parameters<Writes[Name]>[0]]
      : [args: Parameters<Writes[Name]>[0]]
  ): Promise<AcceptedWrite>;
  /** The present user's writes, of every tab, that have not succeeded yet, oldest first. */
  readonly writes: readonly QueuedWrite<Writes>[];
  /** Calls `listener` with `writes`, at once and after changes. Returns a function that stops. */
  subscribe(listener: (writes: readonly QueuedWrite<Writes>[]) => void): () => void;
  /** Puts a refused write at the end of the queue. For one that waits, the queue goes on at once. */
  retry(id: string): Promise<void>;
  /** Removes a write and its updates. One that has been tried may have been carried out. */
  discard(id: string): Promise<void>;
}
