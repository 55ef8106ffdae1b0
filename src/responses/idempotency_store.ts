/** One key and its answer, as a row for a store to keep. */
export interface IdempotencyRecord {
  /** Whose key it is. */
  scope: string;
  /** The `Idempotency-Key`: printable ASCII, at most 255 characters. */
  key: string;
  /** What was asked and answered. The store keeps this text as it is. */
  value: string;
  /** The time from which the store may delete the row, in milliseconds since 1970. */
  expiresAt: number;
}

/** Where {@linkcode idempotent} keeps its keys. Any method may be synchronous. */
export interface IdempotencyStore<Transaction = unknown> {
  /** The `value` that was added for this key, if one has been committed. */
  get(scope: string, key: string): string | null | undefined | Promise<string | null | undefined>;
  /**
   * Keeps a record, in `transaction` if the handler gave one to `remember`. Must throw if the key
   * is taken, which is what rolls back the second of two servers that run one write.
   */
  add(record: IdempotencyRecord, transaction?: Transaction): unknown;
  /**
   * Keeps other processes from running this key. Gives the function that releases it, or nothing if
   * another process holds it. The lock must end by itself if this process dies.
   */
  lock?(
    scope: string,
    key: string,
  ): (() => unknown) | undefined | Promise<(() => unknown) | undefined>;
}
