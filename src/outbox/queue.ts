import { backoff } from "../http/retry.ts";
import { onAbort } from "../runtime/abort.ts";
import { webLocks } from "../runtime/browser.ts";
import { ignore } from "../runtime/callbacks.ts";
import { openChannel } from "../runtime/channel.ts";
import { Alarm } from "../runtime/timers.ts";
import type { Naming } from "../session/user.ts";
import { queueName, type QueueStorage, type QueueUser } from "./deletion.ts";
import { abortError } from "./failure.ts";
import { Lanes } from "./lanes.ts";
import { type Display, WriteList } from "./list.ts";
import type { PostedMessage, QueueMessage } from "./messages.ts";
import { OlderTabs } from "./older_tabs.ts";
import { placesOf } from "./places.ts";
import { type Outcomes, Reconciler } from "./reconciler.ts";
import { FORMAT, laneOf, positionAt, type StoredWrite, type WriteRecord } from "./record.ts";
import type { SenderParts } from "./sender.ts";
import { Store } from "./store.ts";
import type { WriteTable } from "./table.ts";
import { TakeOver } from "./take_over.ts";
import type { AcceptedWrite, NamedWrite } from "./types.ts";
import { uuid } from "./uuid.ts";

/** The first pause before storage is listed again, after a listing has failed. */
const RELOAD_BACKOFF_MS = 1000;

export interface QueueOptions extends Omit<SenderParts, "store" | "reconciler" | "lock" | "post"> {
  /** The client's full name, which begins the names of storage, locks and the channel. */
  client: string;
  /** With neither kind of storage, the queue can accept no write. */
  storage: QueueStorage;
  /** Whether other clients can reach the storage. */
  isShared: boolean;
  /** Set if the client joins other tabs. */
  tabs: { readonly hasPeers: boolean } | undefined;
  /** The client's base URL. Clients of one name share storage, even if their APIs differ. */
  api: string;
  firstUser(): Naming | undefined;
  /** Whether this client sends the write. */
  owns(record: WriteRecord, args: () => unknown): boolean;
  display: Display;
}

/** One user's queue of writes: what the application does to it, and what other tabs have done. */
export class Queue {
  /** Resolves once the first look at storage has succeeded or failed. */
  readonly opened: Promise<void> | undefined;
  readonly user: QueueUser;
  readonly list: WriteList;
  readonly lanes: Lanes;
  readonly #options: QueueOptions;
  readonly #store: Store;
  readonly #takeOver: TakeOver;
  readonly #reconciler: Reconciler;
  readonly #olderTabs = new OlderTabs((message) => this.#channel?.postMessage(message));
  readonly #reload = new Alarm();
  #channel: BroadcastChannel | undefined;
  /** Settles when the last write that was given to `add` has had its bytes read. */
  #drafted: Promise<unknown> = Promise.resolve();
  /** Settles when that write has been stored or rejected. */
  #added: Promise<unknown> = Promise.resolve();
  /** A refresh that has not begun yet, which others can join. */
  #nextRefresh: { session: AbortSignal; done: Promise<void> } | undefined;
  #failedRefreshes = 0;
  #isRetired = false;

