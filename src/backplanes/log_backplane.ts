import type { Backplane, Follower, HubEvent } from "../hub/backplane.ts";
import { checkCount } from "../hub/options.ts";
import { guarded, log } from "../runtime/callbacks.ts";
import { later } from "../runtime/timers.ts";
import { RESET } from "../wire/events.ts";
import { GAP_EVENT, type LogEntry, type LogLink, type LogServer, SetupError } from "./link.ts";

export const DEFAULT_MAX_LENGTH = 10_000;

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
  #unsent = new Set<HubEvent>();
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

  constructor(server: LogServer, options: LogOptions) {
    const { maxLength = DEFAULT_MAX_LENGTH, onError = log } = options;
    const action = `use ${server.name}`;
    checkCount(action, { maxLength }, 1, Number.MAX_SAFE_INTEGER);
    this.#server = server;
    this.#maxLength = maxLength;
    this.#onError = onError;
  }

  follow(hub: Follower): void {
    if (this.#stop) throw new TypeError("Cannot create a hub: each needs a backplane of its own");
    this.#stored = new Promise<void>((onFirstTry) => this.#connect(hub, onFirstTry));
  }

  async publish(events: HubEvent[]): Promise<void> {
    for (const event of events) this.#unsent.add(event);
    // Requests that are still being served during a shutdown may publish too.
    if (this.#closed) return await this.#storeAfterClose();
    const link = this.#link;
    if (link) this.#stored = this.#store(link, events).catch((error) => link.end(error));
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
      link = this.#server.open();
      await link.ready;
      this.#link = link;
      // Before any reading: a hub that cannot publish must not tell its clients that they are current.
      await this.#store(link, [...this.#unsent]);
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
    hub.lose();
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
    else hub.start(entries[base]!.id, entries.slice(base + 1));
  }

  #store(link: LogLink, events: HubEvent[]): Promise<unknown> {
    return link.append(events, (event) => this.#unsent.delete(event));
  }

  /** Gives the unsent events one try, on a link of its own. */
  async #storeAfterClose(): Promise<void> {
    const events = [...this.#unsent];
    if (!events.length) return;
    this.#unsent.clear();
    const link = this.#server.open();
    try {
      await link.ready;
      await this.#store(link, events);
    } catch (cause) {
      const { name } = this.#server;
      this.#report(
        `Cannot store the last ${events.length} events of a closed hub in ${name}`,
        cause,
      );
    }
    link.end();
  }

  /** More events than the log would keep come to the same as a gap, which resets everyone. */
  #trimUnsent(): void {
    if (this.#unsent.size > this.#maxLength) this.#unsent = new Set([{ ...GAP_EVENT }]);
  }

  #report(message: string, cause: unknown): void {
    const { message: detail, code } = cause as { message?: string; code?: string };
    guarded(this.#onError, new Error(`${message}: ${detail || code}`, { cause }));
  }
}
