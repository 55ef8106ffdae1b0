import { headWithout, isOk } from "../http/entry.ts";
import { isUnder } from "../http/url.ts";
import { assertOption } from "../runtime/options.ts";
import { type Client, coreOf } from "../client/client.ts";
import {
  type Dehydrated,
  type DehydratedEntry,
  digestOf,
  encodeBody,
  variantOf,
  VERSION,
} from "./format.ts";
import {
  loadedForPage,
  missedBy,
  PLACEHOLDER_ORIGIN,
  type Rendered,
  renderedBy,
} from "./server_render.ts";

/**
 * What a client has rendered and holds in memory, as JSON that is safe inside a script element.
 * It has no request header values and no `Set-Cookie`. Call it when the render has finished.
 *
 * `cursor` is `hub.cursor`, taken before the client's first read. With it, a browser that trusts its
 * stream reads again only what has changed since.
 */
export function dehydrate(client: Client, { cursor }: { cursor?: string } = {}): string {
  const core = coreOf(client);
  const isCursor = cursor === undefined || typeof cursor === "string";
  assertOption("dehydrate", isCursor, "cursor must be the string from hub.cursor", cursor);
  const { origin = PLACEHOLDER_ORIGIN } = core;
  const rendered = renderedBy(core);
  // A server component's client only reads, for a render that comes later and may use all of it.
  const hasRendered = [...rendered.values()].length > 0;
  const found = new Map<string, Rendered>();
  for (const slot of core.cache.memory.slots.values()) {
    const { read, heldForView, latest } = slot;
    // What cannot be cached is carried only if a store shows it, or it was loaded for one.
    const isForPage = heldForView && (heldForView === latest || loadedForPage.has(heldForView));
    const held = isForPage ? heldForView : slot.held;
    if (held && !held.unkeyed) found.set(read.key, { read, entry: held });
  }
  for (const item of rendered.values()) found.set(item.read.key, item);

  // "//" would start a host.
  const relative = (url: string) =>
    isUnder(origin, url) ? url.slice(origin.length).replace(/^\/\//, "/.//") : url;
  const serialize = ({ read, entry }: Rendered): DehydratedEntry => {
    const { type: _, ...head } = headWithout(entry, ["set-cookie", "set-cookie2"]);
    return {
      url: relative(read.url),
      variant: variantOf(read),
      rendered: !hasRendered || !!rendered.get(read.key),
      late: missedBy(core).get(read.key) ? true : undefined,
      head: { ...head, url: relative(head.url) },
      ...encodeBody(entry.body),
    };
  };
  const successes = [...found.values()].filter(({ entry }) => isOk(entry));
  // An entry from storage, or from another page, was read before the cursor was taken.
  const isAllRead = successes.every(({ entry }) => entry.requestedAt > -Infinity);
  const missedFunctions = [...missedBy(core).values()].filter(({ method }) => method === "run");
  const state: Dehydrated = {
    freshet: VERSION,
    at: Date.now(),
    cursor: isAllRead ? cursor : undefined,
    user: core.session.user,
    loading: missedFunctions.length ? missedFunctions.map(({ key }) => digestOf(key)) : undefined,
    entries: successes.map(serialize),
  };
  // Without "<" no tag or comment can start, and the text is still both JSON and JavaScript.
  return JSON.stringify(state).replace(
    /[<>&\u2028\u2029]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