  /** The queue leaves storage alone until `after` has settled. */
  constructor(
    options: QueueOptions,
    user: QueueUser,
    outcomes: Outcomes,
    after?: Promise<unknown>,
  ) {
    const { client, storage, isShared, writer, display, report, owns } = options;
    this.#options = options;
    this.user = user;
    const [place, ...olderPlaces] = placesOf(storage, client, user, isShared);
    const store = this.#store = new Store(place!, () => this.#restart());
    if (after) store.waitFor(after);
    this.#takeOver = new TakeOver(olderPlaces, user, options.firstUser);
    this.list = new WriteList(display, (lane) => {
      this.lanes.sender(lane)?.firstChanged();
      this.#holdBackOlderTabs();
    });
    const reconciler = this.#reconciler = new Reconciler({
      list: this.list,
      takeOver: this.#takeOver,
      mayTakeOver: () => !store.isClearing,
      user,
      outcomes,
      writer,
      owns,
      report,
    });
    const lock = (lane: string) => isShared ? this.#sendLockName(lane) : undefined;
    const post = (message: QueueMessage) => this.#post(message);
    this.lanes = new Lanes({ ...options, store, reconciler, lock, post });
    if (!this.#hasStorage) return;
    if (isShared && options.tabs) {
      const name = `${queueName(client)} format ${FORMAT}`;
      this.#channel = openChannel(name, ({ data }) => this.#receive(data));
    }
    this.opened = this.refresh();
  }

  get #hasStorage(): boolean {
    const { caches, indexedDB } = this.#options.storage;
    return !!(caches ?? indexedDB);
  }

  /** Shows a write's updates at once, and stores it once `drafting` has read its bytes. */
  add(
    write: NamedWrite,
    drafting: Promise<StoredWrite>,
    maxWrites: number,
  ): Promise<AcceptedWrite> {
    const { session } = this.#store;
    // A write whose file takes long to read must not be overtaken by the next.
    this.#drafted = Promise.allSettled([this.#drafted, drafting]).then(ignore);
    const adding = this.#drafted.then(async () => this.#add(await drafting, maxWrites, session));
    this.#added = Promise.allSettled([this.#added, adding]).then(ignore);
    const endPreview = this.list.preview(write);
    const stopListening = onAbort(session, endPreview);
    return adding.finally(() => {
      stopListening();
      endPreview();
    });
  }

  async retry(id: string): Promise<void> {
    const item = this.list.get(id);
    if (!item) return;
    const { refusal, maxAge, lane } = item.record;
    if (!refusal) {
      this.lanes.signedIn();
      return this.lanes.sender(lane)?.scheduler.resume("backoff", "retryAfter", "signedOut");
    }
    await this.#store.run(async (table) => {
      const write = await this.#reconciler.verify(table, item);
      if (!write && this.list.get(id) === item) {
        throw new Error(`Cannot retry the write ${id}: its record cannot be read`);
      }
      if (!write) return;
      const { keys } = write.record;
      write.record = {
        ...write.record,
        api: this.#options.api,
        expiresAt: Date.now() + maxAge,
        isTried: undefined,
        keys: refusal.type === "answer" ? [...keys, uuid()] : keys,
        refusal: undefined,
      };
      await this.#append(table, write);
    });
  }

  async discard(id: string): Promise<void> {
    await this.#store.run(async (table) => {
      await this.#reconciler.remove(table, id);
      const item = this.list.get(id);
      this.#post({ type: "discarded", id });
      if (item && item === this.list.first(laneOf(item.record))) {
        const { record: { url, invalidates }, updates } = item;
        this.#options.writer.abandoned({ url, invalidates, updates });
      }
      this.#abort(id);
      this.#reconciler.discarded(id);
    });
  }

  /** The network is back, or the tab may have been asleep. */
  reconnected(): void {
    this.lanes.resume("backoff", "signedOut");
    this.refresh();
  }

  /** `time` is when the client was cleared. `deletion` is set in the tab that deletes the writes. */
  clear(time: number, deletion?: Promise<unknown>): Promise<void> {
    if (this.#store.session.aborted) return Promise.resolve();
    const reason = abortError("The client was cleared");
    if (deletion) this.#store.waitFor(deletion);
    const restarting = this.#restart(this.#store.clear(reason, time) ? reason : undefined);
    // The client has dropped every update, also of a write that is on its way into the next queue.
    this.list.rebuildUpdates();
    return restarting;
  }

  /** Its user has left. Stops sending and showing at once, and resolves once storage is at rest. */
  async retire(): Promise<void> {
    this.#stopSending();
    this.list.hide();
    await this.#added;
    await this.#store.idle;
  }

  close(reason: unknown): void {
    this.#stopSending();
    this.#channel?.close();
    this.#channel = undefined;
    this.#store.close(reason);
    this.#takeOver.close();
    this.#reconciler.reset();
  }

  /** Brings the list up to date with storage, and keeps trying if that fails. Never rejects. */
  refresh(): Promise<void> {
    const { session } = this.#store;
    if (!this.#hasStorage || this.#isRetired) return Promise.resolve();
    if (this.#nextRefresh?.session === session) return this.#nextRefresh.done;
    this.#reload.clear();
    const begin = () => {
      if (this.#nextRefresh?.done === done) this.#nextRefresh = undefined;
    };
    const done: Promise<void> = this.#store.run(async (table) => {
      begin();
      await this.#reconciler.load(table);
      this.#failedRefreshes = 0;
      this.#holdBackOlderTabs();
    }).catch((error) => {
      begin();
      if (session.aborted || this.#isRetired) return;
      this.#options.report(error);
      this.#reload.set(() => this.refresh(), backoff(RELOAD_BACKOFF_MS, this.#failedRefreshes++));
    });
    this.#nextRefresh = { session, done };
    return done;
  }

  async #add(draft: StoredWrite, maxWrites: number, session: AbortSignal): Promise<AcceptedWrite> {
    const { id, name } = draft.record;
    if (!this.#hasStorage) {
      throw new TypeError(
        `Cannot queue the write "${name}": there is no Cache API here, and no IndexedDB. ` +
          "Give the client a `storage`, or `storage: false` for a queue in memory",
      );
    }
    let accepted: AcceptedWrite | undefined;
    try {
      await this.#store.run(async (table) => {
        if (!this.#reconciler.isLoaded) await this.#reconciler.load(table);
        if (this.list.size >= maxWrites) {
          throw new RangeError(
            `Cannot queue the write "${name}": the outbox is full, since maxWrites is ${maxWrites}`,
          );
        }
        await this.#append(table, draft, () => {
          accepted = { id, done: this.#reconciler.outcome(id) };
        });
      }, session);
    } catch (error) {
      // A listener that heard of the write may have closed the client, but the write is stored.
      if (accepted) return accepted;
      this.#reconciler.markFinished(id);
      throw error;
    }
    return accepted!;
  }

  async #append(table: WriteTable, write: StoredWrite, onStored?: () => void): Promise<void> {
    const { storage, isShared, tabs } = this.#options;
    // Without transactions, clients can set each other's counter back, or move it before their
    // write is there. A lock prevents that, until a second tab steals it.
    const isGuarded = !!webLocks() && tabs?.hasPeers === false;
    const isCounterExact = !!storage.indexedDB || !isShared || isGuarded;
    // Among tabs that have no lock either, only a listing finds the last write.
    const mustList = !isCounterExact && tabs?.hasPeers && !webLocks();
    const newest = mustList ? (await table.list()).at(-1) : undefined;
    const after = Math.max(this.list.lastPosition, newest ? positionAt(newest.revision) : 0);
    const appended = await table.append(write, after);
    if (!appended) return void this.refresh();
    onStored?.();
    const { record } = appended;
    const previous = isCounterExact ? appended.previous : undefined;
    // Copies, since a view would take its whole buffer along.
    const attachments = write.attachments.map((bytes) => bytes.slice());
    this.#post({ type: "stored", record, attachments, previous });
    this.#reconciler.appended(record, attachments, previous);
    // A user who writes may have signed in again.
    this.lanes.sender(record.lane)?.scheduler.resume("signedOut");
  }

  /** Forgets every write, and loads what storage holds now. */
  #restart(reason?: unknown): Promise<void> {
    this.lanes.stop();
    this.#reconciler.reset(reason);
    this.#holdBackOlderTabs();
    return this.refresh();
  }

  #stopSending(): void {
    this.#isRetired = true;
    this.#reload.clear();
    this.lanes.close();
    this.#holdBackOlderTabs();
  }

  #abort(id: string): void {
    const item = this.list.get(id);
    if (item && !item.record.refusal) this.lanes.sender(item.record.lane)?.abort(id);
  }

  #holdBackOlderTabs(): void {
    const hasWork = !this.#isRetired && !!this.#channel && this.list.first("");
    this.#olderTabs.holdBack(hasWork ? this.#takeOver.generation : undefined);
  }

  #sendLockName(lane: string): string {
    const { client, storage, api } = this.#options;
    const name = `${queueName(client, this.user)} send ${this.#store.generation}`;
    // Release 2c87a84 takes the plain name, and may share a cache with this tab.
    return lane || storage.indexedDB ? `${name} ${api} ${lane}` : name;
  }

  #post(message: QueueMessage): void {
    const { generation } = this.#store;
    this.#channel?.postMessage({ ...message, generation, api: this.#options.api });
  }

  #receive(message: PostedMessage): void {
    if (message.isForOlderTabs) return;
    const reconciler = this.#reconciler;
    const { generation, api = this.#options.api } = message;
    const isSameTable = generation === this.#store.generation;
    const isFromOlderTab = !message.api && generation === this.#takeOver.generation;
    const isFellowSender = api === this.#options.api && (isSameTable || isFromOlderTab);
    switch (message.type) {
      case "stored": {
        const { record, attachments, previous } = message;
        // Keeps our next write behind this one, even if a lock was stolen and the clock set back.
        this.list.lastPosition = Math.max(this.list.lastPosition, record.position);
        const isTrusted = isSameTable && reconciler.isLoaded && !this.#store.isClearing;
        const isAboutToSend = isFellowSender &&
          (isTrusted || isFromOlderTab && !this.list.first(""));
        if (isAboutToSend) this.lanes.sender(record.lane)?.scheduler.expectOther();
        // Only storage can say whether a write belongs to the present user or to another.
        return isTrusted ? reconciler.appended(record, attachments, previous) : void this.refresh();
      }
      case "refused":
        this.#abort(message.record.id);
        return reconciler.refused(message.record);
      case "succeeded":
      case "discarded":
        this.#abort(message.id);
        if (message.type === "succeeded") reconciler.succeeded(message.id, message.answer);
        else reconciler.discarded(message.id);
        // That tab has removed only the original.
        return void (isFromOlderTab && this.refresh());
      case "sending":
        if (isFellowSender) this.lanes.sender(message.lane)?.otherTabSending(message.id);
        return;
      case "failed": {
        const item = this.list.get(message.id);
        if (!item || item.record.refusal) return;
        return this.lanes.sender(item.record.lane)
          ?.otherTabFailed(item, message.failure, message.pause);
      }
      case "refetching":
        return this.lanes.sender(message.lane)?.otherTabRefetching(message.id, message.isDone);
      case "idle":
        if (isFellowSender) this.lanes.sender(message.lane)?.scheduler.otherStopped();
    }
  }
}
