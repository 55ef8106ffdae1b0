import { onPageEvents } from "../runtime/browser.ts";

export interface InputWatch {
  /** Whether the user has clicked or pressed a key since the watch began. */
  hasInput: boolean;
  stop(): void;
}

export function watchInput(): InputWatch {
  const life = new AbortController();
  const watch = { hasInput: false, stop: () => life.abort() };
  onPageEvents(["click", "keydown"], () => watch.hasInput = true, life.signal);
  return watch;
}

/** Whether the code that is running was called by a change to a form control. */
export function isInInputEvent(): boolean {
  return ["input", "change"].includes(globalThis.event?.type ?? "");
}
