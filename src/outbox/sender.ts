import { backoff, MAX_BACKOFF_MS } from "../http/retry.ts";
import { Alarm, within } from "../runtime/timers.ts";
import { MAX_PAUSE_MS } from "../writes/hold_back.ts";
import type { Writer } from "../writes/writer.ts";
import { deliver, type FailedTry } from "./delivery.ts";
import { errorOf, type Failure } from "./failure.ts";
import type { Item } from "./list.ts";
import type { Pause, QueueMessage } from "./messages.ts";
import type { JudgeOptions } from "./outcome.ts";
import type { Reconciler } from "./reconciler.ts";
import type { StoredWrite, WriteRecord } from "./record.ts";
import { HEARTBEAT_MS, Scheduler } from "./scheduler.ts";
import type { Store } from "./store.ts";
import type { WriteTable } from "./table.ts";
import type { NamedWrite } from "./types.ts";
import { uuid, uuidAfter } from "./uuid.ts";

const FIRST_BACKOFF_MS = 500;
/** A request gets this time, and enough to upload its body at the slowest rate. */
const REQUEST_TIMEOUT_MS = 30_000;
const MIN_UPLOAD_BYTES_PER_MS = 10;
const MAX_TIMEOUT_DOUBLINGS = 4;
/** How long a write is tried again while its answers are `unclear`. */
const UNCLEAR_TIMEOUT_MS = 60_000;
const BLOCKED_HINT = ", though reads of the API succeed. Likely causes: a redirect to a sign-in " +
  "page on another origin, a CORS preflight that does not allow Idempotency-Key, or the write's " +
  "own redirect or integrity option";

/** What the senders of all lanes need. */
export interface SenderParts {
  writer: Writer;
  store: Store;
  reconciler: Reconciler;
  /** The client's own `timeout`. */
  timeout: number | undefined;
  /** Whether a later try may find new credentials by itself. */
  canRenew: boolean;
  classifierOf(write: NamedWrite): JudgeOptions["classify"];
  /** Hears of each request that the API answers with a success. Returns a function that stops. */
  watchSuccesses(listener: (method: string, startedAt: number) => void): () => void;
  lock(lane: string): string | undefined;
  post(message: QueueMessage): void;
  report(error: unknown): void;
  onRefused(error: Error): void;
}

/** What a sender shares with those of the other lanes. */
export interface LaneGroup {
  /** How many reads of the API have succeeded. */
  readonly reads: number;
  /** Runs `task` once few enough other lanes are sending. */
  limit(task: () => Promise<void>): Promise<void>;
  signedOut(): void;
  signedIn(): void;
  /** The lane is empty, and its sender has nothing left to wait for. */
  drop(lane: string): void;
}

/** What this tab knows of the tries of the first write. */
interface Tries {
  failures: number;
  timeouts: number;
  expiresAt?: number;
  /** Whether one of them may have been carried out. */
  isInDoubt?: boolean;
  /** Whether the last one ended with a change of key. */
  hasNewKey?: boolean;
  /** By `performance.now()`. */
  unclearSince?: number;
  /** The count of successful reads when one of them last got no answer. */
  readsWhenUnanswered?: number;
}

/** Sends the first write of one lane whenever it is this tab's turn, and acts on the outcome. */
export class Sender {
  readonly scheduler: Scheduler;
  readonly #lane: string;
  readonly #parts: SenderParts;
  readonly #group: LaneGroup;
  /** The request that this tab has under way. */
  #inFlight: { id: string; controller: AbortController } | undefined;
  /** The write that another tab was last heard sending. */
  #sentByOtherTab: Item | undefined;
  /** The refetches that other tabs want to finish before the next write, by their ids. */
  readonly #refetches = new Map<string, { done: Promise<void>; finish(): void }>();
  #first: Item | undefined;
  #tries: Tries = { failures: 0, timeouts: 0 };
  /** Whether this tab saw the write before the first one leave, so that the first is yet untried. */
  #hasMovedUp = false;

