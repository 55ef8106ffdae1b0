import type { Bytes } from "../wire/bytes.ts";
import type { Failure } from "./failure.ts";
import type { WriteRecord } from "./record.ts";
import type { ResponseData } from "./response_data.ts";

/** Why a lane stands still after a try, and for how many milliseconds. */
export interface Pause {
  cause: "backoff" | "retryAfter" | "signedOut";
  delay: number;
  /** How many tries in a row have failed. */
  failures: number;
}

/** What tabs tell each other. Storage holds the truth, so a message that is lost only delays. */
export type QueueMessage =
  /** A write was added or retried. `previous` is the position before its own, where that is certain. */
  | { type: "stored"; record: WriteRecord; attachments: Bytes[]; previous?: number }
  | { type: "refused"; record: WriteRecord }
  | { type: "succeeded"; id: string; answer: ResponseData }
  | { type: "discarded"; id: string }
  /** Repeated for as long as the request is under way. */
  | { type: "sending"; id: string; lane?: string }
  | { type: "failed"; id: string; failure: Failure; pause: Pause }
  /** The tab holds back a response, and needs a refetch between two writes. It says so again when done. */
  | { type: "refetching"; id: string; lane: string; isDone: boolean }
  /** The tab has stopped sending. */
  | { type: "idle"; lane?: string };

/** All users' queues share one channel with release 2c87a84, whose messages have no `api`. */
export type PostedMessage = QueueMessage & {
  generation: string | undefined;
  api?: string;
  isForOlderTabs?: boolean;
};
