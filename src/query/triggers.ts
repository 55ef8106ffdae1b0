import type { RequestReason } from "../cache/events.ts";
import { MAX_DELAY_MS } from "../runtime/timers.ts";

/**
 * When a view reads again although nothing was invalidated.
 * @internal
 */
export interface RefreshOptions {
  /** Milliseconds between reads while the page is visible, however fresh the data. Default: none. */
  refreshInterval?: number;
  /** `false`, or the least milliseconds between two focuses that revalidate. Default: 5,000. */
  refreshOnFocus?: boolean | number;
}

/** What the triggers set off. */
export interface Refreshable {
  revalidate(reason: RequestReason): void;
  refetch(reason: RequestReason): Promise<unknown>;
}

const FOCUS_THROTTLE_MS = 5000;

/** Refreshes `target` on focus, on coming online and at intervals. Returns a function that stops. */
export function startTriggers(
  target: Refreshable,
  { refreshInterval, refreshOnFocus = true }: RefreshOptions,
): () => void {
  const throttle = refreshOnFocus === true ? FOCUS_THROTTLE_MS : refreshOnFocus;
  let focusedAt = -Infinity;
  let isPolling = false;

  function onPageEvent({ type }: Event): void {
    if (isHidden()) return;
    if (type === "online") target.revalidate("online");
    else if (throttle !== false && Math.abs(Date.now() - focusedAt) >= throttle) {
      focusedAt = Date.now();
      target.revalidate("focus");
    }
  }

  async function poll(): Promise<void> {
    // Ticks must not queue up behind a slow answer or a `Retry-After`.
    if (isPolling || isHidden()) return;
    isPolling = true;
    await target.refetch("interval");
    isPolling = false;
  }

  const types = ["focus", "visibilitychange", "online"];
  for (const type of types) globalThis.addEventListener?.(type, onPageEvent);
  const timer = refreshInterval
    ? setInterval(poll, Math.min(refreshInterval, MAX_DELAY_MS))
    : undefined;
  return () => {
    for (const type of types) globalThis.removeEventListener?.(type, onPageEvent);
    clearInterval(timer);
  };
}

function isHidden(): boolean {
  return globalThis.document?.hidden ?? false;
}
