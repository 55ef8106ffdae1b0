import type { Backplane, Follower, HubEvent } from "../hub/backplane.ts";
import { isDisconnectOrder } from "../hub/disconnect.ts";
import { MAX_HISTORY_CHARACTERS } from "../hub/history.ts";
import { checkCount } from "../hub/options.ts";
import { guarded, log } from "../runtime/callbacks.ts";
import { later, serialized } from "../runtime/timers.ts";
import { RESET } from "../wire/events.ts";
import {
  GAP_EVENT,
  lengthOf,
  type LogEntry,
  type LogLink,
  type LogServer,
  SetupError,
} from "./link.ts";

export const DEFAULT_MAX_LENGTH = 10_000;
/** Events are stored in batches of about this size, each of which has the whole timeout to itself. */
const MAX_BATCH_CHARACTERS = 2 ** 18;

export interface LogOptions {
  /** How many events are held while the server is away. */
  maxLength?: number;
  onError?: (error: Error) => void;
}

/** Follows a server's log through outages, and holds events until the server has them. */
export class LogBackplane implements Backplane {
  readonly #server: LogServer;
  readonly #maxLength: number;
  readonly #onError: (error: Error) => void;
  /** Events that the server has not acknowledged, in order. */
  readonly #unsent = new Set<HubEvent>();
  #unsentCharacters = 0;
  /** The link, once it takes writes. */
  #link?: LogLink;
  /** Settles when the events published so far are stored, or left unsent. Never rejects. */
  #stored: Promise<unknown> = Promise.resolve();
  #last?: LogEntry;
  /** The present outage: how many links have failed, and the last advice that was reported. */
  #outage?: { failures: number; advice?: string };
  /** Ends the present link, or the wait for the next. */
  #stop?: () => void;
  #closed = false;
  /** Stores the unsent events, or ends the link. Events that wait together share a batch. */
  readonly #storeUnsent = serialized(async () => {
    const link = this.#link;
    if (link) await this.#store(link, [...this.#unsent]).catch((error) => link.end(error));
  });

  constructor(server: LogServer, options: LogOptions) {
    const { maxLength = DEFAULT_MAX_LENGTH, onError = log } = options;
    const action = `use ${server.name}`;
    checkCount(action, { maxLength }, 1, Number.MAX_SAFE_INTEGER);
    this.#server = server;
    this.#maxLength = maxLength;
    this.#onError = onError;
  }

  get unsent(): number {
    return this.#unsent.size;
  }

  follow(hub: Follower): void {
    if (this.#stop) throw new TypeError("Cannot create a hub: each needs a backplane of its own");
    this.#stored = new Promise<void>((onFirstTry) => this.#connect(hub, onFirstTry));
  }

  async publish(events: HubEvent[]): Promise<void> {
    this.#hold(events);
    // Requests that are still being served during a shutdown may publish too.
    if (this.#closed) return await this.#storeAfterClose();
    if (this.#link) this.#stored = this.#storeUnsent();
    else this.#trimUnsent();
    await this.#stored;
  }

  expects(id: string): boolean {
    return this.#last !== undefined && this.#server.isAfter(id, this.#last.id);
  }

  async close(): Promise<void> {
    await this.#stored;
    this.#closed = true;
    this.#stop?.();
    await this.#storeAfterClose();
  }

  /** Follows the log for as long as one link lasts, then arranges for the next. */
  async #connect(hub: Follower, onFirstTry?: () => void): Promise<void> {
    let link: LogLink | undefined;
    this.#stop = () => link?.end();
    try {
      link = this.#open();
      await link.ready;
      this.#link = link;
      // Before any reading: a hub that cannot publish must not tell its clients that they are current.
      await this.#storeUnsent();
      onFirstTry?.();
      await this.#read(link, hub);
    } catch (cause) {
      link?.end(cause);
      this.#link = undefined;
      onFirstTry?.();
      if (!this.#closed) this.#retry(hub, cause);
    }
  }

  #retry(hub: Follower, cause: unknown): void {
    this.#trimUnsent();
    hub.lose(cause);
    const outage = this.#outage ??= { failures: 0 };
    const delay = Math.min(50 * 2 ** outage.failures++, 1000) * (0.5 + Math.random() / 2);
    this.#stop = later(() => this.#connect(hub), delay);
    // A server that was down at first may come up and turn out to lack something.
    const hasAdvice = cause instanceof SetupError && cause.message !== outage.advice;
    if (hasAdvice) outage.advice = cause.message;
    if (hasAdvice || outage.failures === 1) {
      this.#report(`Cannot use ${this.#server.name}, and will keep trying`, cause);
    }
  }

  async #read(link: LogLink, hub: Follower): Promise<never> {
    for (let wait = false;; wait = true) {
      const last = this.#last;
      // Finding the last entry still there proves that nothing after it was trimmed or lost.
      const [first, ...newEntries] = last ? await link.readFrom(last, wait) : [];
      if (last && first?.id === last.id) this.#forward(hub, newEntries, false);
      else this.#forward(hub, await link.tail(hub.history + 1), true);
      this.#outage = undefined;
    }
  }

  /** Hands entries to the hub, which starts again after the latest gap before or among them. */
  #forward(hub: Follower, entries: LogEntry[], followsGap: boolean): void {
    this.#last = entries.at(-1) ?? this.#last;
    const lastGap = entries.findLastIndex(({ event }) => event === RESET);
    const base = followsGap ? Math.max(lastGap, 0) : lastGap;
    if (base < 0) hub.deliver(entries);
    else hub.start(entries[base]!.id, entries.slice(base + 1), entries.slice(0, base + 1));
  }

  #open(): LogLink {
    return this.#server.open((message) => guarded(this.#onError, new Error(message)));
  }

  async #store(link: LogLink, events: HubEvent[]): Promise<void> {
    for (const batch of inBatches(events)) {
      await link.append(batch, (event) => this.#release(event));
    }
  }

  /** Gives the unsent events one try, on a link of its own. */
  async #storeAfterClose(): Promise<void> {
    const events = this.#releaseAll();
    if (!events.length) return;
    let link: LogLink | undefined;
    try {
      link = this.#open();
      await link.ready;
      await this.#store(link, events);
    } catch (cause) {
      const { name } = this.#server;
      this.#report(
        `Cannot store the last ${events.length} events of a closed hub in ${name}`,
        cause,
      );
    }
    link?.end();
  }

  #hold(events: HubEvent[]): void {
    for (const event of events) {
      this.#unsent.add(event);
      this.#unsentCharacters += lengthOf(event);
    }
  }

  #release(event: HubEvent): void {
    if (this.#unsent.delete(event)) this.#unsentCharacters -= lengthOf(event);
  }

  #releaseAll(): HubEvent[] {
    const events = [...this.#unsent];
    this.#unsent.clear();
    this.#unsentCharacters = 0;
    return events;
  }

  /** More than the log or a hub's history would keep comes to the same as a gap, which resets everyone. */
  #trimUnsent(): void {
    const fits = this.#unsent.size <= this.#maxLength &&
      this.#unsentCharacters <= MAX_HISTORY_CHARACTERS;
    if (fits) return;
    // One order stands for all: a hub that has seen any disconnects every channel at a gap.
    const orders = this.#releaseAll().filter(isDisconnectOrder);
    this.#hold([...orders.slice(-1), { ...GAP_EVENT }]);
  }

  #report(message: string, cause: unknown): void {
    const { message: detail, code } = Object(cause) as { message?: string; code?: string };
    guarded(this.#onError, new Error(`${message}: ${detail || code || cause}`, { cause }));
  }
}

function* inBatches(events: HubEvent[]): Generator<HubEvent[]> {
  let batch: HubEvent[] = [];
  let characters = 0;
  for (const event of events) {
    batch.push(event);
    characters += lengthOf(event);
    if (characters < MAX_BATCH_CHARACTERS) continue;
    yield batch;
    batch = [];
    characters = 0;
  }
  if (batch.length) yield batch;
}
