import type { ConnectionState } from "../cache/events.ts";
import type { Stream } from "../cache/trust.ts";
import { onAbort } from "../runtime/abort.ts";
import { onPageEvents } from "../runtime/browser.ts";
import { guarded } from "../runtime/callbacks.ts";
import { within } from "../runtime/timers.ts";
import { matches } from "../wire/pattern.ts";
import { type HoldStream, shareStream } from "./election.ts";
import type { PreloadOptions } from "./hints.ts";
import type { Reconnector } from "./reconnector.ts";
import type { StreamListener, StreamStatus } from "./stream.ts";

/** How a live connection behaves. */
export interface ConnectionOptions {
  /** What is read ahead of need. */
  preload?: PreloadOptions;
  /** Skips revalidating tagged entries while the stream has missed nothing. Default: `false`. */
  trust?: boolean;
  /** Whether the stream's request carries cookies. Default: as for `fetch`. */
  credentials?: RequestCredentials;
}

/** A stream of invalidations from the server, which reconnects by itself until it is closed. */
export interface Connection {
  /** `"connecting"` also covers the pauses between tries. */
  readonly state: ConnectionState;
  /** Hears each event of a name, such as those of `hub.broadcast`. Returns a function that stops. */
  on(event: string, listener: (data: string) => void): () => void;
  /** Hears each change of `state`. Returns a function that stops. */
  onStateChange(listener: (state: ConnectionState) => void): () => void;
  /** Ends the connection for good. */
  close(): void;
}

export interface ConnectionParts {
  reconnector: Reconnector;
  /** The name under which tabs share the stream, which follows the user. Without one, this tab has its own. */
  sharedAs(): string | undefined;
  trust?: boolean;
  /** The client's streams. This stream is in the set until it is closed. */
  streams: Set<Stream>;
  /** Aborted by `close`. */
  lifetime: AbortController;
  onState(state: ConnectionState): void;
  onEvent(name: string, data: string, isHolder: boolean): void;
}

/** How long a read waits for a trusted stream to start, before it revalidates its entry. */
const TRUST_TIMEOUT_MS = 2000;

/** One tab's connection. The tab either holds the stream or gets its events from the holder. */
export function openConnection(
  { reconnector, sharedAs, trust, streams, lifetime, onState, onEvent }: ConnectionParts,
): Connection {
  const eventListeners = new Set<(name: string, data: string) => void>();
  const stateListeners = new Set<(state: ConnectionState) => void>();
  let status: StreamStatus = { state: "connecting" };
  /** Unset while the page is frozen or in the back/forward cache. */
  let running: AbortController | undefined;
  /** Set while this tab holds the stream. */
  let restart: (() => void) | undefined;
  let joinedAs: string | undefined;
  let endStarting: (() => void) | undefined;

  const stream: Stream & { starting?: Promise<unknown> } = {
    get state() {
      return status.state;
    },
    covers: (tags) =>
      !!trust && tags.every((tag) => status.covers?.some((pattern) => matches(pattern, tag))),
    get sharedAs() {
      return joinedAs;
    },
    lastId: () => reconnector.lastId,
    listenFrom: (cursor, signal, received) =>
      reconnector.transport({ cursor, poll: "now", signal, received }),
    restart() {
      if (!running || joinedAs === sharedAs()) return restart?.();
      // The holder may not have heard of the new user yet.
      suspend();
      resume();
    },
    close() {
      if (!streams.delete(stream)) return;
      lifetime.abort();
      running?.abort();
      listener.status({ state: "closed", failed: true });
    },
  };

  const listener: StreamListener = {
    status(next) {
      const isChange = next.state !== status.state;
      status = next;
      if (next.covers || next.failed) endStarting?.();
      if (!isChange) return;
      onState(next.state);
      for (const notify of stateListeners) notify(next.state);
    },
    event(name, data) {
      onEvent(name, data, !!restart);
      for (const notify of eventListeners) notify(name, data);
    },
  };

  const hold: HoldStream = (relay, signal, stepDown) => {
    restart = () => reconnector.start(relay, stepDown);
    onAbort(signal, () => {
      restart = undefined;
      reconnector.stop();
    });
    restart();
  };

  function resume(): void {
    if (running || lifetime.signal.aborted) return;
    running = new AbortController();
    joinedAs = sharedAs();
    if (joinedAs) shareStream(joinedAs, { hold, listener, lastId: stream.lastId }, running.signal);
    else hold(listener, running.signal);
  }

  function suspend(): void {
    running?.abort();
    running = undefined;
    listener.status({ state: "connecting" });
  }

  if (trust) {
    const decided = new Promise<void>((resolve) => endStarting = resolve);
    stream.starting = within(TRUST_TIMEOUT_MS, decided).then(() => stream.starting = undefined);
  }
  onPageEvents(["pagehide", "freeze"], suspend, lifetime.signal);
  onPageEvents(["pageshow", "resume"], resume, lifetime.signal);
  streams.add(stream);
  onState("connecting");
  resume();

  return {
    get state() {
      return status.state;
    },
    on: (event, notify) =>
      addTo(eventListeners, (name, data) => name === event && guarded(notify, data)),
    onStateChange: (notify) => addTo(stateListeners, (state) => guarded(notify, state)),
    close: stream.close,
  };
}

function addTo<T>(listeners: Set<T>, listener: T): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}
