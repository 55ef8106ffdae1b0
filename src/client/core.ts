import { ResponseCache } from "../cache/cache.ts";
import { Invalidations } from "../cache/invalidations.ts";
import { Journal, POSITIONS_PER_MS } from "../cache/journal.ts";
import { Monitor } from "../cache/monitor.ts";
import { Negotiation } from "../cache/negotiation.ts";
import { type Attempt, Network } from "../cache/network.ts";
import { PersistentStore, STORAGE_WRITE_TIMEOUT_MS } from "../cache/persistent_store.ts";
import { Policy } from "../cache/policy.ts";
import type { Slot } from "../cache/slot.ts";
import { Transport } from "../cache/transport.ts";
import type { Stream } from "../cache/trust.ts";
import type { Entry } from "../http/entry.ts";
import { describe, type Read, type ReadInit } from "../http/read.ts";
import { isUnder, resolve } from "../http/url.ts";
import { readInTurn } from "../live/shared_reads.ts";
import type { TabMessage } from "../live/tab_messages.ts";
import { Tabs } from "../live/tabs.ts";
import { isBrowser, isEdgeWorker, onPageEvents, pageBase, webLocks } from "../runtime/browser.ts";
import { assertOption } from "../runtime/options.ts";
import { within } from "../runtime/timers.ts";
import { Session } from "../session/session.ts";
import { Bucket } from "../storage/bucket.ts";
import { checkOptions, type ClientOptions, DEFAULT_TIMEOUT, type Limits } from "./options.ts";

/** What `hydrate` has brought, as views need it. */
export interface Hydrated {
  /** What the server rendered for `read`. */
  rendered(read: Read, by?: "a view that waits"): Entry | undefined;
  /** The same, if no view has claimed it yet and the client has nothing newer. */
  unclaimed(read: Read): Entry | undefined;
  claim(read: Read): void;
  /** Set if the hub may stand in for this request. It gives the entry if that is still current. */
  confirm(attempt: Attempt, slot: Slot): Promise<Entry | undefined> | undefined;
}

/**
 * The parts of one client, wired together. Only this room sees all of them. Its features are
 * functions that take a core, so that a bundle holds only those that it uses.
 */
export class Core {
  readonly options: ClientOptions;
  readonly limits: Required<Limits>;
  /** Names its cache, its locks and its channels. */
  readonly name: string;
  /** The API's origin. */
  readonly origin?: string;
  readonly storage?: CacheStorage;
  readonly session: Session = new Session();
  readonly monitor: Monitor = new Monitor();
  readonly journal: Journal = new Journal();
  readonly streams: Set<Stream> = new Set();
  readonly transport: Transport;
  readonly negotiation: Negotiation;
  readonly policy: Policy;
  readonly store?: PersistentStore;
  readonly cache: ResponseCache;
  readonly invalidations: Invalidations;
  /** Set if this client joins the other tabs of its name. */
  readonly tabs?: Tabs;
  /** Each runs when the network may be back. */
  readonly reconnected: Set<() => void> = new Set();
  /** What features keep for each client, by name. */
  readonly attachments: Map<string, unknown> = new Map();
  hydrated?: Hydrated;
  readonly #life = new AbortController();
  /** Aborts when the client is closed. */
  readonly lifetime: AbortSignal = this.#life.signal;
  readonly #baseUrl?: string;
  readonly #network: Network;

