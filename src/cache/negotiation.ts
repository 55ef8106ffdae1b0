import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { isNegotiable, negotiatedOf } from "../http/vary.ts";
import { ignore } from "../runtime/callbacks.ts";
import type { Transport } from "./transport.ts";

/**
 * The client's `headers` are no part of a key, yet one such as `Accept-Language` may choose the
 * response. An entry whose `Vary` names one serves only while the client still sends that value.
 */
export class Negotiation {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Computes the headers anew if `entry` may depend on them. Otherwise there is nothing to await. */
  refresh(read: Read, entry?: Entry): Promise<unknown> | undefined {
    // Headers that cannot be computed fail the request, which says why.
    if (this.concerns(read, entry)) return this.#transport.computeHeaders().catch(ignore);
  }

  /** Whether the client's headers may have chosen `entry`. */
  concerns(read: Read, entry?: Entry): boolean {
    return !!entry?.vary && this.#transport.addsHeadersTo(read.url) && isNegotiable(entry.vary);
  }

  /** Whether `entry` is the response for the headers as they were last computed. */
  fits(read: Read, entry: Entry): boolean {
    return !this.concerns(read, entry) ||
      entry.negotiated === negotiatedOf(read, entry.vary, this.#transport.latestHeaders);
  }
}
