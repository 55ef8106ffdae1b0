/** A read whose request is under way. */
export interface InFlight {
  /** Whether anybody still waits for its answer. */
  readonly isAwaited: boolean;
  cancel(): void;
}

/** Of a browser's six connections to an HTTP/1.1 origin, the stream takes one and a write another. */
const MAX_READS = 4;

/** The reads under way. An abandoned read goes on, to warm the cache, only if connections are free. */
export class Traffic {
  readonly #all = new Set<InFlight>();
  /** Oldest first. */
  readonly #abandoned = new Set<InFlight>();

  /** Call it as a request begins, and when its last reader has left. */
  update(request: InFlight): void {
    this.#all.add(request);
    if (!request.isAwaited) this.#abandoned.add(request);
    for (const other of this.#abandoned) {
      if (this.#all.size <= MAX_READS) break;
      this.#abandoned.delete(other);
      if (!other.isAwaited) other.cancel();
    }
  }

  remove(request: InFlight): void {
    this.#all.delete(request);
    this.#abandoned.delete(request);
  }
}
