import { acquireLock } from "../runtime/lock.ts";
import type { Naming } from "../session/user.ts";
import type { QueueUser } from "./deletion.ts";
import { revisionOf, type StoredWrite, type WriteRecord } from "./record.ts";
import { LOCK_TIMEOUT_MS } from "./store.ts";
import type { Place, WriteTable } from "./table.ts";

/**
 * Copies writes into a queue from its older places: the Cache API, where release 2c87a84 kept them,
 * and the queue from before users were named.
 *
 * The original stays until the write is settled, so that a tab of that release still sends what it
 * adds behind it. A copy keeps its position and its key, so every step may be cut short or repeated.
 */
export class TakeOver {
  /** The generation of the oldest place, which is the one that tabs of release 2c87a84 know. */
  generation: string | undefined;
  readonly #sources: Place[];
  readonly #user: QueueUser;
  readonly #firstUser: () => Naming | undefined;
  /** The writes that the older places held when they were last listed. */
  #originals = new Set<string>();

  constructor(sources: Place[], user: QueueUser, firstUser: () => Naming | undefined) {
    this.#sources = sources;
    this.#user = user;
    this.#firstUser = firstUser;
  }

  /** Brings `target` up to date with the older places. Gives the ids of the unreadable originals. */
  copyInto(target: WriteTable): Promise<string[]> {
    return this.#visitSources(target.signal, async (sources) => {
      const unreadable: string[] = [];
      this.generation = sources.at(-1)?.head?.generation;
      if (!sources.length) return unreadable;
      // Listed first, so that no copy is newer than the listing of its source.
      const copies = new Map((await target.list()).map((key) => [key.id, key]));
      const originals = new Set<string>();
      const changed = new Set<string>();
      for (const source of sources) {
        const keys = await source.list();
        const ids = new Set(keys.map(({ id }) => id));
        for (const { id, revision } of keys) {
          originals.add(id);
          if (revision > (copies.get(id)?.revision ?? -1)) changed.add(id);
        }
        for (const { id, source: generation } of copies.values()) {
          // A tab that removes one write has settled it. A deleted cache has another generation.
          const isSettled = generation && generation === source.head?.generation && !ids.has(id);
          if (!isSettled) continue;
          changed.delete(id);
          for (const table of [...sources, target]) await table.remove(id);
        }
      }
      this.#originals = originals;
      for (const id of changed) {
        if (await this.#copy(id, sources, target) === "unreadable") unreadable.push(id);
      }
      return unreadable;
    });
  }

  /** Removes a write from `target`, and first its original, which would otherwise be copied again. */
  async remove(target: WriteTable, id: string): Promise<void> {
    if (this.#originals.has(id)) {
      await this.#visitSources(target.signal, async (sources) => {
        for (const source of sources) await source.remove(id);
      });
      this.#originals.delete(id);
    }
    await target.remove(id);
  }

  close(): void {
    for (const source of this.#sources) source.close();
  }

  async #copy(id: string, sources: WriteTable[], target: WriteTable): Promise<"unreadable" | void> {
    const user = this.#user ?? undefined;
    let newest: StoredWrite | undefined;
    let source: string | undefined;
    for (const table of sources) {
      const write = await table.read(id);
      if (write === "unreadable") return write;
      if (write === "missing") continue;
      // The original is marked before it is copied, so that no second user can take it too.
      const claim = () => table.update(id, (record) => record.user ? undefined : { user });
      const original = user && this.#mayClaim(write.record) ? await claim() : write.record;
      if (!original || original.user !== user) return;
      if (!newest || revisionOf(original) > revisionOf(newest.record)) newest = write;
      source = original.source ?? table.head?.generation;
    }
    if (newest) await target.put({ ...newest, record: { ...newest.record, user, source } });
  }

  /** The first user may have had no outbox open. What an old tab has added since is the present user's. */
  #mayClaim({ user, position }: WriteRecord): boolean {
    const first = this.#firstUser();
    return !user && (!first || first.user === this.#user || position > first.time);
  }

  async #visitSources<T>(
    signal: AbortSignal,
    task: (sources: WriteTable[]) => Promise<T>,
  ): Promise<T> {
    const tables: WriteTable[] = [];
    const releases: (() => void)[] = [];
    try {
      for (const place of this.#sources) {
        if (!await place.mayExist()) continue;
        if (place.lock) releases.push(await acquireLock(place.lock, LOCK_TIMEOUT_MS, signal));
        const table = await place.visit(signal);
        await table.begin();
        tables.push(table);
      }
      return await task(tables);
    } finally {
      for (const release of releases) release();
    }
  }
}
