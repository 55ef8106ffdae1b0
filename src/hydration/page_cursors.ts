import { Journal, type JournalRecord } from "../cache/journal.ts";
import type { Attempt } from "../cache/network.ts";
import type { Slot } from "../cache/slot.ts";
import type { Stream } from "../cache/trust.ts";
import type { Bytes } from "../wire/bytes.ts";
import type { Entry } from "../http/entry.ts";
import { changesSince } from "../live/changes_since.ts";
import { within } from "../runtime/timers.ts";
import { matches } from "../wire/pattern.ts";
import type { Core } from "../client/core.ts";
import type { ServerPage } from "./page.ts";

/** How long a hydrated page may take to call `connect`, which it usually does in an effect. */
const CONNECT_TIMEOUT_MS = 2000;

/** The cursor that came with one page. */
interface PageCursor {
  id: string;
  /** When the page came, in the client's journal and in the journal of unannounced marks. */
  position: number;
  unannouncedPosition: number;
  /** By `performance.now()`: until when reads wait for the page to call `connect`. */
  connectsBy: number;
  /** The client's own cursors at that time. */
  own: Promise<JournalRecord["cursors"]>;
  answers: Map<Stream, Promise<HubAnswer | undefined>>;
}

/** What has changed between a page's cursor and the `position`. */
interface HubAnswer {
  position: number;
  changed: string[];
}

/**
 * Has the hub revalidate what came with a page, in place of a request for each entry.
 *
 *   page's cursor ──── the hub's answer ──── position ──── the client's stream ────
 *
 * The client's stream and cursor are left alone, since its stored entries rely on them. The hub is
 * asked once the stream is trusted, so an unchanged entry counts as read at that moment.
 */
export class PageCursors {
  readonly #core: Core;
  readonly #cursors = new WeakMap<Bytes, PageCursor>();
  /** Invalidations that did not come by this tab's stream, and so may not be in the hub's log. */
  #unannounced?: Journal;

  constructor(core: Core) {
    this.#core = core;
  }

  note({ cursor: id, user, arrivals }: ServerPage): void {
    const { journal, store, session } = this.#core;
    // After a clear() or a change of user, only the page itself can say whom it was rendered for.
    const isForThisUser = session.isFirst || user !== undefined && user === session.user;
    if (!id || !isForThisUser) return;
    this.#unannounced ??= this.#recordUnannounced();
    const cursor: PageCursor = {
      id,
      position: journal.tick(),
      unannouncedPosition: this.#unannounced.tick(),
      connectsBy: performance.now() + CONNECT_TIMEOUT_MS,
      own: Promise.resolve(store?.pull()).then(() => ({ ...journal.cursors })),
      answers: new Map(),
    };
    for (const { entry } of arrivals) this.#cursors.set(entry.body, cursor);
  }

  confirm(attempt: Attempt, slot: Slot): Promise<Entry | undefined> | undefined {
    const { held, reason, read: { requestDirectives }, abort } = attempt;
    if (!held?.tags.length || held.requestedAt > -Infinity) return;
    const cursor = this.#cursors.get(held.body);
    const isForced = reason !== "stale" && reason !== "invalidated" ||
      "no-cache" in requestDirectives || "max-age" in requestDirectives ||
      [...slot.subscriptions].some(({ refetches }) => refetches.length);
    if (!cursor || isForced || this.#isOvertaken(cursor, slot.tags)) return;
    return this.#confirm(cursor, held, slot.tags).finally(() => abort.signal.throwIfAborted());
  }

  async #confirm(cursor: PageCursor, held: Entry, tags: string[]): Promise<Entry | undefined> {
    const { journal, policy, streams } = this.#core;
    const own = await cursor.own;
    if (!streams.size) await this.#connected(cursor.connectsBy - performance.now());
    await Promise.all([...streams].map(({ starting }) => starting));
    const stream = [...streams].find((each) => each.covers(held.tags));
    // Under another scope the stream is another user's, or no longer hears the same channels.
    const isSameScope = Object.entries(own).every(([endpoint, before]) =>
      !before || before.scope === journal.cursors[endpoint]?.scope
    );
    if (!stream || !isSameScope) return;

    if (!cursor.answers.has(stream)) cursor.answers.set(stream, this.#ask(stream, cursor.id));
    const answer = await cursor.answers.get(stream);
    if (!answer || this.#isOvertaken(cursor, tags)) return;
    if (answer.changed.some((pattern) => tags.some((tag) => matches(pattern, tag)))) return;
    const entry = { ...held, position: answer.position };
    return !policy.isInvalidated(entry, tags) && policy.isVouchedFor(entry) ? entry : undefined;
  }

  async #ask(stream: Stream, id: string): Promise<HubAnswer | undefined> {
    const { journal, invalidations, lifetime } = this.#core;
    // The event of our own write would be marked before `position`, yet may follow the answer.
    if (invalidations.awaitsEvent) return;
    const position = journal.tick();
    const changed = await changesSince(stream, id, lifetime);
    return changed && { position, changed };
  }

  /** Whether the client has learnt of a change since the page came, other than by its stream. */
  #isOvertaken({ position, unannouncedPosition }: PageCursor, tags: string[]): boolean {
    return this.#core.journal.lastWrite > position ||
      !!this.#unannounced?.touched(tags, unannouncedPosition);
  }

  #recordUnannounced(): Journal {
    const journal = new Journal();
    this.#core.monitor.listen((event) => {
      if (event.type !== "invalidate" || ["stream", "gap"].includes(event.source)) return;
      for (const tag of event.tags) journal.mark(tag, journal.tick());
    });
    return journal;
  }

  async #connected(timeout: number): Promise<void> {
    if (timeout <= 0) return;
    let stop = () => {};
    const connected = new Promise<void>((resolve) => {
      stop = this.#core.monitor.listen(({ type }) => type === "connection" && resolve());
    });
    await within(timeout, connected);
    stop();
  }
}
