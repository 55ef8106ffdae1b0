import { backoff } from "../http/retry.ts";
import { webLocks } from "../runtime/browser.ts";
import { ignore } from "../runtime/callbacks.ts";
import { openChannel } from "../runtime/channel.ts";
import { Alarm } from "../runtime/timers.ts";
import type { Writer } from "../writes/writer.ts";
import { abortError } from "./failure.ts";
import type { UpdateDisplay, WriteList } from "./list.ts";
import { memoryCache } from "./memory_cache.ts";
import type { QueueMessage } from "./messages.ts";
import { Reconciler } from "./reconciler.ts";
import { FORMAT, positionAt, type StoredWrite } from "./record.ts";
import { Sender } from "./sender.ts";
import { Store } from "./store.ts";
import type { Transaction } from "./transaction.ts";
import type { AcceptedWrite } from "./types.ts";
import { uuid } from "./uuid.ts";

export interface QueueOptions {
  /** Names its cache, and begins the names of its locks and its channel. */
  name: string;
  /** `false` keeps the queue in memory. With `undefined` it can accept no write. */
  storage: CacheStorage | false | undefined;
  /** Set if the client joins other tabs. */
  tabs: { readonly hasPeers: boolean } | undefined;
  writer: Writer;
  display: UpdateDisplay;
  /** The client's own `timeout`. */
  timeout: number | undefined;
  report(error: unknown): void;
}

/** One client's queue of writes: what the application does to it, and what other tabs have done. */
export class Queue {
  /** Resolves once the first look at storage has succeeded or failed. */
  readonly opened: Promise<void> | undefined;
  readonly #options: QueueOptions;
  readonly #store: Store;
  readonly #reconciler: Reconciler;
  readonly #sender: Sender;
  readonly #reload = new Alarm();
  #memory = memoryCache();
  #channel: BroadcastChannel | undefined;
  /** Settles when the last write that was given to `add` has had its bytes read. */
  #drafted: Promise<unknown> = Promise.resolve();
  /** A refresh that has not begun yet, which others can join. */
  #nextRefresh: { session: AbortSignal; done: Promise<void> } | undefined;
  #failedRefreshes = 0;

