import { POSITIONS_PER_MS } from "../cache/journal.ts";
import type { Entry } from "../http/entry.ts";
import { later } from "../runtime/timers.ts";
import { type Edit, isCumulative } from "./edit.ts";

/** The longest that a response is kept from a read's observers. */
const MAX_HOLD_MS = 3000;
/** After this long, further writes wait, so that a refetch can get through between them. */
const PAUSE_WRITES_AFTER_MS = 1000;
export const MAX_PAUSE_MS = MAX_HOLD_MS - PAUSE_WRITES_AFTER_MS;

/** A response, and the edits to apply to it. */
export interface Layers {
  entry: Entry;
  edits: Edit[];
}

interface HeldResponse {
  entry: Entry;
  since: number;
  /** If the read had no earlier response: the edits of finished writes that its first may include. */
  omitted: Edit[];
  ended: Promise<void>;
  end(): void;
}

/**
 * Chooses the response that one read's edits lie on. A response that overlaps a write may or may not
 * include it, so an update such as "add 1" could count twice:
 *
 *   write    |─────── commit ─────────|
 *   refetch              |──── 11 ──|        11 + 1 would show as 12
 *
 * The earlier response stays on show until a later one is free of that doubt.
 */
export class HoldBack {
  shown?: Layers;
  #held?: HeldResponse;
  readonly #url: string;
  readonly #redraw: () => void;

  constructor(url: string, redraw: () => void) {
    this.#url = url;
    this.#redraw = redraw;
  }

  get isHolding(): boolean {
    return !!this.#held;
  }

  /** Set if writes should wait. It resolves when the observers have a newer response. */
  get pause(): Promise<void> | undefined {
    const held = this.#held;
    return held && performance.now() - held.since >= PAUSE_WRITES_AFTER_MS ? held.ended : undefined;
  }

  /** What to show in place of `latest`. An entry that `isNewest` may be hydrated, with no position. */
  choose(latest: Layers, isNewest: boolean): Layers {
    const { entry, edits } = latest;
    const isUncertain = (edit: Edit) => this.#mayCountTwice(entry, edit);
    const isAccepted = entry === this.shown?.entry && !this.#held;
    if (isAccepted || !edits.some(isUncertain)) {
      // One observer may lag behind the others.
      const lags = !isNewest && entry.position < ((this.#held ?? this.shown)?.entry.position ?? 0);
      if (lags) return latest;
      this.release();
      return this.shown = latest;
    }
    const held = this.#held ??= this.#hold(entry, this.shown ? [] : edits.filter(isUncertain));
    if (entry.position >= held.entry.position) held.entry = entry;
    // Writes that `entry` is known to include are still missing from the earlier response.
    const all = new Set([...this.shown?.edits ?? [], ...edits]);
    const kept = [...all].filter((edit) => !edit.isWithdrawn && !held.omitted.includes(edit));
    return this.shown = { entry: this.shown?.entry ?? entry, edits: kept };
  }

  release(): void {
    this.#held?.end();
    this.#held = undefined;
  }

  #mayCountTwice(entry: Entry, edit: Edit): boolean {
    const { shown } = this;
    if (edit.sentAt === Infinity) return false;
    // A read's first response cannot wait, so it shows with the edits of unanswered writes.
    if (!shown && edit.confirmedAt === Infinity) return false;
    // The clock is asked only about a response that has been in storage or in memory for a while.
    const hasJustCome = !!shown && entry.requestedAt > -Infinity;
    const cameAfterSending = hasJustCome || entry.position >= edit.sentAt ||
      entry.receivedAt * POSITIONS_PER_MS > edit.sentAt;
    if (!cameAfterSending) return false;
    return edit.isCumulative ||= isCumulative(edit.update, entry, this.#url) ||
      !!shown && isCumulative(edit.update, shown.entry, this.#url);
  }

  #hold(entry: Entry, omitted: Edit[]): HeldResponse {
    let resolve: () => void;
    const ended = new Promise<void>((done) => resolve = done);
    const cancel = later(() => {
      this.shown = { entry: held.entry, edits: [] };
      this.release();
      this.#redraw();
    }, MAX_HOLD_MS);
    const end = () => {
      cancel();
      resolve();
    };
    const held = { entry, since: performance.now(), omitted, ended, end };
    return held;
  }
}
