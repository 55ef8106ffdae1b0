/** A write's place in its lane. */
export interface Place {
  /** Resolves once every earlier write of the lane has left it. Unset if there is none. */
  ahead?: Promise<unknown>;
  leave(): void;
}

/** Keeps the writes of each lane in the order in which they began. */
export class Lanes {
  /** For each lane in use, a promise that resolves when all its present writes have left. */
  readonly #ends = new Map<string, Promise<unknown>>();

  enter(lane: string): Place {
    const ahead = this.#ends.get(lane);
    let leave!: () => void;
    const left = new Promise<void>((resolve) => leave = resolve);
    const end: Promise<unknown> = (ahead?.then(() => left) ?? left).then(() => {
      if (this.#ends.get(lane) === end) this.#ends.delete(lane);
    });
    this.#ends.set(lane, end);
    return { ahead, leave };
  }
}
