import { onAbort } from "../runtime/abort.ts";
import { ignore } from "../runtime/callbacks.ts";
import { Alarm, within } from "../runtime/timers.ts";
import type { Poll } from "../wire/events.ts";
import type { StreamTransport } from "./stream.ts";

/** How long a stream may send nothing before a poll is raced against it. */
const PROBE_AFTER_MS = 1000;
/** The least time between two polls, so that a busy hub's events travel together. */
const POLL_INTERVAL_MS = 500;
/** How often the client revalidates when it cannot learn what has changed. */
const REVALIDATE_INTERVAL_MS = 3000;
/** A proxy that passes on only full buffers passes on more than this. */
const MIN_PROXY_BUFFER = 1024;

export interface BufferingListener {
  /** A poll has ended while the stream is still held back. */
  canPoll(): void;
  /** The server answers, but neither the stream nor a poll gets through. Called repeatedly. */
  cannotHear(): void;
}

/**
 * Finds out whether a proxy holds a stream back. Silence may also mean a slow network, so it takes
 * an answer to a later request to tell. Returns a function that must get the stream's text.
 */
export function detectBuffering(
  transport: StreamTransport,
  isOpen: () => boolean,
  listener: BufferingListener,
  signal: AbortSignal,
): (text: string) => void {
  const alarm = new Alarm();
  const probe = new AbortController();
  const detecting = new AbortController();
  const stop = () => detecting.abort();
  let length = 0;

  function probeWithPoll(): void {
    alarm.set(checkServer, REVALIDATE_INTERVAL_MS - PROBE_AFTER_MS);
    transport({ poll: "now", signal: probe.signal, received: ignore })
      .then(() => probe.signal.aborted || listener.canPoll(), ignore);
  }

  async function checkServer(): Promise<void> {
    const { signal } = detecting;
    alarm.set(checkServer, REVALIDATE_INTERVAL_MS);
    // A proxy may hold back the headers too. Every release of the hub ends its answer to a HEAD.
    const isReachable = isOpen() ||
      await transport({ method: "HEAD", signal, received: ignore }).then(() => true, ignore);
    if (!isReachable || signal.aborted) return;
    probe.abort();
    listener.cannotHear();
  }

  alarm.set(probeWithPoll, PROBE_AFTER_MS);
  onAbort(signal, stop);
  onAbort(detecting.signal, () => {
    alarm.clear();
    probe.abort();
  });
  return (text) => {
    length += text.length;
    if (length < MIN_PROXY_BUFFER || text.endsWith("\n\n")) stop();
  };
}

/** Carries a stream as a series of responses that end. Each resumes from `lastId()`. */
export function polling(
  transport: StreamTransport,
  lastId: () => string | undefined,
): StreamTransport {
  return async (request) => {
    let { cursor, opened } = request;
    let poll: Poll = "now";
    while (!request.signal.aborted) {
      const abort = new AbortController();
      const stopListening = onAbort(request.signal, () => abort.abort());
      const startedAt = performance.now();
      let tail = "";
      const received = (text: string) => {
        tail = (tail + text).slice(-2);
        request.received(text);
      };
      await transport({ ...request, cursor, poll, opened, received, signal: abort.signal });
      // The next response would be read as the rest of an event that was cut short.
      if (tail !== "\n\n" || abort.signal.aborted) return;
      [cursor, poll, opened] = [lastId(), "next", undefined];
      // Without a cursor, each poll brings a `reset`.
      const interval = cursor ? POLL_INTERVAL_MS : REVALIDATE_INTERVAL_MS;
      const aborted = new Promise<void>((resolve) => onAbort(abort.signal, resolve));
      await within(Math.max(startedAt + interval - performance.now(), 0), aborted);
      stopListening();
    }
  };
}
