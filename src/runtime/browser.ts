import { onAbort } from "./abort.ts";

/** Cloudflare Workers have the `origin` of a sandboxed page, but none of a browser's rules. */
export function isEdgeWorker(): boolean {
  return globalThis.origin === "null" && !globalThis.location;
}

/** Whether this is a page or one of its workers: a place with CORS, an HTTP cache and other tabs. */
export function isBrowser(): boolean {
  return !!globalThis.origin && !isEdgeWorker();
}

/** React Native has a `window` but no `document`. Deno, Bun and Node have neither. */
export function isServer(): boolean {
  return !("window" in globalThis);
}

/** What `fetch` resolves a relative URL against. It may change at any time. */
export function pageBase(): string | undefined {
  return globalThis.document?.baseURI ?? globalThis.location?.href;
}

/** Missing on plain HTTP. Outside a browser there are no other tabs to lock out. */
export function webLocks(): LockManager | undefined {
  return isBrowser() ? globalThis.navigator?.locks : undefined;
}

/** Listens to events of the window or the document, until `signal` aborts. */
export function onPageEvents(types: string[], listener: () => void, signal: AbortSignal): void {
  if (!isBrowser()) return;
  for (const type of types) {
    // Not the `signal` option, which refuses the signals of a test runner's emulated DOM.
    addEventListener(type, listener, true);
    onAbort(signal, () => removeEventListener(type, listener, true));
  }
}
