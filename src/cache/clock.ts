/** How far the time may seem to fall behind between two readings, because both clocks are rounded. */
const ROUNDING_MS = 2;
/** A step back of up to this may be drift or a coarse clock, which are too common to be a gap. */
const MAX_DRIFT_MS = 250;
const MAX_OVERLAPS = 32;

/** The time of day, which may be set back. `performance.now()` never is, and so shows when it was. */
export class Clock {
  /** Whether the last reading found the clock set back by more than drift. */
  hasJumpedBack = false;
  #time = 0;
  /** The time less `performance.now()`, at the last reading and at its highest. */
  #offset = -Infinity;
  #highestOffset = -Infinity;
  /** Short stretches that the clock may have gone through twice, oldest first. */
  #overlaps: { from: number; to: number }[] = [];

  read(): number {
    const time = Date.now();
    const offset = time - performance.now();
    const stepBack = this.#offset - offset;
    this.hasJumpedBack = stepBack > MAX_DRIFT_MS;
    if (stepBack > ROUNDING_MS && !this.hasJumpedBack) {
      const overlap = { from: this.#time - stepBack - 1, to: this.#time + 1 };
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

  /** If the clock may have gone through `time` twice: the end of the stretch that it repeated. */
  endOfOverlap(time: number): number | undefined {
    return this.#overlaps.findLast(({ from, to }) => from <= time && time < to)?.to;
  }
}
