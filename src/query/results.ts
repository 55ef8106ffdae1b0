import type { Delivery } from "../cache/reader.ts";
import { type Entry, isOk, isSameResponse, sizeOf } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { RecentMap } from "../runtime/recent_map.ts";
import type { ResultEntry } from "./decode.ts";
import type { Watcher } from "./followed_read.ts";
import type { QueryFunction, Run } from "./run.ts";

/** A function's result, and the responses that it was made of. */
interface Kept {
  entry: Entry;
  sources: { read: Read; entry: Entry }[];
}

/** Kept results hold on to their responses, so those are what is counted. */
const MAX_KEPT_BYTES = 8 * 2 ** 20;

/** What one user's function queries have given, by name. */
export class Results {
  /** What follows each name for the mounted views. It takes the function of each later render. */
  readonly runners: Map<string, { query: QueryFunction }> = new Map();
  readonly #warnedFamilies = new Set<string>();
  readonly #kept = new RecentMap<Kept>(({ sources }) =>
    sources.reduce((bytes, { entry }) => bytes + sizeOf(entry), 0)
  );

  keep({ name, family }: QueryFunction, entry: ResultEntry, { used }: Run): void {
    const sources = [...used].flatMap(([{ read }, given]) =>
      typeof given === "object" ? { read, entry: given.entry } : []
    );
    this.#kept.delete(name);
    if ("error" in entry.outcome) return;
    if (used.size) {
      this.#kept.shrinkTo(MAX_KEPT_BYTES);
      if (sources.length === used.size) this.#kept.set(name, { entry, sources });
    } else if (!this.#warnedFamilies.has(family)) {
      this.#warnedFamilies.add(family);
      console.warn(
        `The ${name} read nothing through its context, so it is neither cached nor kept current. ` +
          "Give its client the fetch that the function receives",
      );
    }
  }

  /** The status of each read that the last result was made of, by key. */
  statusesOf(name: string): Map<string, number> {
    return new Map(this.sourcesOf(name).map(({ read, entry }) => [read.key, entry.head.status]));
  }

  /** The responses that the last result was made of. */
  sourcesOf(name: string): Kept["sources"] {
    return this.#kept.get(name)?.sources ?? [];
  }

  /** The last result, if the cache may still show each of its reads. It is stale if one has changed. */
  current(name: string, watcher: Watcher): Delivery | undefined {
    const kept = this.#kept.get(name);
    if (!kept) return;
    const deliveries = kept.sources.flatMap(({ read, entry }) => {
      // The cache shows no refusal, so one that the function handled stands until it is asked again.
      const mayStand = !isOk(entry) && !watcher.answersOnce;
      return watcher.current(read) ?? (mayStand ? toDelivery(entry, [], true) : []);
    });
    if (deliveries.length < kept.sources.length) return;
    const isOutdated = kept.sources.some(({ entry }, index) =>
      !isSameResponse(entry, deliveries[index]!.entry)
    );
    if (isOutdated && watcher.answersOnce) return;
    return toDelivery(kept.entry, deliveries, isOutdated);
  }
}

/** A result as a view is given it, with what is true of the `sources` that it was made of. */
export function toDelivery(entry: Entry, sources: Delivery[], isOutdated: boolean): Delivery {
  const stale = isOutdated || sources.some(({ stale }) => stale);
  const isOwnDelete = !isOk(entry) && sources.some(({ isOwnDelete }) => isOwnDelete);
  // A view does not revalidate on mounting what has come from the network.
  return { entry, base: entry, source: stale ? "memory" : "network", stale, isOwnDelete };
}
