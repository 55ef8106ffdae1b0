/** A request, as far as others are concerned. */
export interface Ongoing {
  /** Whether anybody still waits for its answer. */
  readonly isAwaited: boolean;
  cancel(): void;
}

/** Of a browser's six connections to an HTTP/1.1 origin, the stream takes one and a write another. */
const ROOM = 4;

/** The reads under way. One that nobody awaits goes on, to warm the cache, only while there is room. */
export class Traffic {
  readonly #all = new Set<Ongoing>();
  /** Oldest first. */
  readonly #abandoned = new Set<Ongoing>();

  /** Call it as a request begins, and when its last reader has left. */
  update(request: Ongoing): void {
    this.#all.add(request);
    if (!request.isAwaited) this.#abandoned.add(request);
    for (const other of this.#abandoned) {
      if (this.#all.size <= ROOM) break;
      this.#abandoned.delete(other);
      if (!other.isAwaited) other.cancel();
    }
  }

  remove(request: Ongoing): void {
    this.#all.delete(request);
    this.#abandoned.delete(request);
  }
}
