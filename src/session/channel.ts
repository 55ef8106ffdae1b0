import { onAbort } from "../runtime/abort.ts";
import { isBrowser } from "../runtime/browser.ts";
import { openChannel } from "../runtime/channel.ts";

/** A channel to the other tabs, which closes when `lifetime` aborts. Unset outside a browser. */
export function openSessionChannel(
  name: string,
  lifetime: AbortSignal,
  hear: (message: unknown) => void,
): BroadcastChannel | undefined {
  if (!isBrowser() || !globalThis.BroadcastChannel) return;
  const channel = openChannel(name, ({ data }) => hear(data));
  onAbort(lifetime, () => channel.close());
  return channel;
}
