export function log(error: unknown): void {
  console.error(error);
}

/** Calls a user's function so that neither a throw nor a rejection reaches anyone else. */
export function guarded<A extends unknown[]>(listener: (...args: A) => unknown, ...args: A): void {
  try {
    (listener(...args) as Promise<void> | undefined)?.catch?.(log);
  } catch (error) {
    log(error);
  }
}

/** For a failure that is reported elsewhere, or that changes nothing. */
export function ignore(): void {}
