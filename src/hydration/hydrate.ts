import { Arrivals } from "./arrivals.ts";
import { type Client, coreOf } from "../client/client.ts";
import type { Core } from "../client/core.ts";
import { defaultCore } from "../client/default_client.ts";
import { parsePage, type ServerPage } from "./page.ts";
import { loadingQueriesOf } from "./server_render.ts";

/**
 * Gives a client the text from `dehydrate`, before the page hydrates. Each entry shows at once, unless
 * the client has a newer one, and is revalidated when its component mounts. If the text has a cursor,
 * a trusted stream may spare that request.
 */
export function hydrate(client: Client, text: string): void;
/** The same, for the default client. */
export function hydrate(text: string): void;
export function hydrate(...args: [Client, string] | [string]): void {
  const [core, text] = args.length === 1 ? [defaultCore(), args[0]] : [coreOf(args[0]), args[1]];
  receive(core, parsePage(core, text));
}

export function receive(core: Core, page: ServerPage): void {
  const { user } = core.session;
  // A router has kept the page from an earlier user, or has fetched it with the next user's cookie.
  if (user !== undefined && page.user !== undefined && page.user !== user) return;
  // Hydrated reads skip storage. Loading the journal only later would revalidate each again.
  core.store?.pull();
  const arrivals = core.attached("arrivals", () => new Arrivals(core));
  core.hydrated = arrivals;
  arrivals.add(page);
  const queries = loadingQueriesOf(core);
  for (const digest of page.loading) queries.set(digest, queries.get(digest) ?? "awaited");
}
