/** Work that may take time, of which only the latest counts: a slow task never replaces a newer. */
export class LatestTask {
  #pending?: Promise<unknown>;

  get isRunning(): boolean {
    return !!this.#pending;
  }

  /** Passes `outcome`, which never rejects, to `settle`: at once, unless it is a promise. */
  run<T>(outcome: T | Promise<T>, settle: (outcome: T) => void): void | Promise<void> {
    this.cancel();
    if (!(outcome instanceof Promise)) return settle(outcome);
    this.#pending = outcome;
    return outcome.then((value) => {
      if (this.#pending === outcome) this.run(value, settle);
    });
  }

  cancel(): void {
    this.#pending = undefined;
  }
}
