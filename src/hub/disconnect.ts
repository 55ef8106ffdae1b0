import { MAX_EVENT_LENGTH } from "../wire/events.ts";
import type { HubEvent } from "./backplane.ts";
import { tooLong } from "./frames.ts";
import { badArgument, checkKeys } from "./options.ts";

/** Which streams {@linkcode CacheHub.disconnect} ends. */
export interface DisconnectOptions {
  /** The channel that they are members of. */
  channel: string;
}

/** The name of the event that orders every hub to end the streams of the channel in its `data`. */
export const DISCONNECT = "freshet-disconnect";

export function disconnectOrder(options: DisconnectOptions): HubEvent {
  const rule = "options must be { channel: a channel's name }";
  checkKeys("disconnect", options, ["channel"], rule);
  const { channel } = options;
  if (typeof channel !== "string" || !channel) throw badArgument("disconnect", rule, options);
  if (channel.length > MAX_EVENT_LENGTH) throw tooLong("disconnect", channel);
  // No release lets a connection join the channel "". So a hub that is too old to know this event
  // keeps it in its history, and sends it to nobody.
  return { event: DISCONNECT, data: channel, to: "" };
}

export function isDisconnectOrder({ event }: HubEvent): boolean {
  return event === DISCONNECT;
}
