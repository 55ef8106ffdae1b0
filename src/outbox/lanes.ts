import type { Pause } from "./messages.ts";
import { type LaneGroup, Sender, type SenderParts } from "./sender.ts";

/** How many lanes send at once, and so how many bodies are in memory. */
const MAX_REQUESTS = 32;

/** The senders of a queue, one for each lane that has writes. */
export class Lanes implements LaneGroup {
  reads = 0;
  readonly #parts: SenderParts;
  readonly #senders = new Map<string, Sender>();
  #requests = 0;
  readonly #waiting: (() => void)[] = [];
  /** By `performance.now()`: when a lane last paused for a sign-in, unless they have all gone on. */
  #signedOutAt: number | undefined;
  #stopWatching: (() => void) | undefined;
  #isClosed = false;

  constructor(parts: SenderParts) {
    this.#parts = parts;
  }

  /** Gives nothing once the lanes are closed. */
  sender(lane = ""): Sender | undefined {
    if (!this.#isClosed && !this.#senders.has(lane)) {
      this.#stopWatching ??= this.#parts.watchSuccesses(this.#succeeded);
      this.#senders.set(lane, new Sender(lane, this.#parts, this));
    }
    return this.#senders.get(lane);
  }

  /** Ends every lane's pause that has one of these causes. */
  resume(...causes: Pause["cause"][]): void {
    for (const { scheduler } of [...this.#senders.values()]) scheduler.resume(...causes);
  }

  signedOut(): void {
    this.#signedOutAt = performance.now();
  }

  signedIn(): void {
    if (this.#signedOutAt === undefined) return;
    this.#signedOutAt = undefined;
    this.resume("signedOut");
  }

  async limit(task: () => Promise<void>): Promise<void> {
    if (this.#requests < MAX_REQUESTS) this.#requests++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    await task();
    const next = this.#waiting.shift();
    if (next) next();
    else this.#requests--;
  }

  drop(lane: string): void {
    this.#senders.delete(lane);
    if (!this.#senders.size) this.stop();
  }

  /** Stops every sender. A lane starts anew when it next has a write. */
  stop(): void {
    for (const sender of this.#senders.values()) sender.stop();
    this.#senders.clear();
    this.#stopWatching?.();
    this.#stopWatching = undefined;
  }

  close(): void {
    for (const [lane, sender] of this.#senders) {
      if (sender.scheduler.hasTurn) this.#parts.post({ type: "idle", lane });
    }
    this.#isClosed = true;
    this.stop();
  }

  readonly #succeeded = (method: string, startedAt: number): void => {
    if (method === "GET") this.reads++;
    // It may be a lane's own try, which `classify` has yet to judge.
    else if (this.#requests) return;
    // The user may have signed in again, in a way that the client was not told of.
    if (startedAt > (this.#signedOutAt ?? Infinity)) this.signedIn();
  };
}
