import { within } from "../runtime/timers.ts";

/** Gets new credentials, after `response` has refused the old ones. */
export type Renew = (response: Response) => unknown;

/** How long a renewal may take. A `renew` that reads through the client would wait for itself. */
const RENEW_TIMEOUT_MS = 30_000;
/** The pause after a renewal that failed or did not help. It grows while renewals keep failing. */
const MIN_COOLDOWN_MS = 10_000;
const MAX_COOLDOWN_MS = 600_000;

/** Runs the application's `renew` once for all the requests that were refused together. */
export class Renewal {
  /** How many renewals have ended. A request notes it before it takes its credentials. */
  count = 0;
  readonly #renew: Renew;
  readonly #onError: (error: unknown) => void;
  #isRunning = false;
  #succeeded = Promise.resolve(false);
  #coolsDownUntil = -Infinity;
  #failingSince?: number;

  constructor(renew: Renew, onError: (error: unknown) => void) {
    this.#renew = renew;
    this.#onError = onError;
  }

  /** Resolves with whether a request, sent at `count` and refused by `response`, should go again. */
  after(count: number, response: Response): Promise<boolean> | false {
    if (this.#isRunning || count < this.count) return this.#succeeded;
    if (performance.now() < this.#coolsDownUntil) return false;
    this.#succeeded = this.#run(response.clone());
    return this.#succeeded;
  }

  /** Notes that renewing was of no use. */
  failed(): void {
    const now = performance.now();
    this.#failingSince ??= now;
    this.#coolsDownUntil = now +
      Math.min(Math.max((now - this.#failingSince) / 3, MIN_COOLDOWN_MS), MAX_COOLDOWN_MS);
  }

  /** Notes that the API has accepted the credentials. */
  accepted(): void {
    this.#failingSince = undefined;
  }

  async #run(response: Response): Promise<boolean> {
    this.#isRunning = true;
    const renewing = Promise.resolve(response).then(this.#renew).then(() => true, this.#onError);
    const succeeded = !!await within(RENEW_TIMEOUT_MS, renewing);
    if (!succeeded) this.failed();
    this.#isRunning = false;
    this.count++;
    return succeeded;
  }
}
