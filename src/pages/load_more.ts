import { backoff } from "../http/retry.ts";
import { Alarm } from "../runtime/timers.ts";

const BACKOFF_MS = 500;

/** Shares one `loadMore` among its callers, and spaces those that keep failing. */
export class LoadMore {
  /** The call that is under way, or waiting for a pause to end. */
  running?: Promise<void>;
  readonly #addPage: (done: (hasFailed: boolean) => void) => void;
  readonly #pause = new Alarm();
  #afterPause?: () => void;
  #failures = 0;

  constructor(addPage: (done: (hasFailed: boolean) => void) => void) {
    this.#addPage = addPage;
  }

  get isPaused(): boolean {
    return this.#pause.isSet;
  }

  start(): Promise<void> {
    return this.running ??= new Promise((resolve) => {
      const add = () =>
        this.#addPage((hasFailed) => {
          this.#finish(hasFailed);
          resolve();
        });
      if (this.isPaused) this.#afterPause = add;
      else add();
    });
  }

  endPause(): void {
    const resume = this.#afterPause;
    this.#pause.clear();
    this.#afterPause = undefined;
    resume?.();
  }

  #finish(hasFailed: boolean): void {
    this.running = undefined;
    this.#failures = hasFailed ? this.#failures + 1 : 0;
    // A list's end that stays in view calls again as soon as a call has failed.
    if (this.#failures < 2) return;
    this.#pause.set(() => this.endPause(), backoff(BACKOFF_MS, this.#failures - 2), true);
  }
}
