import { within } from "../runtime/timers.ts";

/** Gets new credentials, after `response` has refused the old ones. */
export type Renew = (response: Response) => unknown;

/** How long a renewal may take. One that awaits a request which awaits it would never end. */
const PATIENCE = 30_000;
/** How long after a renewal that failed or did not help no other is begun. It grows while that lasts. */
const MIN_REST = 10_000;
const MAX_REST = 600_000;

/** Runs the application's `renew` once for all the requests that were refused together. */
export class Renewal {
  /** How many renewals have ended. A request notes it before it takes its credentials. */
  count = 0;
  readonly #renew: Renew;
  readonly #onError: (error: unknown) => void;
  #isRunning = false;
  #succeeded = Promise.resolve(false);
  #restsUntil = -Infinity;
  #futileSince?: number;

  constructor(renew: Renew, onError: (error: unknown) => void) {
    this.#renew = renew;
    this.#onError = onError;
  }

  /** Resolves with whether a request, sent at `count` and refused by `response`, should go again. */
  after(count: number, response: Response): Promise<boolean> | false {
    if (this.#isRunning || count < this.count) return this.#succeeded;
    if (performance.now() < this.#restsUntil) return false;
    this.#succeeded = this.#run(response.clone());
    return this.#succeeded;
  }

  /** Notes that renewing was of no use. */
  rest(): void {
    const now = performance.now();
    this.#futileSince ??= now;
    this.#restsUntil = now + Math.min(Math.max((now - this.#futileSince) / 3, MIN_REST), MAX_REST);
  }

  /** Notes that the API has accepted the credentials. */
  accepted(): void {
    this.#futileSince = undefined;
  }

  async #run(response: Response): Promise<boolean> {
    this.#isRunning = true;
    const renewing = Promise.resolve(response).then(this.#renew).then(() => true, this.#onError);
    const succeeded = !!await within(PATIENCE, renewing);
    if (!succeeded) this.rest();
    this.#isRunning = false;
    this.count++;
    return succeeded;
  }
}
