import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { toEntry, unknownStart } from "../http/to_entry.ts";
import { resolve } from "../http/url.ts";
import { quote } from "../runtime/quote.ts";
import type { Core } from "../client/core.ts";
import { type Carried, decodeBody, type Dehydrated, variantOf, VERSION } from "./format.ts";
import { describeForRender, STAND_IN } from "./server_render.ts";

/** The text from `dehydrate`, parsed. */
export interface Page {
  /** When it was made, by the server's clock. `NaN` if it does not say, and so has no order. */
  at: number;
  cursor?: string;
  arrivals: Arrival[];
}

/** An entry that has come with a page. */
export interface Arrival {
  address: string;
  /** Unset for one with a variant, since no key can be made from a digest. */
  read?: Read;
  rendered: boolean;
  late: boolean;
  entry: Entry;
}

/** It goes back in a header. */
const CURSOR = /^[!-~]{1,256}$/;

/** What a read and the arrival that answers it have in common. */
export function addressOf(read: Read, variant = variantOf(read)): string {
  return `${variant} ${read.url}`;
}

/** Reads all of `text`, and changes nothing. */
export function parsePage(core: Core, text: string): Page {
  core.lifetime.throwIfAborted();
  try {
    const { freshet, at, cursor, entries }: Dehydrated = JSON.parse(text);
    if (freshet !== VERSION) throw new RangeError(`The format's version is ${freshet}`);
    return {
      at: typeof at === "number" ? at : NaN,
      cursor: typeof cursor === "string" && CURSOR.test(cursor) ? cursor : undefined,
      arrivals: entries.map((carried) => toArrival(core, carried)),
    };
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
  const read = describeForRender(core, carried.url);
  const head = {
    status,
    statusText,
    url: resolve(url, core.base() ?? STAND_IN).href,
    redirected,
    type: "basic" as const,
  };
  const checked = new Response(null, { status, headers });
  // The page may have lain in a cache, so nothing is known of what has happened since.
  const entry = toEntry(read, head, checked.headers, decodeBody(carried), unknownStart());
  const address = addressOf(read, variant);
  return { address, read: variant ? undefined : read, rendered, late: !!carried.late, entry };
}
