/** How far the time may seem to fall behind between two looks, because both clocks are rounded. */
const ROUNDING = 2;
/** A fall of up to this may be drift or a coarse clock. Both are too common to distrust all for. */
const MAX_DRIFT = 250;
const MAX_OVERLAPS = 32;

/** The time of day, which may be set back. `performance.now()` never is, and so shows when it was. */
export class Clock {
  /** Whether the last look found it set back by more than drift. */
  hasJumpedBack = false;
  #time = Date.now();
  /** The time less `performance.now()`, at the last look and at its highest. */
  #offset = this.#time - performance.now();
  #highestOffset = this.#offset;
  /** Short stretches that the clock may have gone through twice, oldest first. */
  #overlaps: { from: number; to: number }[] = [];

  look(): number {
    const time = Date.now();
    const offset = time - performance.now();
    const fall = this.#offset - offset;
    this.hasJumpedBack = fall > MAX_DRIFT;
    if (fall > ROUNDING && !this.hasJumpedBack) {
      const overlap = { from: this.#time - fall - 1, to: this.#time + 1 };
      this.#overlaps = [...this.#overlaps, overlap].slice(-MAX_OVERLAPS);
    }
    this.#time = time;
    this.#offset = offset;
    this.#highestOffset = Math.max(this.#highestOffset, offset);
    return time;
  }

  /** The latest time that the clock can have shown `age` milliseconds ago. */
  ago(age: number): number {
    return Math.ceil(performance.now() + this.#highestOffset - age);
  }

  /** If the clock may have shown `time` a second time, a time after all that it showed before that. */
  endOfOverlap(time: number): number | undefined {
    return this.#overlaps.findLast(({ from, to }) => from <= time && time < to)?.to;
  }
}
