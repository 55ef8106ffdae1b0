import type { ConnectionState } from "../cache/events.ts";

/** How a stream stands. It travels between tabs, also those of an older release. */
export interface Status {
  state: ConnectionState;
  /** The patterns whose every invalidation has been heard, if the hub has said so. */
  covers?: string[];
  /** It is known that the hub's word is not about to come. */
  failed?: boolean;
}

/** Hears what goes on in a stream. */
export interface StreamListener {
  status(status: Status): void;
  event(name: string, data: string): void;
}
