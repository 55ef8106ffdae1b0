/** Where an emitted value came from. */
export type Source = "memory" | "storage" | "network" | "optimistic";

/** Why a request was made. */
export type RequestReason =
  | "miss"
  | "stale"
  | "invalidated"
  | "retry"
  | "preload"
  | "focus"
  | "online"
  | "interval"
  | "write";

/** Who called for an invalidation. A `"gap"` is a stretch of the stream that was not heard. */
export type InvalidationSource = "local" | "write" | "stream" | "gap" | "tab";

/** The state of a live connection. */
export type ConnectionState = "connecting" | "open" | "closed";

/** One item of a client's event feed. It holds no headers and no bodies, though an error's message may quote one. */
export type ClientEvent =
  | { type: "hit"; url: string; source: Source; stale: boolean }
  | { type: "miss"; url: string }
  | { type: "request"; method: string; url: string; reason: RequestReason }
  | { type: "response"; method: string; url: string; status: number; duration: number }
  | { type: "invalidate"; tags: string[]; source: InvalidationSource }
  | { type: "evict"; url: string; source: "memory" | "storage" }
  | { type: "error"; error: unknown }
  | { type: "connection"; url: string; state: ConnectionState }
  | { type: "clear" }
  | { type: "user"; user: string | null };

/** A client's running totals. */
export interface Stats {
  /** Reads that found an entry, fresh or not. */
  hits: number;
  /** Reads that found none. */
  misses: number;
  /** Reads and writes sent to the network, each try counted. */
  requests: number;
  /** Requests made for an entry that was already held. */
  revalidations: number;
  /** Revalidations that found the entry unchanged (304). */
  notModified: number;
  /** Body bytes that reads have buffered from the network, after decompression. */
  bytes: number;
  /** Body bytes that `deltas` made it needless to send. Absent until there are some. */
  bytesSaved?: number;
  /** Entries dropped from memory or storage to stay within a limit. */
  evictions: number;
  /** Failures of the network, the stream or storage. */
  errors: number;
  /** Milliseconds spent waiting for response headers, summed over requests. */
  duration: number;
}
