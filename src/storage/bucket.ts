export type ReadableCache = Pick<Cache, "match">;

export interface BucketOptions {
  storage: CacheStorage;
  name: string;
  /**
   * Whether `storage` is a browser's own, which can be asked about a cache without opening it. An
   * application's may rename caches or change their records, and do so only in `open`.
   */
  isNative: boolean;
  report(error: unknown): void;
}

/** For how long a cache that was not there is taken to be still absent, though another tab may make it. */
const ABSENCE = 1000;

/** One named cache of the Cache API, which may fail, or be deleted by another tab, at any time. */
export class Bucket {
  readonly #storage: CacheStorage;
  readonly #name: string;
  readonly #isNative: boolean;
  readonly #report: (error: unknown) => void;
  /** Stays rejected if the deletion failed, so that what should be gone is never read. */
  #deleted?: Promise<unknown>;
  #probe?: { exists: Promise<boolean>; at: number };

  constructor({ storage, name, isNative, report }: BucketOptions) {
    this.#storage = storage;
    this.#name = name;
    this.#isNative = isNative;
    this.#report = report;
    // Asked now, so that the answer is there by the first read.
    if (isNative) this.#probe = { exists: this.#exists(), at: performance.now() };
  }

  /** As `use`, for a task that only reads. It gives `undefined` at once on a first visit. */
  async read<T>(task: (cache: ReadableCache) => Promise<T>): Promise<T | undefined> {
    const probe = this.#probe;
    const isRecent = probe && performance.now() - probe.at < ABSENCE;
    if (isRecent && !await probe.exists && probe === this.#probe) return;
    if (!this.#isNative) return await this.use(task);
    const match: Cache["match"] = (key) => this.#storage.match(key, { cacheName: this.#name });
    return await this.#attempt(() => task({ match }));
  }

  /**
   * Runs `task` on the cache. A failure is reported, and gives `undefined`. The cache is opened anew
   * each time, since an old handle may be of a deleted one.
   */
  use<T>(task: (cache: Cache) => Promise<T>): Promise<T | undefined> {
    this.#probe = undefined;
    return this.#attempt(async () => await task(await this.#storage.open(this.#name)));
  }

  /** A write under way holds the old cache, which the standard detaches from its name. */
  async delete(): Promise<void> {
    this.#deleted = Promise.resolve().then(() => this.#storage.delete(this.#name));
    await this.#deleted;
  }

  async #exists(): Promise<boolean> {
    try {
      return await this.#storage.has(this.#name);
    } catch {
      // The read that follows reports the failure.
      return true;
    }
  }

  async #attempt<T>(task: () => Promise<T>): Promise<T | undefined> {
    try {
      await this.#deleted;
      return await task();
    } catch (error) {
      this.#report(error);
    }
  }
}
