import { RECEIPT_PREFIX } from "../wire/events.ts";
import { badArgument, checkKeys } from "./options.ts";

/** Whom an event is for. */
export interface SendOptions {
  /** The channel whose members alone hear it. Default: every connected client does. */
  to?: string;
}

/** Options for {@linkcode CacheHub.invalidate}. */
export interface InvalidateOptions extends SendOptions {
  /**
   * A unique name for the write that made this change: 1 to 100 characters from `!` to `~`. Send it
   * also as the `Cache-Receipt` header of that write's response, and the client that wrote reads
   * the change back once instead of twice.
   */
  receipt?: string;
}

/** Strict, since a mistake here would show a private event to everyone. */
export function channelOf(
  action: string,
  options: SendOptions = {},
  moreKeys: string[] = [],
): string | undefined {
  const rule = "options must be { to: a channel's name }";
  checkKeys(action, options, ["to", ...moreKeys], rule);
  const { to } = options;
  if (to === undefined || (typeof to === "string" && to !== "")) return to;
  throw badArgument(action, rule, options);
}

/** The element that ends each of an invalidation's lists, if it has a receipt. */
export function receiptOf({ receipt }: InvalidateOptions = {}): string | undefined {
  if (receipt === undefined) return undefined;
  if (typeof receipt === "string" && /^[!-~]{1,100}$/.test(receipt)) {
    return RECEIPT_PREFIX + receipt;
  }
  throw badArgument("invalidate", "receipt must be 1 to 100 characters from ! to ~", receipt);
}