  constructor(options: QueueOptions) {
    const { name, storage, writer, display, timeout, report } = options;
    this.#options = options;
    const store = new Store({
      open: () => storage ? storage.open(name) : Promise.resolve(this.#memory),
      lock: storage ? `${name} store` : undefined,
      onReplaced: () => this.#restart(),
    });
    this.#store = store;
    this.#reconciler = new Reconciler(writer, display, report);
    this.#sender = new Sender({
      writer,
      store,
      reconciler: this.#reconciler,
      timeout,
      lock: () => storage ? `${name} send ${store.generation}` : undefined,
      post: (message) => this.#post(message),
      report,
    });
    if (!storage) return;
    const receive = ({ data }: MessageEvent) => this.#receive(data, data.generation);
    if (options.tabs) this.#channel = openChannel(`${name} format ${FORMAT}`, receive);
    this.opened = this.#refresh();
  }

  get list(): WriteList {
    return this.#reconciler.list;
  }

  async add(drafting: Promise<StoredWrite>, maxWrites: number): Promise<AcceptedWrite> {
    const { session } = this.#store;
    // A write whose file takes long to read must not be overtaken by the next.
    this.#drafted = Promise.allSettled([this.#drafted, drafting]).then(ignore);
    await this.#drafted;
    const draft = await drafting;
    const { id, name } = draft.record;
    if (this.#options.storage === undefined) {
      throw new TypeError(
        `Cannot queue the write "${name}": there is no Cache API here. ` +
          "Give the client a `storage`, or `storage: false` for a queue in memory",
      );
    }
    let accepted: AcceptedWrite | undefined;
    try {
      return await this.#store.run(async (transaction) => {
        if (!this.#reconciler.isLoaded) await this.#load(transaction);
        if (this.list.size >= maxWrites) {
          throw new RangeError(
            `Cannot queue the write "${name}": the outbox is full, since maxWrites is ${maxWrites}`,
          );
        }
        const position = await this.#nextPosition(transaction);
        const write = { ...draft, record: { ...draft.record, position } };
        await transaction.add(write);
        accepted = { id, done: this.#reconciler.outcome(id) };
        this.#announce(write);
        return accepted;
      }, session);
    } catch (error) {
      // A listener that heard of the write may have closed the client, but the write is stored.
      if (accepted) return accepted;
      this.#reconciler.markFinished(id);
      throw error;
    }
  }

  async retry(id: string): Promise<void> {
    const item = this.list.get(id);
    if (!item) return;
    const { refusal, maxAge } = item.record;
    if (!refusal) return this.#sender.scheduler.resume("backoff", "retryAfter", "signedOut");
    await this.#store.run(async (transaction) => {
      const write = await this.#reconciler.verify(transaction, item);
      if (!write && this.list.get(id) === item) {
        throw new Error(`Cannot retry the write ${id}: its record cannot be read`);
      }
      if (!write) return this.#sender.scheduler.wake();
      const { keys } = write.record;
      write.record = {
        ...write.record,
        position: await this.#nextPosition(transaction),
        expiresAt: Date.now() + maxAge,
        keys: refusal.type === "answer" ? [...keys, uuid()] : keys,
        refusal: undefined,
      };
      await transaction.put(write);
      this.#announce(write);
    });
  }

  async discard(id: string): Promise<void> {
    await this.#store.run(async (transaction) => {
      await transaction.remove(id);
      this.#post({ type: "discarded", id });
      this.#sender.release(id);
      this.#reconciler.discarded(id);
    });
  }

  /** The network is back, or the tab may have been asleep. */
  reconnected(): void {
    this.#sender.scheduler.resume("backoff", "signedOut");
    this.#refresh();
  }

  /** `time` is when the client was cleared, which in another tab was a while ago. */
  clear(time: number): Promise<void> {
    if (this.#store.session.aborted) return Promise.resolve();
    this.#memory = memoryCache();
    const reason = abortError("The client was cleared");
    return this.#restart(this.#store.clear(reason, time) ? reason : undefined);
  }

  close(reason: unknown): void {
    if (this.list.first) this.#post({ type: "idle" });
    this.#channel?.close();
    this.#channel = undefined;
    this.#store.close(reason);
    this.#reload.clear();
    this.#sender.stop();
    this.#reconciler.reset(reason);
  }

  async #nextPosition(transaction: Transaction): Promise<number> {
    // Tabs with no lock may set the stored counter back, and then only a listing finds the last write.
    const mayRace = this.#options.tabs?.hasPeers && !webLocks();
    const newest = mayRace ? (await transaction.list()).at(-1) : undefined;
    const stored = newest ? positionAt(newest.revision) : 0;
    return await transaction.nextPosition(Math.max(this.list.lastPosition, stored));
  }

  /** Forgets every write, and loads what storage holds now. */
  #restart(reason?: unknown): Promise<void> {
    this.#sender.stop();
    this.#reconciler.reset(reason);
    return this.#refresh();
  }

  /** Brings the list up to date with storage, and keeps trying if that fails. Never rejects. */
  #refresh(): Promise<void> {
    const { session } = this.#store;
    if (this.#nextRefresh?.session === session) return this.#nextRefresh.done;
    this.#reload.clear();
    const begin = () => {
      if (this.#nextRefresh?.done === done) this.#nextRefresh = undefined;
    };
    const done: Promise<void> = this.#store.run((transaction) => {
      begin();
      return this.#load(transaction);
    }).catch((error) => {
      begin();
      if (session.aborted) return;
      this.#options.report(error);
      this.#reload.set(() => this.#refresh(), backoff(1000, this.#failedRefreshes++));
    });
    this.#nextRefresh = { session, done };
    return done;
  }

  async #load(transaction: Transaction): Promise<void> {
    const { first } = this.list;
    await this.#reconciler.load(transaction);
    this.#failedRefreshes = 0;
    const { scheduler } = this.#sender;
    // A pause belongs to the first write, which another tab may have settled without our hearing.
    const isSettled = first && this.list.get(first.record.id) !== first;
    if (isSettled) scheduler.resume("backoff", "retryAfter", "signedOut");
    else scheduler.wake();
  }

  #announce({ record, attachments }: StoredWrite): void {
    // Copies, since a view would take its whole buffer along.
    this.#post({ type: "stored", record, attachments: attachments.map((bytes) => bytes.slice()) });
    this.#reconciler.stored(record, attachments);
    // A user who writes may have signed in again.
    this.#sender.scheduler.resume("signedOut");
  }

  #post(message: QueueMessage): void {
    this.#channel?.postMessage({ ...message, generation: this.#store.generation });
  }

  #receive(message: QueueMessage, generation: string): void {
    const reconciler = this.#reconciler;
    const sender = this.#sender;
    // Only storage can say whether a write belongs to the present user or to the former.
    const isTrusted = generation === this.#store.generation && reconciler.isLoaded &&
      !this.#store.isClearing;
    switch (message.type) {
      case "stored":
        // Keeps our next write behind this one, even if a lock was stolen and the clock set back.
        this.list.lastPosition = Math.max(this.list.lastPosition, message.record.position);
        if (!isTrusted) return void this.#refresh();
        sender.scheduler.expectOther();
        return void reconciler.stored(message.record, message.attachments);
      case "refused":
        sender.release(message.record.id);
        return reconciler.refused(message.record);
      case "succeeded":
        sender.release(message.id);
        return reconciler.succeeded(message.id, message.answer);
      case "discarded":
        sender.release(message.id);
        return reconciler.discarded(message.id);
      case "sending":
        if (generation === this.#store.generation) sender.otherTabSending(message.id);
        return;
      case "failed":
        return sender.otherTabFailed(message.id, message.failure, message.pause);
      case "idle":
        if (generation === this.#store.generation) sender.scheduler.otherStopped();
    }
  }
}
