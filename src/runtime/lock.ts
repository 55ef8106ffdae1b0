import { onAbort } from "./abort.ts";
import { webLocks } from "./browser.ts";
import { ignore } from "./callbacks.ts";
import { later } from "./timers.ts";

/**
 * Takes a Web Lock, and resolves with the function that releases it. It also resolves, without the
 * lock, where there are no locks and when `signal` aborts.
 *
 * A frozen tab keeps its locks, so after `stealAfterMs` the lock is stolen. Its holder may wake and
 * carry on, so a lock only makes overlap rare: the work that it guards must survive without it.
 */
export function acquireLock(
  name: string,
  stealAfterMs: number,
  signal?: AbortSignal,
): Promise<() => void> {
  const locks = webLocks();
  if (!locks || signal?.aborted) return Promise.resolve(ignore);
  return new Promise((resolve) => {
    let release = ignore;
    const released = new Promise<void>((done) => release = done);
    const request = new AbortController();
    const stopListening = onAbort(signal, stopWaiting);
    const cancelSteal = later(steal, stealAfterMs, true);

    function proceed(): Promise<void> {
      cancelSteal();
      stopListening();
      resolve(release);
      return released;
    }

    function stopWaiting(): void {
      request.abort();
      proceed();
    }

    function steal(): void {
      stopWaiting();
      locks!.request(name, { steal: true }, () => released).catch(ignore);
    }

    // The request rejects on a page that may not take locks, and when the lock is stolen from us.
    locks.request(name, { signal: request.signal }, proceed).catch(() => void proceed());
  });
}
