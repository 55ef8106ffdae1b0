import { onAbort } from "../runtime/abort.ts";
import { webLocks } from "../runtime/browser.ts";
import { ignore } from "../runtime/callbacks.ts";
import { openChannel } from "../runtime/channel.ts";
import { Alarm, within } from "../runtime/timers.ts";
import type { Status, StreamListener } from "./stream_listener.ts";

/**
 * As it travels, also to and from tabs of an older release. The holder sends its claim, with a status
 * or an event. A claim of 0 asks who holds the stream, or with a status says that the holder has left.
 */
interface Message {
  claim: number;
  status?: Status;
  event?: [name: string, data: string];
  /** The id up to which the holder has applied events. */
  lastId?: string;
}

export interface Candidate {
  hold: Hold;
  /** Hears the stream, whichever tab holds it. */
  listener: StreamListener;
  lastId(): string | undefined;
}

/** Holds the stream until `signal` aborts. `giveWay` offers it to the other tabs. */
export type Hold = (listener: StreamListener, signal: AbortSignal, giveWay?: () => void) => void;

/** How long a tab lets the holder be quiet before it asks, and then waits for the answer. */
const QUIET = 2000;
const PATIENCE = 1500;
/** The wait when there may be no holder at all, and no lock that would say so. */
const BRIEF = 200;

/**
 * Lets one of the tabs that use `name` run `hold`, and passes what it hears to `listener` in each.
 *
 * The tab that gets the Web Lock claims the stream. So does one whose question goes unanswered,
 * which covers a holder that hangs with the lock, and pages that have no locks. The latest claim wins.
 */
export function share(
  name: string,
  { hold, listener, lastId }: Candidate,
  signal: AbortSignal,
): void {
  const locks = webLocks();
  const channel = openChannel(name, ({ data }) => hear(data));
  const alarm = new Alarm();
  /** Ends this tab's place in the lock's queue, or its turn as the holder. */
  let role = new AbortController();
  /** When this tab became the holder, or 0 while it is not. */
  let claim = 0;
  let status: Status | undefined;

  function post(message: Partial<Message>): void {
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
      event(event, data) {
        post({ event: [event, data] });
        listener.event(event, data);
      },
    };
    hold(relay, role.signal, giveWay);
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

  /** Joins the end of the queue, and waits longer than the others do. */
  function giveWay(): void {
    follow();
    post({ status: { state: "connecting", failed: true } });
    alarm.set(lead, locks ? PATIENCE : 3 * BRIEF);
  }

  function ask(patience: number): void {
    post({});
    alarm.set(lead, patience * (1 + Math.random()));
  }

  function hear(message: Message): void {
    if (claim > message.claim) return post({ status });
    if (claim) follow();
    if (message.claim) alarm.set(() => ask(PATIENCE), QUIET);
    else if (message.status) ask(locks ? PATIENCE : BRIEF);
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
  ask(locks ? PATIENCE : BRIEF);
}

/** The id that the holder of the stream `name` has reached by now, if it says. */
export async function askHolder(name: string): Promise<string | undefined> {
  // A new channel hears only what is said from now on.
  let answer: (message: Message) => void;
  const answered = new Promise<Message>((resolve) => answer = resolve);
  const channel = openChannel(name, ({ data }) => data.claim && answer(data));
  channel.postMessage({ claim: 0 });
  const message = await within(PATIENCE, answered);
  channel.close();
  return message?.lastId;
}
