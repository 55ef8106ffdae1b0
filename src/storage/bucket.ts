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

/** How long a read waits for storage that does not answer. */
export const STORAGE_READ_TIMEOUT_MS = 3000;
/** For how long a cache that was not there is taken to be still absent, though another tab may make it. */
const ABSENCE_TTL_MS = 1000;

/** One named cache of the Cache API, which may fail, or be deleted by another tab, at any time. */
export class Bucket {
  readonly #options: BucketOptions;
  /** The latest deletion. It stays rejected if it failed, so that what should be gone is never read. */
  deletion?: Promise<unknown>;
  #probe?: { exists: Promise<boolean>; at: number };

  constructor(options: BucketOptions) {
    this.#options = options;
    // Asked now, so that the answer is there by the first read.
    if (options.isNative) this.#probe = { exists: this.#exists(), at: performance.now() };
  }

  get name(): string {
    return this.#options.name;
  }

  /** As `use`, for a task that only reads. It gives `undefined` at once on a first visit. */
  async read<T>(task: (cache: ReadableCache) => Promise<T>): Promise<T | undefined> {
    const probe = this.#probe;
    const isRecent = probe && performance.now() - probe.at < ABSENCE_TTL_MS;
    if (isRecent && !await probe.exists && probe === this.#probe) return;
    const { storage, name, isNative } = this.#options;
    if (!isNative) return await this.use(task);
    const match: Cache["match"] = (key) => storage.match(key, { cacheName: name });
    return await this.#attempt(() => task({ match }));
  }

  /**
   * Runs `task` on the cache. A failure is reported, and gives `undefined`. The cache is opened anew
   * each time, since an old handle may be of a deleted one.
   */
  use<T>(task: (cache: Cache) => Promise<T>): Promise<T | undefined> {
    this.#probe = undefined;
    return this.#attempt(async () =>
      await task(await this.#options.storage.open(this.#options.name))
    );
  }

  /** A write under way holds the old cache, which the standard detaches from its name. */
  async delete(): Promise<void> {
    this.deletion = Promise.resolve().then(() => this.#options.storage.delete(this.#options.name));
    await this.deletion;
  }

  async #exists(): Promise<boolean> {
    try {
      return await this.#options.storage.has(this.#options.name);
    } catch {
      // The read that follows reports the failure.
      return true;
    }
  }

  async #attempt<T>(task: () => Promise<T>): Promise<T | undefined> {
    try {
      await this.deletion;
      return await task();
    } catch (error) {
      this.#options.report(error);
    }
  }
}
