import { createParser } from "eventsource-parser";
import type { Stream } from "../cache/trust.ts";
import { onAbort } from "../runtime/abort.ts";
import { within } from "../runtime/timers.ts";
import {
  INVALIDATE,
  MAX_EVENT_LENGTH,
  parseList,
  RESET,
  RESUMED,
  UNTIL_SEPARATOR,
} from "../wire/events.ts";
import { askHolder } from "./election.ts";

/** A hub may wait two seconds for its log to reach a cursor. */
const REPLAY_TIMEOUT_MS = 3000;

/**
 * The tags and patterns that were invalidated after `cursor`, or `undefined` if the hub cannot say.
 * Later invalidations will come through `stream`. Unless `stream` is exactly at `cursor`, a second
 * stream is opened for as long as the replay takes.
 */
export async function changesSince(
  stream: Stream,
  cursor: string,
  signal: AbortSignal,
): Promise<string[] | undefined> {
  const { sharedAs } = stream;
  const reached = stream.lastId() ?? (sharedAs && await askHolder(sharedAs));
  if (!reached || signal.aborted) return;
  if (reached === cursor) return [];
  const abort = new AbortController();
  const stopListening = onAbort(signal, () => abort.abort());
  const replayed = new Promise<string[] | undefined>((resolve) => {
    const changed = new Set<string>();
    const giveUp = () => resolve(undefined);
    const { feed } = createParser({
      maxBufferSize: MAX_EVENT_LENGTH * 2,
      onError: giveUp,
      onEvent({ event: name, data, id }) {
        if (name === INVALIDATE) {
          for (const tag of parseList(data) ?? ["*"]) changed.add(tag);
        } else if (name === RESUMED && id) resolve([...changed]);
        else if (name === RESUMED || name === RESET) giveUp();
      },
    });
    // The request may reach a hub that lags, so it names the id that the replay must reach.
    stream.listenFrom(cursor + UNTIL_SEPARATOR + reached, abort.signal, feed).then(giveUp, giveUp);
  });
  const changed = await within(REPLAY_TIMEOUT_MS, replayed);
  stopListening();
  abort.abort();
  return changed || undefined;
}
