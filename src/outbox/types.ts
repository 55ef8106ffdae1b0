/** The request that a named write makes, by POST unless told otherwise. */
export interface QueuedRequest extends Omit<RequestInit, "signal" | "window"> {
  /** Resolved when the write is accepted. */
  url: string | URL;
  /** Tags or patterns to invalidate once the write has succeeded, or may have. */
  invalidates?: string[];
  /** Writes keep their order within a lane, and lanes do not wait for each other. Default: one lane. */
  lane?: string;
  /** Says what an answer means, where its status does not. */
  classify?: Classify;
}

/** What an answer means for a queued write. */
export type WriteOutcome = "succeeded" | "refused" | "retry" | "signedOut";

/** Gets a copy of each answer. With no result, the status decides. */
export type Classify = (
  response: Response,
) => WriteOutcome | undefined | void | Promise<WriteOutcome | undefined | void>;

/** A write that is stored, and will be sent. */
export interface AcceptedWrite {
  /** Names the write in the list, and for `retry` and `discard`. */
  id: string;
  /**
   * The server's answer to a write that succeeded, whichever tab sent it. It rejects if the write
   * is refused or discarded, or the client is closed first. Nobody has to await it.
   */
  done: Promise<Response>;
}

/** Where a write stands, whatever its kind. */
export interface WriteStatus {
  /** What `send` gave. */
  readonly id: string;
  /** A refused write is not sent again until it is retried. */
  readonly state: "waiting" | "sending" | "refused";
  /** Why it was refused, or why its last try failed. */
  readonly error: Error | undefined;
  /** Whether its lane has stopped at this write until the user has signed in again. */
  readonly paused: boolean;
}

/** What a definition is called with. */
export interface NamedWrite {
  readonly id: string;
  readonly name: string;
  args: unknown;
}

/** A write as listeners see it. */
export type WriteView = WriteStatus & Readonly<NamedWrite>;
