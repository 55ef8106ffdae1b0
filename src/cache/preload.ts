import type { Read } from "../http/read.ts";
import type { ResponseCache } from "./cache.ts";

/** Reads into the cache, a few at a time, skipping what is held and not invalidated. */
export class Preloader {
  /** By URL. */
  readonly queue: Map<string, Read> = new Map();
  readonly #cache: Pick<ResponseCache, "subscribe">;
  #free: number;

  constructor(cache: Pick<ResponseCache, "subscribe">, concurrency: number) {
    this.#cache = cache;
    this.#free = concurrency;
  }

  /** Works through `queue`. A failure shows only on the event feed, since nobody waits for the value. */
  async run(): Promise<void> {
    const length = Math.min(this.#free, this.queue.size);
    await Promise.all(Array.from({ length }, () => this.#work()));
  }

  async #work(): Promise<void> {
    this.#free--;
    for (const [url, read] of this.queue) {
      this.queue.delete(url);
      // It is refused only by a client that has been closed.
      await this.#preload(read).catch(() => this.queue.clear());
    }
    this.#free++;
  }

  #preload(read: Read): Promise<unknown> {
    return new Promise((resolve) => {
      this.#cache.subscribe(read, {
        kind: "preload",
        needs: "response",
        next: resolve,
        failed: resolve,
        // What was queued for one user is not read for the next.
        ended: () => resolve(this.queue.clear()),
      });
    });
  }
}
