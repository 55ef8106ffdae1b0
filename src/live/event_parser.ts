import { createParser } from "eventsource-parser";
import { MAX_EVENT_LENGTH } from "../wire/events.ts";

export interface StreamEvent {
  name: string;
  data: string;
  id?: string;
}

export interface ParserListener {
  event(event: StreamEvent): void;
  /** The server names the pause before a reconnection. */
  retry(delay: number): void;
  /** An event is longer than any that a hub sends. */
  overflow(): void;
}

/** Returns a function that takes the text of server-sent events, cut anywhere. */
export function eventParser(listener: ParserListener): (text: string) => void {
  const parser = createParser({
    maxBufferSize: MAX_EVENT_LENGTH * 2,
    onEvent: ({ event = "message", data, id }) => listener.event({ name: event, data, id }),
    onRetry: listener.retry,
    onError({ type }) {
      if (type === "max-buffer-size-exceeded") listener.overflow();
    },
  });
  return (text) => parser.feed(text);
}
