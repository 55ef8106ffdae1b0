import { abortable, onAbort } from "../runtime/abort.ts";
import { later } from "../runtime/timers.ts";

/**
 * Runs `task` with a signal that aborts with `parent`, or with a `TimeoutError` after
 * `timeoutMs`. Either rejects the result at once, even if the task ignores its signal.
 */
export async function withDeadline<T>(
  { parent, timeoutMs, message }: { parent: AbortSignal; timeoutMs: number; message: string },
  task: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  parent.throwIfAborted();
  const controller = new AbortController();
  const unfollow = onAbort(parent, () => controller.abort(parent.reason));
  const timeOut = () => controller.abort(new DOMException(message, "TimeoutError"));
  const cancel = later(timeOut, timeoutMs, true);
  try {
    return await abortable(controller.signal, task(controller.signal));
  } finally {
    cancel();
    unfollow();
  }
}
