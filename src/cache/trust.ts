import type { ConnectionState } from "./events.ts";

/** A live connection, as the rest of the client knows it. */
export interface Stream {
  readonly state: ConnectionState;
  /** Set while a trusted stream is starting. Resolves when `covers` can be believed. */
  readonly starting?: Promise<unknown>;
  /** The name under which tabs share it, if they do. */
  readonly sharedAs?: string;
  /** Whether every invalidation of `tags` is being heard, and may be relied on. */
  covers(tags: string[]): boolean;
  /** The id up to which events have been applied, if this tab holds the stream. */
  lastId(): string | undefined;
  /** Opens a second stream at `cursor`, whose text goes to `received` and nowhere else. */
  listenFrom(cursor: string, signal: AbortSignal, received: (text: string) => void): Promise<void>;
  /** Opens the stream anew, since the user or the network has changed. */
  restart(): void;
  close(): void;
}
