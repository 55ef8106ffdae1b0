import { ResponseCache } from "../cache/cache.ts";
import { Invalidations } from "../cache/invalidations.ts";
import { Journal } from "../cache/journal.ts";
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
import { isUnder } from "../http/url.ts";
import { readInTurn } from "../live/shared_reads.ts";
import type { TabMessage } from "../live/tab_messages.ts";
import { Tabs } from "../live/tabs.ts";
import { isBrowser, isEdgeWorker, onPageEvents, webLocks } from "../runtime/browser.ts";
import { assertOption } from "../runtime/options.ts";
import { within } from "../runtime/timers.ts";
import type { Renewal, RenewalParts } from "../session/renewal.ts";
import { Session } from "../session/session.ts";
import { checkUser, type User } from "../session/user.ts";
import { Users } from "../session/users.ts";
import { Bucket } from "../storage/bucket.ts";
import { Addresses } from "./addresses.ts";
import { type ClientOptions, DEFAULT_TIMEOUT, type Limits, limitsOf } from "./options.ts";
import { clearSession, switchSession } from "./session_control.ts";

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
  /** Vue wraps no object with this in a proxy, through which private members cannot be reached. */
  readonly [Symbol.toStringTag] = "FreshetCore";
  readonly options: ClientOptions;
  readonly limits: Required<Limits>;
  /** The name that all its users share. `session.partition` is that of one user. */
  readonly name: string;
  /** The API's origin. */
  readonly origin?: string;
  readonly storage?: CacheStorage;
  readonly session: Session;
  readonly monitor: Monitor;
  readonly addresses: Addresses;
  readonly journal: Journal = new Journal();
  readonly streams: Set<Stream> = new Set();
  readonly transport: Transport;
  readonly negotiation: Negotiation;
  readonly policy: Policy;
  readonly store?: PersistentStore;
  readonly cache: ResponseCache;
  readonly invalidations: Invalidations;
  /** Set if this client shares its invalidations and its stream with other tabs. */
  readonly tabs?: Tabs;
  /** Each runs when the network may be back. */
  readonly reconnected: Set<() => void> = new Set();
  /** What features keep for each client, by name. */
  readonly attachments: Map<string, unknown> = new Map();
  hydrated?: Hydrated;
  readonly #life = new AbortController();
  /** Aborts when the client is closed. */
  readonly lifetime: AbortSignal = this.#life.signal;
  readonly #network: Network;
  readonly #users: Users;
  /** With `storage: false` too, so that `clear()` reaches every tab. */
  readonly #tabs?: Tabs;

  constructor(
    options: ClientOptions = {},
    createRenewal?: (parts: Omit<RenewalParts, "renew">) => Renewal,
  ) {
    const { name = "default", headers, showStale = "allowed", deltas } = options;
    const { timeout = DEFAULT_TIMEOUT } = options;
    const { journal, streams, lifetime } = this;
    this.options = options;
    this.limits = limitsOf(options);
    this.name = `freshet:${name}`;
    const session = new Session(this.name);
    this.session = session;
    const monitor = new Monitor(options.onError);
    this.monitor = monitor;
    this.addresses = new Addresses(options);
    // Not the document's base, which may be a CDN that must not get the headers.
    const home = this.addresses.home ?? globalThis.location?.href;
    assertOption("create a client", home || !headers, "headers need a baseUrl", home);
    const origin = home && new URL(home).origin;
    const { memoryBytes, entryBytes, maxAge } = this.limits;
    this.origin = origin;

    this.storage = (options.storage ?? defaultStorage()) || undefined;
    const onError = monitor.failed;
    this.#users = new Users({
      session,
      mayStore: options.storage !== false,
      unnamed: this.storage && this.#bucketOf(this.name),
      lifetime,
      switchTo: (user, isLocal) => switchSession(this, user, isLocal),
      onError,
    }, options.user);
    const onRecovered = () => this.recover();
    const renewal = createRenewal?.({ session, lifetime, onRecovered, onError });
    const transport = new Transport({ ...options, origin, renewal }, session, monitor);
    const negotiation = new Negotiation(transport);
    const policy = new Policy({ journal, streams, negotiation, origin, showStale, maxAge });
    const { stats } = monitor;
    this.transport = transport;
    this.negotiation = negotiation;
    this.policy = policy;
    this.#network = new Network({ transport, negotiation, stats, timeout, entryBytes, deltas });
    this.store = this.storage && this.#createStore();
    this.cache = new ResponseCache({
      session,
      journal,
      policy,
      negotiation,
      monitor,
      store: this.store,
      memoryBytes,
      entryBytes,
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

    session.onEnd(({ cause }) => {
      this.hydrated = undefined;
      if (cause === "switch") this.#joinTabs();
    });
    onPageEvents(["online", "offline"], () => {
      this.recover();
      for (const stream of this.streams) stream.restart();
    }, lifetime);
    if (isBrowser() && globalThis.BroadcastChannel) this.#tabs = new Tabs(this.#hear);
    if (options.storage !== false) this.tabs = this.#tabs;
    this.#joinTabs();
  }

  /** What relative URLs resolve against. */
  readonly base = (): string | undefined => this.addresses.base();

  readonly resolve = (input: RequestInfo | URL): URL => {
    this.lifetime.throwIfAborted();
    return this.addresses.resolve(input);
  };

  readonly describe = (input: RequestInfo | URL, init?: ReadInit): Read => {
    const known = !init && this.cache.memory.slots.get(input as string)?.read;
    // That read may have a `cache` mode or ignored headers that this one has not.
    if (known && !known.init) return known;
    const { ignoreHeaders, staleTime, retry, credentials, prefix } = this.options;
    // A path is the key of its read, unless a prefix or a base at another origin makes it another's.
    const isHome = prefix === undefined && isUnder(this.origin, this.base() ?? "");
    const origin = isHome ? this.origin : undefined;
    const rules = { origin, ignoreHeaders, staleTime, retry, credentials };
    return describe(this.resolve(input), rules, input, init);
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

  /** Deletes the present user's data, here and in other tabs. Rejects if storage fails. */
  async clear(): Promise<void> {
    const { session } = this;
    // Storage has yet to say who the present user is.
    const recalled = session.ready?.then((user) => {
      if (user === undefined) return;
      return user === session.user
        ? this.clear()
        : this.#bucketOf(session.partitionOf(user)).delete();
    });
    const position = this.journal.tick();
    this.#tabs?.post({ type: "cleared", position });
    await Promise.all([clearSession(this, position, true), recalled]);
  }

  async setUser(user: User): Promise<void> {
    checkUser("set the user", user);
    this.lifetime.throwIfAborted();
    await within(STORAGE_WRITE_TIMEOUT_MS, this.#users.name(user));
  }

  async close(): Promise<void> {
    const reason = new DOMException("The client is closed", "AbortError");
    this.session.close(reason);
    this.#life.abort(reason);
    for (const stream of this.streams) stream.close();
    this.cache.clear(reason);
    if (this.store) await within(STORAGE_WRITE_TIMEOUT_MS, this.store.flush());
    // Until now, another tab's clear() had to be able to stop those writes.
    this.#tabs?.close();
  }

  readonly #bucketOf = (name: string): Bucket =>
    this.attached(`bucket ${name}`, () => {
      const storage = this.storage!;
      const isNative = isBrowser() && storage === defaultStorage();
      return new Bucket({ storage, name, isNative, report: this.monitor.failed });
    });

  #joinTabs(): void {
    this.#tabs?.open(this.session.partition);
    this.tabs?.post({ type: "sync" });
  }

  #createStore(): PersistentStore {
    const { session, monitor } = this;
    return new PersistentStore(this.journal, {
      session,
      bucketOf: this.#bucketOf,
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
    const { journal, negotiation, store, session: { partition: name } } = this;
    const send = () => this.#network.sendRead(attempt);
    const locks = attempt.isInvalidated && attempt.reason === "invalidated" &&
      this.tabs?.hasPeers && webLocks();
    // A read that is held back has only the pause between two writes, and cannot wait its turn.
    if (!locks || !store || this.cache.overlay.isHoldingBack(attempt.read)) return send();
    return readInTurn({ name, locks, journal, negotiation, store }, attempt, tags, send);
  }

  readonly #hear = (message: TabMessage): void => {
    if (message.type === "cleared") {
      clearSession(this, message.position, false).catch(this.monitor.failed);
    } else if (!this.tabs) return;
    else if (message.type === "sync") {
      this.tabs.post({ type: "history", marks: this.journal.toJSON().marks });
    } else if (message.type === "history") this.invalidations.hearHistory(message.marks);
    else this.invalidations.hear(message.marks, message.receipt);
  };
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
