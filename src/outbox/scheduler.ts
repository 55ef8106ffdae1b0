import { acquireLock } from "../runtime/lock.ts";
import { Alarm } from "../runtime/timers.ts";
import type { Pause } from "./messages.ts";
import { LOCK_TIMEOUT_MS } from "./store.ts";

/** How often a tab says that it is sending, and the silence after which the others take over. */
export const HEARTBEAT_MS = 1000;
const TAKEOVER_AFTER_MS = 2500;

export interface SchedulerOptions {
  /** The name of the sender's lock, if other tabs can reach the queue. */
  lock(): string | undefined;
  hasWork(): boolean;
  /** Deals with the first write, unless `turn` aborts before it is sent. Never rejects. */
  sendNext(turn: AbortSignal): Promise<void>;
  /** Hears that this tab has ended its turn of its own accord. */
  onIdle(): void;
  /** Hears that there is nothing to send and nothing to wait for. */
  onEmpty(): void;
  /** Hears that the tab that was sending has stopped, or fallen silent. */
  onOtherTabStopped(): void;
}

/**
 * Decides when this tab sends one lane's writes. It does so under a lock, while no other tab is heard sending and no
 * pause is running. The lock is free during a pause, so that a tab whose token has expired, or
 * whose timers are throttled, holds up nobody.
 *
 * Two tabs that do send at once both send the first write, with one key. Neither goes on to the
 * second before the first is settled, so the order holds and the server applies each once.
 */
export class Scheduler {
  readonly #options: SchedulerOptions;
  /** Set while this tab has the lock or waits for it. */
  #turn: AbortController | undefined;
  /** Set while another tab is taken to be sending. */
  readonly #otherTabTimeout = new Alarm();
  readonly #pause = new Alarm();
  #pauseCause: Pause["cause"] | undefined;
  #isStopped = false;

  constructor(options: SchedulerOptions) {
    this.#options = options;
  }

  get hasTurn(): boolean {
    return this.#turn !== undefined;
  }

  /** Starts sending, if there is something to send and no reason to wait. */
  wake(): void {
    const mustWait = this.#turn || this.#otherTabTimeout.isSet || this.#pause.isSet;
    if (mustWait || this.#isStopped) return;
    if (this.#options.hasWork()) this.#takeTurn();
    else this.#options.onEmpty();
  }

  pause(cause: Pause["cause"], delay: number): void {
    this.#pauseCause = cause;
    // A process stays alive for a write that is going to be tried again.
    this.#pause.set(() => this.wake(), delay, cause !== "signedOut");
  }

  /** Ends a pause that has one of these causes, and goes on. */
  resume(...causes: Pause["cause"][]): void {
    if (this.#pauseCause && causes.includes(this.#pauseCause)) this.#pause.clear();
    this.wake();
  }

  isPausedBy(cause: Pause["cause"]): boolean {
    return this.#pause.isSet && this.#pauseCause === cause;
  }

  /** Another tab is sending, so this tab stops after the request that it has under way. */
  giveWay(): void {
    this.#turn?.abort();
    this.#waitForOtherTab();
  }

  /** Another tab is about to send what it has added. */
  expectOther(): void {
    if (!this.#turn && !this.#otherTabTimeout.isSet) this.#waitForOtherTab();
  }

  otherStopped(): void {
    this.#otherTabTimeout.clear();
    this.#options.onOtherTabStopped();
    this.wake();
  }

  stop(): void {
    this.#isStopped = true;
    this.#turn?.abort();
    this.#otherTabTimeout.clear();
    this.#pause.clear();
  }

  #waitForOtherTab(): void {
    // Spread out, so that tabs with no lock do not all take over at once.
    this.#otherTabTimeout.set(
      () => this.otherStopped(),
      TAKEOVER_AFTER_MS + Math.random() * HEARTBEAT_MS,
      true,
    );
  }

  async #takeTurn(): Promise<void> {
    const { lock, hasWork, sendNext, onIdle } = this.#options;
    this.#turn = new AbortController();
    const { signal } = this.#turn;
    const name = lock();
    const release = await (name ? acquireLock(name, LOCK_TIMEOUT_MS, signal) : undefined);
    while (!signal.aborted && !this.#pause.isSet && hasWork()) await sendNext(signal);
    release?.();
    this.#turn = undefined;
    if (!signal.aborted) onIdle();
    this.wake();
  }
}