  constructor(lane: string, parts: SenderParts, group: LaneGroup) {
    this.#lane = lane;
    this.#parts = parts;
    this.#group = group;
    this.scheduler = new Scheduler({
      lock: () => parts.lock(lane),
      hasWork: () => this.#first !== undefined,
      sendNext: (turn) => group.limit(() => this.#sendNext(turn)),
      onIdle: () => parts.post({ type: "idle", lane }),
      // A write that is added in a moment must still wait for the other tabs' refetches.
      onEmpty: () => this.#refetches.size || group.drop(lane),
      onOtherTabStopped: () => this.#showSentByOtherTab(undefined),
    });
  }

  firstChanged(): void {
    const { list } = this.#parts.reconciler;
    this.#hasMovedUp = !!this.#first && list.get(this.#first.record.id) !== this.#first;
    this.#first = list.first(this.#lane);
    this.#tries = { failures: 0, timeouts: 0 };
    if (this.#sentByOtherTab) this.#askForPause(this.#first);
    // A pause belongs to one write, so the next does not inherit it.
    this.scheduler.resume("backoff", "retryAfter", "signedOut");
  }

  otherTabSending(id: string): void {
    const item = this.#parts.reconciler.list.get(id);
    if (item && item === this.#first) this.#tries.isInDoubt = true;
    this.scheduler.giveWay();
    this.#askForPause(item);
    this.#showSentByOtherTab(item);
  }

  otherTabRefetching(id: string, isDone: boolean): void {
    if (isDone) return this.#refetches.get(id)?.finish();
    let finish!: () => void;
    const done = within(MAX_PAUSE_MS, new Promise<void>((resolve) => finish = resolve));
    this.#refetches.set(id, { done, finish });
    done.then(() => {
      this.#refetches.delete(id);
      this.scheduler.wake();
    });
  }

  otherTabFailed(item: Item, failure: Failure, pause: Pause): void {
    this.#tries.failures = pause.failures;
    this.#showFailure(item, failure, pause);
    // The cause may lie with that tab, such as its token, so this tab gets the next try.
    if (pause.cause === "signedOut" || this.scheduler.isPausedBy("signedOut")) return;
    const spread = Math.random() * FIRST_BACKOFF_MS / 4;
    const delay = pause.cause === "backoff" ? pause.delay * 0.75 - spread : pause.delay + spread;
    this.scheduler.pause(pause.cause, delay);
  }

  /** Ends the request of a write that has been settled by other means. */
  abort(id: string): void {
    if (this.#inFlight?.id === id) this.#inFlight.controller.abort();
  }

  /** For good. */
  stop(): void {
    this.#first = undefined;
    this.scheduler.stop();
    this.#inFlight?.controller.abort();
  }

  /** Has the other tabs wait, if a read that `item` changes is overdue for a refetch here. */
  #askForPause(item: Item | undefined): void {
    const pause = item?.updates?.pause();
    if (!pause) return;
    const message = { type: "refetching", id: uuid(), lane: this.#lane } as const;
    this.#parts.post({ ...message, isDone: false });
    pause.then(() => this.#parts.post({ ...message, isDone: true }));
  }

  async #sendNext(turn: AbortSignal): Promise<void> {
    const { store, report } = this.#parts;
    const { session } = store;
    const pause = this.#first?.updates?.pause();
    if (pause) await pause;
    for (const { done } of this.#refetches.values()) await done;
    if (turn.aborted) return;
    try {
      const write = await store.run((table) => this.#readFirst(table));
      const item = this.#first;
      const { expiresAt } = this.#tries;
      if (turn.aborted || !write || item?.record.id !== write.record.id || !expiresAt) return;
      if (Date.now() < expiresAt) return await this.#try(item, write);
      const reason = `it waited for longer than the outbox's maxAge of ${item.record.maxAge} ms`;
      await this.#refuse(item, { type: "reason", reason }, this.#tries.isInDoubt);
    } catch (error) {
      if (session.aborted || turn.aborted) return;
      report(error);
      this.scheduler.pause("backoff", backoff(FIRST_BACKOFF_MS, this.#tries.failures++));
    }
  }

  async #readFirst(table: WriteTable): Promise<StoredWrite | undefined> {
    const { reconciler } = this.#parts;
    // The message about an earlier write may be late or lost, and only a listing rules that out.
    if (this.#first && !this.#first.isListed) await reconciler.load(table);
    const item = this.#first;
    const write = item?.isListed ? await reconciler.verify(table, item) : undefined;
    if (write && item === this.#first) await this.#noteTry(table, write.record);
    return write;
  }

  /** A write's `maxAge` runs from its first try, so that waiting behind another never expires it. */
  async #noteTry(table: WriteTable, record: WriteRecord): Promise<void> {
    const tries = this.#tries;
    // Release 2c87a84 did not note its tries.
    const wasTried = record.isTried || !record.api && !this.#hasMovedUp;
    if (tries.expiresAt === undefined) tries.isInDoubt ||= wasTried;
    const expiresAt = tries.expiresAt ??= wasTried ? record.expiresAt : Date.now() + record.maxAge;
    if (record.isTried) return;
    const change = ({ position }: WriteRecord) =>
      position === record.position ? { isTried: true, expiresAt } : undefined;
    // Under a full quota the write must go all the same, since that frees space.
    await this.#save(table.update(record.id, change));
  }

  async #try(item: Item, write: StoredWrite): Promise<void> {
    const { writer, store, reconciler, post, timeout, classifierOf, report } = this.#parts;
    const { record: { id, hasClassify }, updates } = item;
    const tries = this.#tries;
    const controller = new AbortController();
    const { signal } = controller;
    const heartbeat = new Alarm();
    const beat = () => {
      post({ type: "sending", id, lane: this.#lane });
      heartbeat.set(beat, HEARTBEAT_MS);
    };
    this.#inFlight = { id, controller };
    beat();
    reconciler.list.setStatus(item, { state: "sending", paused: false });
    const uploadTime = write.body.length / MIN_UPLOAD_BYTES_PER_MS;
    // Doubles with each timeout, so that a slow server gets enough time in the end.
    const timeoutMs = Math.ceil(timeout ?? (REQUEST_TIMEOUT_MS + uploadTime) * 2 ** tries.timeouts);
    const found = classifierOf(item.view);
    const classify = found === "missing" && !hasClassify ? undefined : found;
    const options = { updates, timeoutMs, signal, classify, report, isInDoubt: !!tries.isInDoubt };
    const result = await deliver(writer, write, options);
    heartbeat.clear();
    this.#inFlight = undefined;
    if (signal.aborted) return;
    if (result.outcome !== "succeeded") {
      return await this.#failed(item, write.record, result, tries);
    }
    // Posted before the removal, so that a tab that finds the record gone knows the outcome.
    post({ type: "succeeded", id, answer: result.answer });
    await this.#save(store.run((table) => reconciler.remove(table, id)));
    reconciler.succeeded(id, result.answer, { updates });
    this.#group.signedIn();
  }

  async #failed(item: Item, stored: WriteRecord, result: FailedTry, tries: Tries): Promise<void> {
    const { outcome, isReplay, isDeclined } = result;
    tries.isInDoubt ||= result.isInDoubt;
    const wantsNewTry = outcome === "refused" ? stored.keys.length > 1 : isDeclined;
    // Not twice in a row, or a server that calls every answer a replay would get tries with no pause.
    tries.hasNewKey = isReplay && wantsNewTry && (outcome === "refused" || !tries.hasNewKey);
    if (tries.hasNewKey) return this.#dropKey(stored);
    const now = performance.now();
    const staysUnclear = outcome === "unclear" &&
      now - (tries.unclearSince ??= now) >= UNCLEAR_TIMEOUT_MS;
    if (outcome === "refused" || staysUnclear) {
      return await this.#refuse(item, result.failure, tries.isInDoubt);
    }
    // Had the write left meanwhile, the next write would inherit a pause that nothing shows.
    if (item !== this.#first) return;
    const failure = outcome === "unanswered" ? this.#explained(result.failure) : result.failure;
    const pause = this.#pauseAfter(result);
    this.#parts.post({ type: "failed", id: item.record.id, failure, pause });
    this.scheduler.pause(pause.cause, pause.delay);
    if (outcome === "signedOut") this.#group.signedOut();
    this.#showFailure(item, failure, pause);
  }

  /** `fetch` fails alike when it is offline and when it is blocked. Reads in between tell which. */
  #explained(failure: Failure): Failure {
    const { reads } = this.#group;
    const isBlocked = reads > (this.#tries.readsWhenUnanswered ?? reads);
    if (!isBlocked || failure.type !== "reason") {
      this.#tries.readsWhenUnanswered = reads;
      return failure;
    }
    return { type: "reason", reason: failure.reason + BLOCKED_HINT };
  }

  #pauseAfter({ outcome, retryAfter = 0 }: FailedTry): Pause {
    const tries = this.#tries;
    // No pause outlasts the write, so that it is refused on time.
    const timeLeft = Math.max(tries.expiresAt! - Date.now(), 0);
    if (outcome === "signedOut") {
      const delay = Math.min(this.#parts.canRenew ? MAX_BACKOFF_MS : Infinity, timeLeft);
      return { cause: "signedOut", delay, failures: tries.failures };
    }
    if (outcome === "timedOut") {
      tries.timeouts = Math.min(tries.timeouts + 1, MAX_TIMEOUT_DOUBLINGS);
    }
    const own = backoff(FIRST_BACKOFF_MS, tries.failures++);
    return {
      cause: retryAfter ? "retryAfter" : "backoff",
      delay: Math.min(Math.max(retryAfter, own), timeLeft),
      failures: tries.failures,
    };
  }

  /**
   * A server that has refused a key replays that refusal, so a retry needs a new key. But the
   * refusal may have come from a layer in front of it, after an earlier try was carried out and its
   * answer lost. So the old key goes first, and is dropped only when the refusal is a replay.
   */
  async #dropKey({ id, keys: [refusedKey] }: WriteRecord): Promise<void> {
    // Not a random key: two tabs that change it at once must come to the same one.
    const change = ({ keys: [key, next = uuidAfter(key!), ...spares] }: WriteRecord) =>
      key === refusedKey ? { keys: [next, ...spares] } : undefined;
    await this.#parts.store.run((table) => table.update(id, change));
  }

  async #refuse(item: Item, refusal: Failure, isInDoubt?: boolean): Promise<void> {
    const { store, writer, reconciler, post, onRefused } = this.#parts;
    const { id, position, url, invalidates } = item.record;
    if (isInDoubt) writer.abandoned({ url, invalidates, updates: item.updates });
    // Another tab may have discarded or retried it meanwhile.
    const change = (stored: WriteRecord) => stored.position === position ? { refusal } : undefined;
    await this.#save(store.run((table) => table.update(id, change)));
    const record = { ...item.record, refusal };
    post({ type: "refused", record });
    if (item === this.#first) onRefused(errorOf(record, refusal));
    reconciler.refused(record);
  }

  /** An outcome that cannot be stored stops nothing: after a reload the server gives it again. */
  async #save(saving: Promise<unknown>): Promise<void> {
    const { store: { session }, report } = this.#parts;
    try {
      await saving;
    } catch (error) {
      if (!session.aborted) report(error);
    }
  }

  #showFailure(item: Item, failure: Failure, { cause }: Pause): void {
    const error = errorOf(item.record, failure);
    const paused = cause === "signedOut";
    this.#parts.reconciler.list.setStatus(item, { state: "waiting", error, paused });
  }

  #showSentByOtherTab(item: Item | undefined): void {
    const { list } = this.#parts.reconciler;
    const last = this.#sentByOtherTab;
    this.#sentByOtherTab = item;
    if (last && last !== item && last.record.id !== this.#inFlight?.id) {
      list.setStatus(last, { state: "waiting", paused: this.scheduler.isPausedBy("signedOut") });
    }
    if (item) list.setStatus(item, { state: "sending", paused: false });
  }
}
