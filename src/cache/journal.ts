import { matches } from "../wire/pattern.ts";
import { Clock } from "./clock.ts";

/** How far a stream was heard, and under which subscription. */
export interface Cursor {
  id: string;
  scope?: string;
}

/** The invalidation of a tag or pattern, at a position of the journal. */
export type Mark = [tag: string, position: number];

/** The journal as it is stored. */
export interface JournalRecord {
  now: number;
  marks: Mark[];
  /** By endpoint. Kept here so that no cursor is ever stored without the marks it stands for. */
  cursors: Record<string, Cursor | undefined>;
}

/** Marked by a write that did not say what it changed. No real tag is empty. */
export const UNKNOWN_WRITE = "";

const MAX_MARKS = 4000;
const MAX_PATTERNS = 200;
const MAX_TAG_LENGTH = 512;
export const POSITIONS_PER_MS = 1000;

/**
 * The record of past invalidations: when each tag or pattern was last marked. An entry notes the
 * journal's position as its request begins, and is stale once a later mark fits it. So one rule
 * covers entries in memory, in storage and in flight, and invalidating visits none of them.
 */
export class Journal {
  /** The position of this client's latest write. New readers join no request from before it. */
  lastWrite = 0;
  cursors: JournalRecord["cursors"] = {};
  /** Set when the clock has been behind `now`. Another client's later mark may then look earlier. */
  hasClockSlipped = false;
  #now?: number;
  #first = 0;
  readonly #clock = new Clock();
  // Position 0 is before this first mark, so an entry there is always stale.
  #marks = new Map([["*", 1]]);
  #patterns = new Set(["*"]);
  /** The position of the latest mark. The tags of a later entry need not be checked. */
  #lastMarked = 1;

  /** The latest position. Positions follow the clock, to compare across tabs, but never go back. */
  get now(): number {
    // Not in the constructor: Next.js forbids the clock in a static render.
    return this.#now ??= this.#first = this.#clock.read() * POSITIONS_PER_MS;
  }

  /** A position later than all so far. */
  tick(): number {
    this.#now = Math.max(this.now + 1, this.#readClock());
    return this.now;
  }

  /** The position of this moment. */
  present(): number {
    this.#now = Math.max(this.now, this.#readClock());
    return this.now;
  }

  /** Moves on to `position`, if that is later. */
  advance(position: number): void {
    if (position <= this.now) return;
    this.#now = position;
    this.#readClock();
  }

  /**
   * The position of `age` milliseconds ago, or of this client's start if that is later. Requests
   * from before then have earlier positions. If the clock was set back, it is the present.
   */
  ago(age: number): number {
    const latest = this.tick();
    if (this.hasClockSlipped) return latest;
    const time = this.#clock.ago(age);
    return Math.min(Math.max((time + 1) * POSITIONS_PER_MS, this.#first), latest);
  }

  /**
   * The `marks` of another client that this journal lacks. A mark that may have been made just after
   * the clock was set back is moved past the requests that began just before:
   *   a request begins at 224 ──── the clock goes back to 199 ──── the other client marks at 205
   */
  unseenMarks(marks: Mark[]): Mark[] {
    this.#readClock();
    return marks.filter(([tag, position]) => this.#lacks(tag, position)).map(([tag, position]) => {
      const end = this.#clock.endOfOverlap(position / POSITIONS_PER_MS);
      return [tag, end === undefined ? position : end * POSITIONS_PER_MS];
    });
  }

  mark(tag: string, position: number): void {
    if (tag.length > MAX_TAG_LENGTH) tag = `${tag.slice(0, MAX_TAG_LENGTH - 1)}*`;
    if (!this.#lacks(tag, position)) return;
    if (tag === "*") this.#forgetUpTo(position);
    this.advance(position);
    this.#marks.set(tag, position);
    this.#lastMarked = Math.max(this.#lastMarked, position);
    if (tag.includes("*")) this.#patterns.add(tag);
    if (this.#marks.size > MAX_MARKS) this.#halve([...this.#marks.keys()]);
    else if (this.#patterns.size > MAX_PATTERNS) this.#halve([...this.#patterns]);
  }

  /** Whether any of `tags` was invalidated after `position`. */
  touched(tags: string[], position: number): boolean {
    if (position >= this.#lastMarked) return false;
    const isLater = (tag: string) => this.#positionOf(tag) > position;
    return tags.some(isLater) ||
      [...this.#patterns].some((pattern) =>
        isLater(pattern) && tags.some((tag) => matches(pattern, tag))
      );
  }

  /** Whether any write, or an invalidation of `tags`, has come after `position`. */
  hasOvertaken(tags: string[], position: number): boolean {
    return this.lastWrite > position || this.touched([UNKNOWN_WRITE, ...tags], position);
  }

  /** Starts afresh, for another user. Positions still never go back. */
  reset(): void {
    this.#first = this.tick();
    this.#marks = new Map([["*", 1]]);
    this.#patterns = new Set(["*"]);
    this.#lastMarked = 1;
    this.cursors = {};
  }

  copy(): Journal {
    const copy = new Journal();
    copy.advance(this.now);
    for (const [tag, position] of this.#marks) copy.mark(tag, position);
    copy.cursors = { ...this.cursors };
    copy.hasClockSlipped ||= this.hasClockSlipped;
    return copy;
  }

  toJSON(): JournalRecord {
    return { now: this.now, marks: [...this.#marks], cursors: this.cursors };
  }

  /** The clock's time as a position. It also notes whether the clock has been set back. */
  #readClock(): number {
    const time = this.#clock.read();
    this.hasClockSlipped ||= this.#clock.hasJumpedBack || this.now > (time + 1) * POSITIONS_PER_MS;
    return time * POSITIONS_PER_MS;
  }

  /** Whether a mark of `tag` at `position` would add anything. */
  #lacks(tag: string, position: number): boolean {
    return this.#positionOf(tag) < position && this.#positionOf("*") < position;
  }

  #positionOf(tag: string): number {
    return this.#marks.get(tag) ?? 0;
  }

  #forgetUpTo(position: number): void {
    for (const [tag, marked] of this.#marks) {
      if (marked > position) continue;
      this.#marks.delete(tag);
      this.#patterns.delete(tag);
    }
  }

  /** The older half of `tags` gives way to one "*": more revalidation, never less. */
  #halve(tags: string[]): void {
    const positions = tags.map((tag) => this.#positionOf(tag)).sort((a, b) => a - b);
    this.mark("*", positions[Math.floor(positions.length / 2)] ?? this.now);
  }
}
