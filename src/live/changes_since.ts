import type { Stream } from "../cache/trust.ts";
import { onAbort } from "../runtime/abort.ts";
import { within } from "../runtime/timers.ts";
import { INVALIDATE, parseList, RESET, RESUMED, UNTIL_SEPARATOR } from "../wire/events.ts";
import { askHolder } from "./election.ts";
import { eventParser } from "./event_parser.ts";

/** A hub may wait two seconds for its log to reach a cursor. */
const PATIENCE = 3000;

/**
 * The tags and patterns that were invalidated after `cursor`, or `undefined` if the hub cannot say.
 * What it leaves out, `stream` has yet to apply. Unless that is just at the cursor, a second stream
 * is opened for as long as the replay takes.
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
  const verdict = new Promise<string[] | undefined>((resolve) => {
    const changed = new Set<string>();
    const giveUp = () => resolve(undefined);
    const parse = eventParser({
      event({ name, data, id }) {
        if (name === INVALIDATE) {
          for (const tag of parseList(data) ?? ["*"]) changed.add(tag);
        } else if (name === RESUMED && id) resolve([...changed]);
        else if (name === RESUMED || name === RESET) giveUp();
      },
      retry() {},
      overflow: giveUp,
    });
    // It may go to a hub that lags, and would leave out what `stream` has already passed.
    stream.listenFrom(cursor + UNTIL_SEPARATOR + reached, abort.signal, parse).then(giveUp, giveUp);
  });
  const changed = await within(PATIENCE, verdict);
  stopListening();
  abort.abort();
  return changed || undefined;
}