  constructor(options: ClientOptions = {}) {
    const { name = "default", baseUrl, headers, showStale = "allowed", deltas } = options;
    const { retry: retries = 2, timeout = DEFAULT_TIMEOUT } = options;
    const { session, monitor, journal, streams, lifetime } = this;
    this.options = options;
    this.limits = checkOptions(options);
    this.name = `freshet:${name}`;
    if (baseUrl) this.#baseUrl = resolve(baseUrl, pageBase()).href;
    // Not the document's base, which may be a CDN that must not get the headers.
    const home = this.#baseUrl ?? globalThis.location?.href;
    assertOption("create a client", home || !headers, "headers need a baseUrl", home);
    const origin = home && new URL(home).origin;
    const { memoryBytes, entryBytes, maxAge } = this.limits;
    this.origin = origin;

    const transport = new Transport({ ...options, origin }, session, monitor);
    const negotiation = new Negotiation(transport);
    const policy = new Policy({ journal, streams, negotiation, origin, showStale, maxAge });
    const { stats } = monitor;
    this.transport = transport;
    this.negotiation = negotiation;
    this.policy = policy;
    this.#network = new Network({ transport, negotiation, stats, timeout, entryBytes, deltas });
    this.storage = (options.storage ?? defaultStorage()) || undefined;
    this.store = this.storage && this.#createStore(this.storage);
    this.cache = new ResponseCache({
      session,
      journal,
      policy,
      negotiation,
      monitor,
      store: this.store,
      memoryBytes,
      entryBytes,
      retries,
      sendRead: (attempt, slot) => {
        const send = () => this.#sendRead(attempt, slot);
        return this.hydrated?.confirm(attempt, slot)?.then((entry) => entry ?? send()) ?? send();
      },
    });
    this.invalidations = new Invalidations(journal, monitor, {
      announce: (marks, receipt) => this.tabs?.post({ type: "invalidated", marks, receipt }),
      save: (marks, mayWait) => this.store?.saveMarks(marks, mayWait ? "soon" : "now"),
      refresh: (tags, isUrgent) => this.cache.refresh(tags, isUrgent),
    });

    session.onEnd(({ reason }) => {
      this.hydrated = undefined;
      const deleted = this.store?.clear();
      this.cache.clear(reason);
      return deleted;
    });
    onPageEvents(["online", "offline"], () => {
      this.recover();
      for (const stream of this.streams) stream.restart();
    }, lifetime);
    if (isBrowser() && options.storage !== false && globalThis.BroadcastChannel) {
      this.tabs = new Tabs(this.name, (message) => this.#hear(message));
      this.tabs.post({ type: "sync" });
    }
  }

  /** What relative URLs resolve against. */
  readonly base = (): string | undefined => this.#baseUrl ?? pageBase();

  readonly resolve = (input: RequestInfo | URL): URL => {
    this.lifetime.throwIfAborted();
    return resolve(input, this.base());
  };

  readonly describe = (input: RequestInfo | URL, init?: ReadInit): Read => {
    const known = !init && this.cache.memory.slots.get(input as string)?.read;
    // That read may have a `cache` mode or ignored headers that this one has not.
    if (known && !known.init) return known;
    const { origin, options: { ignoreHeaders } } = this;
    // Under a base at another origin, a path does not name a read of the API.
    const isHome = isUnder(origin, this.base() ?? "");
    return describe(
      this.resolve(input),
      { origin: isHome ? origin : undefined, ignoreHeaders },
      input,
      init,
    );
  };

  /** The attachment of this `name`, which is made on first use. */
  attached<T>(name: string, make: () => T): T {
    if (!this.attachments.has(name)) this.attachments.set(name, make());
    return this.attachments.get(name) as T;
  }

  /** Retries what has failed. */
  recover(): void {
    this.cache.recover();
    for (const listener of this.reconnected) listener();
  }

  /** Ends the session at `position` of the journal, and deletes its data. Rejects if storage fails. */
  async wipe(position: number, by: "this tab" | "another tab"): Promise<void> {
    // Views that outlive a sign-out go on reading, soon with the next user's cookie.
    const viewed = [...this.cache.memory.observed(["*"])].filter(({ subscriptions }) =>
      [...subscriptions].some(({ reader }) => reader.kind === "view")
    );
    this.session.stopStoring(by === "this tab" ? viewed.map(({ read }) => read.key) : "all");
    this.journal.mark("*", Math.max(position, this.journal.now + 1));
    const reason = new DOMException("The client was cleared", "AbortError");
    // Positions run ahead of a clock that was set back.
    const time = Math.min(Math.floor(position / POSITIONS_PER_MS), Date.now());
    const ending = this.session.end({ reason, time });
    // The stream was opened for the user who has left.
    for (const stream of this.streams) stream.restart();
    this.monitor.emit?.({ type: "clear" });
    await ending;
  }

  async close(): Promise<void> {
    const reason = new DOMException("The client is closed", "AbortError");
    this.session.close(reason);
    this.#life.abort(reason);
    for (const stream of this.streams) stream.close();
    this.cache.clear(reason);
    if (this.store) await within(STORAGE_WRITE_TIMEOUT_MS, this.store.flush());
    // Until now, another tab's clear() had to be able to stop those writes.
    this.tabs?.close();
  }

  #createStore(storage: CacheStorage): PersistentStore {
    const { monitor, name } = this;
    const isNative = isBrowser() && storage === defaultStorage();
    const bucket = new Bucket({ storage, name, isNative, report: monitor.failed });
    return new PersistentStore(bucket, this.journal, {
      session: this.session,
      lockName: name,
      maxBytes: this.limits.storageBytes,
      version: this.options.version,
      ranks: () =>
        [...this.cache.memory.slots.values()]
          .map(({ read, isIdle, used }) => ({ read, rank: isIdle ? used : Infinity })),
      onMarks: (marks) => this.invalidations.merge(marks),
      onEvict: (url) => monitor.evicted(url, "storage"),
      onError: monitor.failed,
    });
  }

  #sendRead(attempt: Attempt, { tags }: Slot): Promise<Entry> {
    const { name, journal, negotiation, store } = this;
    const send = () => this.#network.sendRead(attempt);
    const locks = attempt.isInvalidated && attempt.reason === "invalidated" &&
      this.tabs?.hasPeers && webLocks();
    if (!locks || !store) return send();
    return readInTurn({ name, locks, journal, negotiation, store }, attempt, tags, send);
  }

  #hear(message: TabMessage): void {
    switch (message.type) {
      case "sync":
        return this.tabs?.post({ type: "history", marks: this.journal.toJSON().marks });
      case "history":
        return this.invalidations.hearHistory(message.marks);
      case "invalidated":
        return this.invalidations.hear(message.marks, message.receipt);
      case "cleared":
        this.wipe(message.position, "another tab").catch(this.monitor.failed);
    }
  }
}

function defaultStorage(): CacheStorage | undefined {
  try {
    // There all users would share it.
    return isEdgeWorker() ? undefined : globalThis.caches;
  } catch {
    // A sandboxed frame may not even look.
    return undefined;
  }
}
