/** One named cache of the Cache API, which may fail, or be deleted by another tab, at any time. */
export class Bucket {
  /** Counts deletions, so that what was read before one can be told from what was read after. */
  generation = 0;
  readonly #storage: CacheStorage;
  readonly #name: string;
  readonly #report: (error: unknown) => void;
  /** Stays rejected if the deletion failed, so that what should be gone is never read. */
  #deleted?: Promise<unknown>;

  constructor(storage: CacheStorage, name: string, report: (error: unknown) => void) {
    this.#storage = storage;
    this.#name = name;
    this.#report = report;
  }

  /**
   * Runs `task` on the cache. A failure is reported, and gives `undefined`. The cache is opened anew
   * each time, unless the caller has just `opened` it: an old handle may be of a deleted one.
   */
  async use<T>(task: (cache: Cache) => Promise<T>, opened?: Cache): Promise<T | undefined> {
    try {
      await this.#deleted;
      return await task(opened ?? await this.#storage.open(this.#name));
    } catch (error) {
      this.#report(error);
    }
  }

  /** A write under way holds the old cache, which the standard detaches from its name. */
  async delete(): Promise<void> {
    this.generation++;
    this.#deleted = Promise.resolve().then(() => this.#storage.delete(this.#name));
    await this.#deleted;
  }
}
