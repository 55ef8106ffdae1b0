import { onAbort } from "../runtime/abort.ts";
import { webLocks } from "../runtime/browser.ts";
import { ignore } from "../runtime/callbacks.ts";
import { openChannel } from "../runtime/channel.ts";
import { Alarm, within } from "../runtime/timers.ts";
import type { StreamListener, StreamStatus } from "./stream.ts";

/**
 * Posted between tabs, also those of an older release. The holder sends its claim with a status or
 * an event. A claim of 0 asks who holds the stream. With a status, it says that the holder has left.
 */
interface ElectionMessage {
  claim: number;
  status?: StreamStatus;
  event?: [name: string, data: string];
  /** The id up to which the holder has applied events. */
  lastId?: string;
}

export interface Candidate {
  hold: HoldStream;
  /** Hears the stream, whichever tab holds it. */
  listener: StreamListener;
  lastId(): string | undefined;
}

/** Holds the stream until `signal` aborts. `stepDown` offers it to the other tabs. */
export type HoldStream = (
  listener: StreamListener,
  signal: AbortSignal,
  stepDown?: () => void,
) => void;

/** How long the holder may be silent before a tab asks for it. */
const PING_INTERVAL_MS = 2000;
const REPLY_TIMEOUT_MS = 1500;
/** Shorter, for when there may be no holder at all and no lock to say so. */
const LOCKLESS_TIMEOUT_MS = 200;

/**
 * Lets one of the tabs that use `name` run `hold`, and passes what it hears to `listener` in each.
 *
 * The tab that gets the Web Lock claims the stream. So does a tab whose ping goes unanswered, which
 * covers a holder that hangs with the lock, and pages that have no locks. The latest claim wins.
 */
export function shareStream(
  name: string,
  { hold, listener, lastId }: Candidate,
  signal: AbortSignal,
): void {
  const locks = webLocks();
  const channel = openChannel(name, ({ data }) => onMessage(data));
  const alarm = new Alarm();
  const vacancyTimeout = locks ? REPLY_TIMEOUT_MS : LOCKLESS_TIMEOUT_MS;
  /** Ends this tab's place in the lock's queue, or its turn as the holder. */
  let role = new AbortController();
  /** When this tab became the holder, or 0 while it is not. */
  let claim = 0;
  let status: StreamStatus | undefined;

  function post(message: Partial<ElectionMessage>): void {
    if (!signal.aborted) channel.postMessage({ claim, lastId: lastId(), ...message });
  }

  function lead(): void {
    if (claim) return;
    alarm.clear();
    claim = Date.now() + Math.random();
    const relay: StreamListener = {
      status(next) {
        status = next;
        post({ status });
        listener.status(next);
      },
      event(...event) {
        post({ event });
        listener.event(...event);
      },
    };
    hold(relay, role.signal, stepDown);
  }

  function follow(): void {
    role.abort();
    role = new AbortController();
    claim = 0;
    const { signal } = role;
    const holdLock = () =>
      new Promise<void>((release) => {
        if (signal.aborted) return release();
        onAbort(signal, release);
        lead();
      });
    locks?.request(name, { signal }, holdLock).catch(ignore);
  }

  /** Joins the end of the lock's queue, and waits longer than the other tabs do. */
  function stepDown(): void {
    follow();
    post({ status: { state: "connecting", failed: true } });
    alarm.set(lead, locks ? REPLY_TIMEOUT_MS : 3 * LOCKLESS_TIMEOUT_MS);
  }

  function ping(timeout: number): void {
    post({});
    alarm.set(lead, timeout * (1 + Math.random()));
  }

  function onMessage(message: ElectionMessage): void {
    if (claim > message.claim) return post({ status });
    if (claim) follow();
    if (message.claim) alarm.set(() => ping(REPLY_TIMEOUT_MS), PING_INTERVAL_MS);
    else if (message.status) ping(vacancyTimeout);
    if (message.status) listener.status(message.status);
    if (message.event) listener.event(...message.event);
  }

  onAbort(signal, () => {
    if (claim) channel.postMessage({ claim: 0, status: { state: "connecting" } });
    role.abort();
    alarm.clear();
    channel.close();
  });
  follow();
  ping(vacancyTimeout);
}

/** The id that the holder of the stream `name` has reached by now, if it answers. */
export async function askHolder(name: string): Promise<string | undefined> {
  // A new channel gets no earlier message, so the answer is current.
  let answer: (message: ElectionMessage) => void;
  const answered = new Promise<ElectionMessage>((resolve) => answer = resolve);
  const channel = openChannel(name, ({ data }) => data.claim && answer(data));
  channel.postMessage({ claim: 0 });
  const message = await within(REPLY_TIMEOUT_MS, answered);
  channel.close();
  return message?.lastId;
}
