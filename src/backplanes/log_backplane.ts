import type { Backplane, Follower, HubEvent } from "../hub/backplane.ts";
import { checkCount } from "../hub/options.ts";
import { RESET } from "../wire/events.ts";
import { later } from "../runtime/timers.ts";
import { BREAK, type Entry, type Link, type LogServer, SetupError } from "./link.ts";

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
  #link?: Link;
  /** Settles when the events published so far are stored, or left unsent. Never rejects. */
  #stored: Promise<unknown> = Promise.resolve();
  #last?: Entry;
  /** The present outage: how many links have failed, and what has been said about it. */
  #outage?: { failures: number; advice?: string };
  /** Ends the present link, or the wait for the next. */
  #stop?: () => void;
  #closed = false;

  constructor(server: LogServer, options: LogOptions) {
    const { maxLength = DEFAULT_MAX_LENGTH, onError = logError } = options;
    const action = `use ${server.name}`;
    checkCount(action, { maxLength }, 1, Number.MAX_SAFE_INTEGER);
    this.#server = server;
    this.#maxLength = maxLength;
    this.#onError = onError;
  }

  follow(hub: Follower): void {
    if (this.#stop) throw new TypeError("Cannot create a hub: each needs a backplane of its own");
    this.#stored = new Promise<void>((tried) => this.#connect(hub, tried));
  }

  async publish(events: HubEvent[]): Promise<void> {
    for (const event of events) this.#unsent.add(event);
    // Requests that are still being served during a shutdown have their say too.
    if (this.#closed) return await this.#storeLast();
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
    await this.#storeLast();
  }

  /** Follows the log for as long as one link lasts, then arranges for the next. */
  async #connect(hub: Follower, tried?: () => void): Promise<void> {
    let link: Link | undefined;
    this.#stop = () => link?.end();
    try {
      link = this.#server.open();
      await link.ready;
      this.#link = link;
      // Before any reading: a hub that cannot publish must not assure its clients of anything.
      await this.#store(link, [...this.#unsent]);
      tried?.();
      await this.#read(link, hub);
    } catch (cause) {
      link?.end(cause);
      this.#link = undefined;
      tried?.();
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

  async #read(link: Link, hub: Follower): Promise<never> {
    for (let wait = false;; wait = true) {
      const last = this.#last;
      // Finding the last entry still there proves that nothing after it was trimmed or lost.
      const [first, ...news] = last ? await link.readFrom(last, wait) : [];
      if (last && first?.id === last.id) this.#pass(hub, news, false);
      else this.#pass(hub, await link.tail(hub.history + 1), true);
      this.#outage = undefined;
    }
  }

  /** Hands entries to the hub, which must start again at a gap or a break. */
  #pass(hub: Follower, entries: Entry[], gap: boolean): void {
    this.#last = entries.at(-1) ?? this.#last;
    const base = entries.findLastIndex(({ event }, index) => event === RESET || (gap && !index));
    if (base < 0) hub.deliver(entries);
    else hub.start(entries[base]!.id, entries.slice(base + 1));
  }

  #store(link: Link, events: HubEvent[]): Promise<unknown> {
    return link.append(events, (event) => this.#unsent.delete(event));
  }

  /** Gives what is unsent one try, on a link of its own. */
  async #storeLast(): Promise<void> {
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

  /** More events than the log would keep come to the same as a break, which resets everyone. */
  #trimUnsent(): void {
    if (this.#unsent.size > this.#maxLength) this.#unsent = new Set([{ ...BREAK }]);
  }

  #report(message: string, cause: unknown): void {
    const { message: detail, code } = cause as { message?: string; code?: string };
    try {
      this.#onError(new Error(`${message}: ${detail || code}`, { cause }));
    } catch (error) {
      logError(error);
    }
  }
}

function logError(error: unknown): void {
  console.error(error);
}
