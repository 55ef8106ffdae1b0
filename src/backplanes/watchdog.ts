import { later } from "../runtime/timers.ts";

/** A link that is silent for this long is taken for dead. */
export const DEADLINE = 5000;

/** Ends a link at its first fault or long silence, and fails all that waits on it. */
export class Watchdog {
  readonly #disconnect: () => void;
  readonly #pending = new Set<(error: unknown) => void>();
  #fault?: unknown;

  constructor(disconnect: () => void) {
    this.#disconnect = disconnect;
  }

  get ended(): boolean {
    return this.#fault !== undefined;
  }

  /** Settles as `task` does, unless the link ends first. */
  watch<T>(task: () => Promise<T>): Promise<T> {
    if (this.ended) return Promise.reject(this.#fault);
    return new Promise<T>((resolve, reject) => {
      const cancel = later(() => this.end(new Error(`No answer in ${DEADLINE} ms`)), DEADLINE);
      const forget = () => {
        cancel();
        this.#pending.delete(fail);
      };
      const fail = (error: unknown) => {
        forget();
        reject(error);
      };
      this.#pending.add(fail);
      task().then((result) => {
        forget();
        resolve(result);
      }, fail);
    });
  }

  end(reason: unknown = new Error("The connection closed")): void {
    if (this.ended) return;
    this.#fault = reason;
    for (const fail of this.#pending) fail(reason);
    this.#disconnect();
  }
}
