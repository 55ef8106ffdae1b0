import { parseDate } from "../http/date.ts";
import { parseSeconds } from "../http/directives.ts";
import { type Entry, headerOf, isOk } from "../http/entry.ts";

/** A `Date` is cut to whole seconds, and a server may reuse one for a second more. */
const DATE_TOLERANCE_MS = 2000;
/** A response made after a try this recent counts as the answer to that try. */
const RECENT_TRY_MS = 5000;

/** Tells the server's answers from those that a service worker takes out of its own cache. */
export class ReplayDetector {
  /** The latest replay that each held entry got. */
  readonly #replays = new WeakMap<Entry, { date: number; at: number }>();
  #hasWarned = false;

  /**
   * Gives `answer`, or if it was made before its request was sent, the newer of it and `held` with
   * `isReplayed` set. The server's clock is known only from the `Date` of `held`.
   */
  check(answer: Entry, held: Entry | undefined, sentAt: number): Entry {
    if (!globalThis.navigator?.serviceWorker?.controller) return answer;
    if (!held || !isOk(held) || !isOk(answer) || answer.stream) return answer;
    const [date, heldDate] = [dateOf(answer), dateOf(held)];
    const lag = heldDate + (sentAt - held.receivedAt) - date;
    if (!(lag > DATE_TOLERANCE_MS)) return answer;

    // A new date means that the worker has just asked the server, or that our clock has jumped.
    const last = this.#replays.get(held);
    if (last && date > last.date && sentAt - last.at < RECENT_TRY_MS) return answer;
    this.#replays.set(held, { date, at: sentAt });
    if (!this.#hasWarned) {
      console.warn(`A service worker answers ${held.head.url} from its cache: let the API through`);
    }
    this.#hasWarned = true;
    return { ...date > heldDate ? answer : held, isReplayed: true };
  }
}

/** The server's time as the response left the last HTTP cache, or `NaN`. CORS may hide it. */
function dateOf(entry: Entry): number {
  return (parseDate(headerOf(entry, "date")) ?? NaN) + (parseSeconds(headerOf(entry, "age")) ?? 0);
}
