import { webLocks } from "../runtime/browser.ts";
import { ignore } from "../runtime/callbacks.ts";
import { Alarm } from "../runtime/timers.ts";

/** How long a tab waits for a lock before it takes the holder for frozen. */
const PATIENCE = 2000;

/**
 * Takes a Web Lock, and resolves with the function that releases it. It also resolves, without the
 * lock, where there are no locks and when `signal` aborts.
 *
 * A frozen tab keeps its locks, so one that is held for too long is stolen. Its holder may wake and
 * carry on, so a lock only makes overlap rare: what it guards must survive without it.
 */
export function acquire(name: string, signal: AbortSignal): Promise<() => void> {
  const locks = webLocks();
  if (!locks || signal.aborted) return Promise.resolve(ignore);
  return new Promise((resolve) => {
    const waiting = new AbortController();
    const alarm = new Alarm();
    let release: () => void;
    const released = new Promise<void>((done) => release = done);

    function proceed(): Promise<void> {
      alarm.clear();
      signal.removeEventListener("abort", giveUp);
      resolve(release);
      return released;
    }

    function giveUp(): void {
      waiting.abort();
      proceed();
    }

    function steal(): void {
      giveUp();
      locks!.request(name, { steal: true }, () => released).catch(ignore);
    }

    signal.addEventListener("abort", giveUp);
    alarm.set(steal, PATIENCE, true);
    // A page that may not take locks gets a rejection, and so does a holder that is robbed.
    locks.request(name, { signal: waiting.signal }, proceed).catch(() => void proceed());
  });
}
