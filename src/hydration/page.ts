import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { toEntry, unknownStart } from "../http/to_entry.ts";
import { resolve } from "../http/url.ts";
import { isValidCursor } from "../live/stream.ts";
import { quote } from "../runtime/quote.ts";
import type { Core } from "../client/core.ts";
import { decodeBody, type Dehydrated, type DehydratedEntry, variantOf, VERSION } from "./format.ts";
import { PLACEHOLDER_ORIGIN } from "./server_render.ts";

/** The text from `dehydrate`, parsed. */
export interface ServerPage {
  /** When it was made, by the server's clock. `NaN` if it does not say, and so has no order. */
  at: number;
  cursor?: string;
  user?: string | null;
  loading: number[];
  arrivals: Arrival[];
}

/** An entry that has come with a page. */
export interface Arrival {
  address: string;
  /** Unset for an entry with a variant, since no key can be made from a digest. */
  read?: Read;
  rendered: boolean;
  late: boolean;
  entry: Entry;
}

/** The key under which a read finds its arrival. */
export function addressOf(read: Read, variant = variantOf(read)): string {
  return `${variant} ${read.url}`;
}

/** Checks all of `text` before anything uses it. */
export function parsePage(core: Core, text: string): ServerPage {
  core.lifetime.throwIfAborted();
  try {
    const { freshet, at, cursor, user, loading, entries }: Dehydrated = JSON.parse(text);
    if (freshet !== VERSION) throw new RangeError(`The format's version is ${freshet}`);
    return {
      at: typeof at === "number" ? at : NaN,
      cursor: isValidCursor(cursor) ? cursor : undefined,
      user,
      loading: Array.isArray(loading) ? loading : [],
      arrivals: entries.map((item) => toArrival(core, item)),
    };
  } catch (cause) {
    const received = typeof text === "string" ? JSON.stringify(text.slice(0, 30)) : quote(text);
    throw new TypeError(`Cannot hydrate: expected the text from dehydrate, received ${received}`, {
      cause,
    });
  }
}

function toArrival(core: Core, item: DehydratedEntry): Arrival {
  const { variant, rendered, head: { status, statusText, url, redirected, headers } } = item;
  if (typeof variant !== "number" || typeof statusText !== "string" || typeof status !== "number") {
    throw new TypeError("An entry is malformed");
  }
  // These are whole paths, which take no prefix.
  const base = core.base() ?? PLACEHOLDER_ORIGIN;
  const read = core.describe(resolve(item.url, base));
  const { href } = resolve(url, base);
  const head = { status, statusText, url: href, redirected, type: "basic" as const };
  const checked = new Response(null, { status, headers });
  // The page may come from a cache, so any invalidation may be later than its entries.
  const entry = toEntry(read, head, checked.headers, decodeBody(item), unknownStart());
  const address = addressOf(read, variant);
  return { address, read: variant ? undefined : read, rendered, late: !!item.late, entry };
}
