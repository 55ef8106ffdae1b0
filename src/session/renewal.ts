import { webLocks } from "../runtime/browser.ts";
import { ignore } from "../runtime/callbacks.ts";
import { acquireLock } from "../runtime/lock.ts";
import { within } from "../runtime/timers.ts";
import { openSessionChannel } from "./channel.ts";
import type { Session } from "./session.ts";

export interface RenewalParts {
  /** Gets new credentials, after `response` has refused the old ones. */
  renew(response: Response): unknown;
  session: Session;
  lifetime: AbortSignal;
  /** Called when the API has accepted renewed credentials, or another tab has renewed them. */
  onRecovered(): void;
  onError(error: unknown): void;
}

type RenewalOutcome = "renewed" | "renewed in another tab" | "failed";

/** How long a renewal may take. A `renew` that reads through the client would wait for itself. */
const RENEW_TIMEOUT_MS = 30_000;
/** The pause after a renewal that failed or did not help. It grows while renewals keep failing. */
const MIN_COOLDOWN_MS = 10_000;
const MAX_COOLDOWN_MS = 600_000;

/** Runs the application's `renew` once for all the requests, of any tab, that were refused together. */
export class Renewal {
  readonly #parts: RenewalParts;
  /** Names the channel, and the lock that keeps two tabs from spending one refresh token. */
  readonly #name: string;
  readonly #channel?: BroadcastChannel;
  /** How many renewals have ended. A request notes it before it takes its credentials. */
  #count = 0;
  #recoveredCount = 0;
  #isRunning = false;
  #outcome: Promise<RenewalOutcome> | RenewalOutcome = "failed";
  #coolsDownUntil = -Infinity;
  #failingSince?: number;

  constructor(parts: RenewalParts) {
    const { session, lifetime } = parts;
    this.#parts = parts;
    this.#name = `${session.name} renew`;
    this.#channel = openSessionChannel(this.#name, lifetime, () => {
      this.#count++;
      if (!this.#isRunning) this.#outcome = "renewed in another tab";
      parts.onRecovered();
    });
    session.onEnd(({ cause }) => {
      if (cause === "clear") return;
      // What has failed for one user says nothing of the next.
      this.#coolsDownUntil = -Infinity;
      this.#failingSince = undefined;
    });
  }

  /** Gives the answer of `send`, or after a 401 and a renewal that of `resend`. */
  async around(
    send: () => Promise<Response>,
    resend: (refusal: Response) => Promise<Response>,
  ): Promise<Response> {
    const { signal } = this.#parts.session;
    let count = this.#count;
    let response = await send();
    if (response.ok) this.#failingSince = undefined;
    // Another tab's renewal is tried first. It is of no use if each tab keeps a token in memory.
    for (const mayShare of [true, false]) {
      if (response.status !== 401) break;
      const outcome = await this.#after(count, response, mayShare);
      // The new credentials may be another user's.
      if (outcome === "failed" || signal.aborted) break;
      count = this.#count;
      response = await resend(response);
      if (response.status !== 401) this.#recovered();
      else if (outcome === "renewed") {
        this.#coolDown();
        break;
      }
    }
    return response;
  }

  /** The renewal for a request that was sent at `count` and refused by `response`. */
  async #after(count: number, response: Response, mayShare: boolean): Promise<RenewalOutcome> {
    if (this.#isRunning || count < this.#count) {
      const outcome = await this.#outcome;
      if (mayShare || outcome !== "renewed in another tab") return outcome;
      if (this.#isRunning) return await this.#outcome;
    }
    if (performance.now() < this.#coolsDownUntil) return "failed";
    this.#outcome = this.#run(response.clone(), mayShare);
    return await this.#outcome;
  }

  async #run(response: Response, mayShare: boolean): Promise<RenewalOutcome> {
    const { renew, lifetime, onError } = this.#parts;
    const count = this.#count;
    this.#isRunning = true;
    const free = await acquireIfFree(this.#name);
    const release = free ?? await acquireLock(this.#name, RENEW_TIMEOUT_MS);
    try {
      // The lock may come before the other tab's message does.
      if (mayShare && (!free || count < this.#count)) return "renewed in another tab";
      const renewing = Promise.resolve(response).then(renew).then(() => true, onError);
      const succeeded = await within(RENEW_TIMEOUT_MS, renewing);
      if (!succeeded) this.#coolDown();
      else if (!lifetime.aborted) this.#channel?.postMessage(null);
      return succeeded ? "renewed" : "failed";
    } finally {
      this.#isRunning = false;
      this.#count++;
      release();
    }
  }

  #recovered(): void {
    this.#failingSince = undefined;
    if (this.#recoveredCount === this.#count) return;
    this.#recoveredCount = this.#count;
    this.#parts.onRecovered();
  }

  #coolDown(): void {
    const now = performance.now();
    this.#failingSince ??= now;
    const pause = Math.max((now - this.#failingSince) / 3, MIN_COOLDOWN_MS);
    this.#coolsDownUntil = now + Math.min(pause, MAX_COOLDOWN_MS);
  }
}

/** Takes a lock that nobody holds, and resolves with the function that releases it. */
function acquireIfFree(name: string): Promise<(() => void) | undefined> {
  return new Promise((resolve) => {
    const locks = webLocks();
    if (!locks) return resolve(ignore);
    const hold = (lock: Lock | null) => lock ? new Promise<void>(resolve) : resolve(undefined);
    // The request rejects on a page that may not take locks.
    locks.request(name, { ifAvailable: true }, hold).catch(() => resolve(ignore));
  });
}
