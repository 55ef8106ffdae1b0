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

/** What the triggers set off. A `Watch` is one. */
export interface Refreshable {
  revalidate(reason: "focus" | "online"): void;
  refetch(reason: "interval"): Promise<unknown>;
}

const FOCUS_GAP = 5000;
/** Beyond 31 bits a timer would fire at once. */
const MAX_DELAY = 2 ** 31 - 1;

/** Refreshes `target` on focus, on coming online and at intervals. Returns a function that stops. */
export function startTriggers(
  target: Refreshable,
  { refreshInterval, refreshOnFocus = true }: RefreshOptions,
): () => void {
  const gap = refreshOnFocus === true ? FOCUS_GAP : refreshOnFocus;
  let focusedAt = -Infinity;
  let isPolling = false;

  function onPageEvent({ type }: Event): void {
    if (isHidden()) return;
    if (type === "online") target.revalidate("online");
    else if (gap !== false && Math.abs(Date.now() - focusedAt) >= gap) {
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
    ? setInterval(poll, Math.min(refreshInterval, MAX_DELAY))
    : undefined;
  return () => {
    for (const type of types) globalThis.removeEventListener?.(type, onPageEvent);
    clearInterval(timer);
  };
}

function isHidden(): boolean {
  return globalThis.document?.hidden ?? false;
}
