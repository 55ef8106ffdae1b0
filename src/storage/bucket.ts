/** For how long a cache that was not there is taken to be still absent, though another tab may make it. */
const ABSENCE = 1000;

/** One named cache of the Cache API, which may fail, or be deleted by another tab, at any time. */
export class Bucket {
  /** Counts deletions, so that what was read before one can be told from what was read after. */
  generation = 0;
  readonly #storage: CacheStorage;
  readonly #name: string;
  readonly #report: (error: unknown) => void;
  /** Stays rejected if the deletion failed, so that what should be gone is never read. */
  #deleted?: Promise<unknown>;
  #probe?: { exists: Promise<boolean>; at: number };

  constructor(storage: CacheStorage, name: string, report: (error: unknown) => void) {
    this.#storage = storage;
    this.#name = name;
    this.#report = report;
  }

  /** Asks now whether the cache exists, so that the answer is there by the first read. */
  probe(): void {
    const exists = async () => await this.#storage.has(this.#name);
    this.#probe = { exists: exists().catch(() => true), at: performance.now() };
  }

  /** As `use`, for a task that only reads. It gives `undefined` at once on a first visit. */
  async read<T>(task: (cache: Cache) => Promise<T>): Promise<T | undefined> {
    const probe = this.#probe;
    const isRecent = probe && performance.now() - probe.at < ABSENCE;
    // Opening a cache that is not there would make it, and keep the network waiting.
    if (isRecent && !await probe.exists && probe === this.#probe) return;
    return await this.use(task);
  }

  /**
   * Runs `task` on the cache. A failure is reported, and gives `undefined`. The cache is opened anew
   * each time, since an old handle may be of a deleted one.
   */
  async use<T>(task: (cache: Cache) => Promise<T>): Promise<T | undefined> {
    this.#probe = undefined;
    try {
      await this.#deleted;
      return await task(await this.#storage.open(this.#name));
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
