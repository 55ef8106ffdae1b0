import type { Client } from "../client/client.ts";
import type { Core } from "../client/core.ts";
import type { ServerReads } from "../query/server_reads.ts";

/** What a `ClientProvider` gives to the hooks below it. */
export interface Scope {
  /** Unset for the default client, so that a bundle needs none of its methods. */
  client?: Client;
  core: Core;
  /** Set on a server, where it takes the place of all that follows a read. */
  server?: ServerReads;
}
