import { overlaps, startOf } from "./overlap.ts";

/** Finds who has an interest that a tag or pattern touches, without trying every interest. */
export class InterestIndex<Owner> {
  readonly #owners = new Map<string, Set<Owner>>();
  readonly #byPiece = new PieceIndex();
  /** Needed only for invalidations that are patterns, and made at the first of them. */
  #byEnds?: EndsIndex;

  add(owner: Owner, interests: string[]): void {
    for (const interest of interests) {
      let owners = this.#owners.get(interest);
      if (!owners) {
        owners = new Set();
        this.#owners.set(interest, owners);
        if (interest.includes("*")) this.#byPiece.add(interest);
        this.#byEnds?.add(interest);
      }
      owners.add(owner);
    }
  }

  remove(owner: Owner, interests: string[]): void {
    for (const interest of interests) {
      const owners = this.#owners.get(interest);
      if (!owners?.delete(owner) || owners.size) continue;
      this.#owners.delete(interest);
      if (interest.includes("*")) this.#byPiece.remove(interest);
      this.#byEnds?.remove(interest);
    }
  }

  find(tag: string): Set<Owner> {
    const found = new Set<Owner>();
    for (const interest of this.#candidates(tag)) {
      if (!overlaps(interest, tag)) continue;
      for (const owner of this.#owners.get(interest) ?? []) found.add(owner);
    }
    return found;
  }

  #candidates(tag: string): Iterable<string> {
    if (!tag.includes("*")) return this.#byPiece.candidates(tag).add(tag);
    this.#byEnds ??= new EndsIndex([...this.#owners.keys()]);
    return this.#byEnds.candidates(tag);
  }
}

/**
 * A tag that fits a pattern contains every piece between its stars. So each pattern is filed under
 * one piece, the least used, and a tag looks up its substrings of the lengths that pieces have.
 */
class PieceIndex {
  /** Patterns by piece, by the piece's length. */
  readonly #lengths = new Map<number, Map<string, Set<string>>>();

  add(pattern: string): void {
    const uses = (piece: string) => this.#lengths.get(piece.length)?.get(piece)?.size ?? 0;
    const [piece = ""] = pattern.split("*").filter(Boolean).sort((a, b) => uses(a) - uses(b));
    const pieces = this.#lengths.get(piece.length) ?? new Map<string, Set<string>>();
    pieces.set(piece, (pieces.get(piece) ?? new Set<string>()).add(pattern));
    this.#lengths.set(piece.length, pieces);
  }

  remove(pattern: string): void {
    for (const piece of pattern.split("*")) {
      const pieces = this.#lengths.get(piece.length);
      const patterns = pieces?.get(piece);
      if (!pieces || !patterns?.delete(pattern)) continue;
      if (!patterns.size) pieces.delete(piece);
      if (!pieces.size) this.#lengths.delete(piece.length);
    }
  }

  candidates(tag: string): Set<string> {
    const found = new Set<string>();
    for (const [length, pieces] of this.#lengths) {
      for (let at = 0; at + length <= tag.length; at++) {
        pieces.get(tag.slice(at, at + length))?.forEach((pattern) => found.add(pattern));
      }
    }
    return found;
  }
}

/**
 * Two patterns overlap only if their starts agree, and their ends. Interests are sorted as written
 * and backwards, and a search takes whichever list leaves fewer to try.
 */
class EndsIndex {
  readonly #forwards: string[];
  readonly #backwards: string[];

  constructor(interests: string[]) {
    this.#forwards = interests.toSorted();
    this.#backwards = interests.map(reverse).sort();
  }

  add(interest: string): void {
    const reversed = reverse(interest);
    this.#forwards.splice(lowerBound(this.#forwards, interest), 0, interest);
    this.#backwards.splice(lowerBound(this.#backwards, reversed), 0, reversed);
  }

  remove(interest: string): void {
    this.#forwards.splice(lowerBound(this.#forwards, interest), 1);
    this.#backwards.splice(lowerBound(this.#backwards, reverse(interest)), 1);
  }

  candidates(pattern: string): string[] {
    const byStart = withMatchingStart(this.#forwards, startOf(pattern));
    const byEnd = withMatchingStart(this.#backwards, startOf(reverse(pattern)));
    // Stepping through both at once costs no more than twice the shorter.
    const starts: string[] = [];
    const ends: string[] = [];
    for (;;) {
      const start = byStart.next();
      if (start.done) return starts;
      starts.push(start.value);
      const end = byEnd.next();
      if (end.done) return ends.map(reverse);
      ends.push(end.value);
    }
  }
}

/** The members of `sorted` that begin with `start`, or with a part of it and then a star. */
function* withMatchingStart(sorted: string[], start: string): Generator<string, void> {
  for (let length = 0; length <= start.length; length++) {
    const prefix = length < start.length ? `${start.slice(0, length)}*` : start;
    for (let at = lowerBound(sorted, prefix); sorted[at]?.startsWith(prefix); at++) {
      yield sorted[at]!;
    }
  }
}

/** The index of the first member of `sorted` that does not come before `text`. */
function lowerBound(sorted: string[], text: string): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle]! < text) low = middle + 1;
    else high = middle;
  }
  return low;
}

function reverse(text: string): string {
  return text.split("").reverse().join("");
}
