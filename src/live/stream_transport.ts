/** One try at opening a stream. */
export interface StreamRequest {
  endpoint: URL;
  /** The id to resume from. */
  cursor?: string;
  /** Ends the stream. */
  signal: AbortSignal;
  opened(): void;
  /** Gives the text of events, in pieces of any size. */
  received(text: string): void;
  /** The server has asked for this pause before the next try. */
  retryAfter(pause: number): void;
}

/** Carries a hub's events. Resolves when the server ends the stream, and rejects if it fails. */
export type StreamTransport = (request: StreamRequest) => Promise<void>;
