import type { ConnectionState } from "../cache/events.ts";
import type { Stream } from "../cache/trust.ts";
import { onAbort } from "../runtime/abort.ts";
import { onPageEvents } from "../runtime/browser.ts";
import { guarded } from "../runtime/callbacks.ts";
import { within } from "../runtime/timers.ts";
import { matches } from "../wire/pattern.ts";
import { type Hold, share } from "./election.ts";
import type { PreloadOptions } from "./hints.ts";
import type { Reconnector } from "./reconnector.ts";
import type { Status, StreamListener } from "./stream_listener.ts";

/** How a live connection behaves. */
export interface ConnectionOptions {
  /** What is read ahead of need. */
  preload?: PreloadOptions;
  /** Skips revalidating tagged entries that the stream vouches for. Default: `false`. */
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
  /** The name under which tabs share the stream. Without one, this tab has its own. */
  sharedAs?: string;
  trust?: boolean;
  /** The client's streams, of which this is one until it is closed. */
  streams: Set<Stream>;
  /** Aborted by `close`. */
  life: AbortController;
  onState(state: ConnectionState): void;
  onEvent(name: string, data: string, isHolder: boolean): void;
}

/** How long a read waits to learn whether a trusted stream vouches for its entry. */
const TRUST_PATIENCE = 2000;

/** One tab's end of a stream, whether it holds the stream or hears of it from the tab that does. */
export function openConnection(
  { reconnector, sharedAs, trust, streams, life, onState, onEvent }: ConnectionParts,
): Connection {
  const eventListeners = new Set<(name: string, data: string) => void>();
  const stateListeners = new Set<(state: ConnectionState) => void>();
  let status: Status = { state: "connecting" };
  /** Unset while the page is frozen or hidden away. */
  let session: AbortController | undefined;
  /** Set while this tab holds the stream. */
  let restart: (() => void) | undefined;
  let endStarting: (() => void) | undefined;

  const stream = {
    get state() {
      return status.state;
    },
    starting: undefined as Promise<unknown> | undefined,
    covers: (tags: string[]) =>
      !!trust && tags.every((tag) => status.covers?.some((pattern) => matches(pattern, tag))),
    sharedAs,
    lastId: () => reconnector.lastId,
    listenFrom: reconnector.listenFrom,
    restart: () => restart?.(),
    close() {
      if (!streams.delete(stream)) return;
      life.abort();
      session?.abort();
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

  const hold: Hold = (relay, signal, giveWay) => {
    restart = () => reconnector.start(relay, giveWay);
    onAbort(signal, () => {
      restart = undefined;
      reconnector.stop();
    });
    restart();
  };

  function resume(): void {
    if (session || life.signal.aborted) return;
    session = new AbortController();
    if (sharedAs) share(sharedAs, { hold, listener, lastId: stream.lastId }, session.signal);
    else hold(listener, session.signal);
  }

  function suspend(): void {
    session?.abort();
    session = undefined;
    listener.status({ state: "connecting" });
  }

  if (trust) {
    const decided = new Promise<void>((resolve) => endStarting = resolve);
    stream.starting = within(TRUST_PATIENCE, decided).then(() => stream.starting = undefined);
  }
  onPageEvents(["pagehide", "freeze"], suspend, life.signal);
  onPageEvents(["pageshow", "resume"], resume, life.signal);
  streams.add(stream);
  onState("connecting");
  resume();

  return {
    get state() {
      return status.state;
    },
    on: (event, hear) =>
      addTo(eventListeners, (name, data) => {
        if (name === event) guarded(hear, data);
      }),
    onStateChange: (hear) => addTo(stateListeners, (state) => guarded(hear, state)),
    close: stream.close,
  };
}

function addTo<Listener>(listeners: Set<Listener>, listener: Listener): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}
