/** What one key is doing. docs/architecture.md draws the ways between these states. */
export type KeyState =
  | { phase: "idle" }
  | { phase: "restoring"; done: Promise<void> }
  | {
    phase: "loading";
    /** The journal's position as the request began. */
    position: number;
    abort: AbortController;
    /** It replaced an earlier request. It is not replaced in turn, so that reads cannot starve. */
    isReplacement: boolean;
  }
  | { phase: "waiting"; cancel(): void; isContinuation: boolean };

export const IDLE: KeyState = { phase: "idle" };

/** Whether a view should say that it is being brought up to date. */
export function isFetching(state: KeyState): boolean {
  return state.phase === "waiting" ? state.isContinuation : state.phase !== "idle";
}

/** Ends what a state had begun. A read of storage cannot be ended, so its result is ignored. */
export function interrupt(state: KeyState): void {
  if (state.phase === "loading") state.abort.abort();
  if (state.phase === "waiting") state.cancel();
}
