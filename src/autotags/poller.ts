import { Alarm, serialized } from "../runtime/timers.ts";

/** Looks at the database again and again, and reports each outage once. */
export class Poller {
  readonly #alarm = new Alarm();
  readonly #interval: number;
  readonly #look: () => Promise<void>;
  #isRunning = false;
  #isFailing = false;

  constructor(look: () => Promise<void> | void, interval: number) {
    this.#interval = interval;
    this.#look = serialized(async () => {
      try {
        await look();
        this.#isFailing = false;
      } catch (cause) {
        if (!this.#isFailing) {
          console.error(new Error("Cannot look for changes to the database for now", { cause }));
        }
        this.#isFailing = true;
      }
    });
  }

  start(): void {
    this.#isRunning = true;
    this.#alarm.set(async () => {
      await this.#look();
      if (this.#isRunning) this.start();
    }, this.#interval);
  }

  /** Takes a last look, for what has changed since the one before. */
  async stop(): Promise<void> {
    if (!this.#isRunning) return;
    this.#isRunning = false;
    this.#alarm.clear();
    await this.#look();
  }
}
