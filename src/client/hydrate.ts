import { isSameBytes } from "../http/bytes.ts";
import { type Entry, sizeOf } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { isStorable } from "../http/storable.ts";
import { toEntry, unknownDeparture } from "../http/to_entry.ts";
import { quote } from "../runtime/quote.ts";
import { type Client, coreOf } from "./client.ts";
import type { Core, Hydrated } from "./core.ts";
import { defaultCore } from "./default_client.ts";
import { type Carried, decodeBody, variantOf, VERSION } from "./hydration_format.ts";
import { RecentMap } from "./recent_map.ts";

/** An entry that has come with the page. */
interface Arrival {
  url: string;
  variant: number;
  rendered: boolean;
  entry: Entry;
  /**
   * One with a variant is `waiting` for its view, since no key can be made from a digest. It is then
   * `offered`, until a view has claimed it or something newer has come.
   */
  state: "waiting" | "offered" | "spent";
}

/**
 * Gives a client the text from `dehydrate`, before the page hydrates. Each entry shows at once and
 * is revalidated when its component mounts. What this page has read for itself stays.
 */
export function hydrate(client: Client, text: string): void;
/** The same, for the default client. */
export function hydrate(text: string): void;
export function hydrate(...args: [Client, string] | [string]): void {
  const [core, text] = args.length === 1 ? [defaultCore(), args[0]] : [coreOf(args[0]), args[1]];
  const arrivals = parse(core, text);
  // No read of these will look in storage, and finding it empty later would repeat each of them.
  core.store?.pull();
  if (!(core.hydrated instanceof Arrivals)) core.hydrated = new Arrivals(core);
  (core.hydrated as Arrivals).add(arrivals);
}

/** What the server has sent, for as long as a part of the page may have yet to hydrate. */
class Arrivals implements Hydrated {
  readonly #core: Core;
  readonly #arrivals = new RecentMap<Arrival>(({ entry }) => sizeOf(entry));

  constructor(core: Core) {
    this.#core = core;
  }

  add(arrivals: Arrival[]): void {
    for (const arrival of arrivals) {
      this.#arrivals.set(`${arrival.variant} ${arrival.url}`, arrival);
      if (!arrival.variant) this.#offer(arrival, this.#core.describe(arrival.url));
    }
    // The latest page needs all of its own. Earlier ones mostly share their bytes with memory.
    const latest = arrivals.reduce((bytes, { entry }) => bytes + sizeOf(entry), 0);
    this.#arrivals.shrinkTo(Math.max(latest, this.#core.limits.memoryBytes / 2));
  }

  rendered(read: Read): Entry | undefined {
    const arrival = this.#find(read);
    return arrival?.rendered ? arrival.entry : undefined;
  }

  unclaimed(read: Read): Entry | undefined {
    const arrival = this.#find(read);
    if (arrival?.state === "waiting") this.#offer(arrival, read);
    if (arrival?.state !== "offered" || !arrival.rendered) return;
    const slot = this.#core.cache.memory.slots.get(read.key);
    const own = slot?.latest ?? slot?.held;
    if (!own || own === arrival.entry) return arrival.entry;
    arrival.state = "spent";
  }

  claim(read: Read): void {
    const arrival = this.#find(read);
    if (arrival) arrival.state = "spent";
  }

  #find(read: Read): Arrival | undefined {
    return this.#arrivals.get(`${variantOf(read)} ${read.url}`);
  }

  #offer(arrival: Arrival, read: Read): void {
    const { cache, limits } = this.#core;
    const { entry } = arrival;
    const slot = cache.slot(read);
    const own = slot.latest ?? slot.held;
    // What this page has read may well be the newer. What it found in storage is older.
    const isOutranked = !!own && own.requestedAt > -Infinity;
    arrival.state = isOutranked ? "spent" : "offered";
    if (isOutranked) {
      // If they differ, only the server can say which is right.
      if (!isSameBytes(own.body, entry.body)) slot.doubt();
    } else {
      if (slot.loader.state.phase === "restoring") slot.loader.cancel();
      if (isStorable(entry, read, limits.entryBytes)) slot.adopt(entry);
      else slot.replace(entry);
      for (const subscription of [...slot.subscriptions]) {
        if (subscription.last) slot.show(subscription, entry, "memory", true);
      }
    }
    if (own) slot.refresh(false);
    slot.release();
  }
}

/** Reads all of `text` before anything changes. */
function parse(core: Core, text: string): Arrival[] {
  core.lifetime.throwIfAborted();
  try {
    const { freshet, entries } = JSON.parse(text);
    if (freshet !== VERSION) throw new RangeError(`The format's version is ${freshet}`);
    return (entries as Carried[]).map((carried) => toArrival(core, carried));
  } catch (cause) {
    const received = typeof text === "string" ? JSON.stringify(text.slice(0, 30)) : quote(text);
    throw new TypeError(`Cannot hydrate: expected the text from dehydrate, received ${received}`, {
      cause,
    });
  }
}

function toArrival(core: Core, carried: Carried): Arrival {
  const { variant, rendered, head: { status, statusText, url, redirected, headers } } = carried;
  if (typeof variant !== "number" || typeof statusText !== "string" || typeof status !== "number") {
    throw new TypeError("An entry is malformed");
  }
  const read = core.describe(carried.url);
  const head = {
    status,
    statusText,
    url: core.resolve(url).href,
    redirected,
    type: "basic" as const,
  };
  const checked = new Response(null, { status, headers });
  // The page may have lain in a cache, so nothing is known of what has happened since.
  const entry = toEntry(read, head, checked.headers, decodeBody(carried), unknownDeparture());
  return { url: read.url, variant, rendered, entry, state: "waiting" };
}
