import { ignore } from "../runtime/callbacks.ts";
import { Alarm } from "../runtime/timers.ts";
import type { Bytes } from "../wire/bytes.ts";
import type { Writer } from "../writes/writer.ts";
import { decodeArgs } from "./args.ts";
import type { QueueUser } from "./deletion.ts";
import { abortError } from "./failure.ts";
import type { Item, WriteList } from "./list.ts";
import { compareOrder, revisionOf, type StoredWrite, type WriteRecord } from "./record.ts";
import { type ResponseData, responseOf } from "./response_data.ts";
import type { WriteTable } from "./table.ts";
import type { TakeOver } from "./take_over.ts";

/** How many records are read at a time, and so how many bodies are in memory. */
const READ_BATCH_SIZE = 16;
/** How many writes are shown in one step. A load that runs out of time keeps what it has shown. */
const SHOW_BATCH_SIZE = 1000;
/** How many ids of finished writes are remembered. */
const MAX_FINISHED = 10_000;
/** How long to wait for another tab's message about a write whose record has gone. */
const OUTCOME_TIMEOUT_MS = 2000;

interface Settlers {
  resolve(response: Response): void;
  reject(error: unknown): void;
}

/** The `done` of each write that this tab has accepted, by id. */
export type Outcomes = Map<string, Settlers>;

export function rejectAll(outcomes: Outcomes, reason: unknown): void {
  for (const { reject } of outcomes.values()) reject(reason);
  outcomes.clear();
}

export interface ReconcilerParts {
  list: WriteList;
  outcomes: Outcomes;
  writer: Writer;
  takeOver: TakeOver;
  /** False while a `clear()` is under way, whose writes must not be copied again. */
  mayTakeOver(): boolean;
  user: QueueUser;
  owns(record: WriteRecord, args: () => unknown): boolean;
  report(error: unknown): void;
}

/** Keeps this tab's list in step with storage and with other tabs, and settles each `done`. */
export class Reconciler {
  readonly list: WriteList;
  /** Whether storage has been listed since the list was last emptied. */
  isLoaded = false;
  readonly #parts: ReconcilerParts;
  readonly #awaited: Outcomes;
  /** This tab knows every write up to this position of the table's counter. */
  #knownThrough: number | undefined;
  /** Writes that must not come back, though their records or late messages about them may turn up. */
  readonly #finished = new Set<string>();
  /** Writes whose records have gone, until it is known why. */
  readonly #missing = new Map<string, { item: Item | undefined; alarm: Alarm }>();
  readonly #reported = new Set<string>();

  constructor(parts: ReconcilerParts) {
    this.#parts = parts;
    this.list = parts.list;
    this.#awaited = parts.outcomes;
  }

  /** The `done` of a write that this tab has accepted. */
  outcome(id: string): Promise<Response> {
    const done = new Promise<Response>((resolve, reject) => {
      this.#awaited.set(id, { resolve, reject });
    });
    // The list shows a refusal too, so it is no fault to ignore this promise.
    done.catch(ignore);
    return done;
  }

  /** Takes in a new or retried write. If none is unknown before it, it needs no listing. */
  appended(record: WriteRecord, attachments: Bytes[], previous: number | undefined): void {
    const item = this.#stored(record, attachments);
    if (previous === undefined || previous !== this.#knownThrough) return;
    this.#knownThrough = record.position;
    if (item) item.isListed = true;
  }

  remove(table: WriteTable, id: string): Promise<void> {
    return this.#parts.takeOver.remove(table, id);
  }

  refused(record: WriteRecord): void {
    const known = this.list.get(record.id);
    if (!known || revisionOf(known.record) >= revisionOf(record)) return;
    this.#settleIfRefused(this.list.revise(known, record));
  }

  /** `confirmed` has the updates that the request has confirmed already, if this tab sent it. */
  succeeded(id: string, answer: ResponseData, confirmed?: Pick<Item, "updates">): void {
    const item = this.#finish(id);
    if (item && (!confirmed || confirmed.updates !== item.updates)) this.#confirm(item);
    this.#takeAwaited(id)?.resolve(responseOf(answer));
  }

  discarded(id: string): void {
    this.#finish(id)?.updates?.withdraw();
    this.#takeAwaited(id)?.reject(abortError("The write was discarded"));
  }

  /** Makes sure that a write is not sent from this tab, should its record turn up. */
  markFinished(id: string): void {
    this.#finished.add(id);
    if (this.#finished.size > MAX_FINISHED) {
      this.#finished.delete(this.#finished.values().next().value!);
    }
  }

  /** Empties the list, to be loaded again. With a `reason`, the writes are known to be gone. */
  reset(reason?: unknown): void {
    this.isLoaded = false;
    this.#knownThrough = undefined;
    for (const id of [...this.#missing.keys()]) this.#takeMissing(id)?.updates?.withdraw();
    if (reason) rejectAll(this.#awaited, reason);
    this.list.clear();
  }

  /** Lists storage, and reads the records that are new or changed. */
  async load(table: WriteTable): Promise<void> {
    const { takeOver, mayTakeOver, report } = this.#parts;
    if (mayTakeOver()) { for (const id of await takeOver.copyInto(table)) this.#unreadable(id); }
    // A write that another tab announces during the listing may be absent from the listing.
    const before = this.list.items;
    const awaited = [...this.#awaited.keys()];
    const keys = await table.list();
    const { position } = table.head!;
    const listed = [...before];
    const changed: string[] = [];
    for (const { id, revision } of keys) {
      const known = this.list.get(id);
      if (this.#finished.has(id)) await this.remove(table, id).catch(report);
      else if (!known || revision > revisionOf(known.record)) changed.push(id);
    }
    for (let start = 0; start < changed.length; start += SHOW_BATCH_SIZE) {
      const writes = await this.#readAll(
        table,
        changed.slice(start, start + SHOW_BATCH_SIZE),
      );
      table.signal.throwIfAborted();
      this.list.batch(() => {
        for (const { record, attachments } of writes) {
          const item = this.#stored(record, attachments);
          if (item) listed.push(item);
        }
      });
    }
    table.signal.throwIfAborted();
    for (const item of listed) item.isListed = true;
    const present = new Set(keys.map(({ id }) => id));
    for (const id of [...before.map(({ record }) => record.id), ...awaited]) {
      if (!present.has(id)) this.#noteMissing(id);
    }
    this.#knownThrough = position;
    this.isLoaded = true;
  }

  /** Reads the record of `item`. If it is not as this tab thought, corrects the list instead. */
  async verify(table: WriteTable, item: Item): Promise<StoredWrite | undefined> {
    const { id, position } = item.record;
    const write = await table.read(id);
    if (this.list.get(id) !== item) return undefined;
    if (write === "missing") this.#noteMissing(id);
    else if (write === "unreadable") this.#unreadable(id);
    else if (write.record.position !== position || write.record.refusal && !item.record.refusal) {
      this.#settleIfRefused(this.list.revise(item, write.record));
    } else return write;
    return undefined;
  }

  /** Takes in a write, unless something newer is known of it, or it is for another client to send. */
  #stored(stored: WriteRecord, attachments: Bytes[]): Item | undefined {
    const record = this.#asOwn(stored, attachments);
    const known = this.list.get(stored.id);
    if (!record || this.#finished.has(record.id)) return undefined;
    if (known && revisionOf(known.record) >= revisionOf(record)) return undefined;
    this.#takeMissing(record.id)?.updates?.withdraw();
    return this.#settleIfRefused(this.list.put(record, attachments));
  }

  #asOwn(record: WriteRecord, attachments: Bytes[]): WriteRecord | undefined {
    const { user, owns } = this.#parts;
    if (record.user !== undefined && record.user !== user) return undefined;
    if (owns(record, () => decodeArgs(record.args, attachments))) return record;
    // Its client may be gone for good, as after a change of `baseUrl`, so in the end it is listed.
    if (Date.now() < record.expiresAt) return undefined;
    const reason = `it was queued by a client for ${
      record.api ?? "another API"
    }, which has not sent it`;
    return { ...record, refusal: record.refusal ?? { type: "reason", reason } };
  }

  async #readAll(table: WriteTable, ids: string[]): Promise<Omit<StoredWrite, "body">[]> {
    const writes: Omit<StoredWrite, "body">[] = [];
    const read = async (id: string) => {
      const write = await table.read(id);
      if (write === "unreadable") this.#unreadable(id);
      else if (write !== "missing") {
        // Copies, since a view would keep the body in memory.
        writes.push({
          record: write.record,
          attachments: write.attachments.map((bytes) => bytes.slice()),
        });
      }
    };
    for (let start = 0; start < ids.length; start += READ_BATCH_SIZE) {
      await Promise.all(ids.slice(start, start + READ_BATCH_SIZE).map(read));
    }
    return writes.sort((left, right) => compareOrder(left.record, right.record));
  }

  #unreadable(id: string): void {
    const reason = "its record is damaged, or was made by a newer version";
    if (!this.#reported.has(id)) {
      this.#reported.add(id);
      this.#parts.report(new Error(`Cannot read the stored write ${id}: ${reason}`));
    }
    const known = this.list.get(id);
    if (known) this.refused({ ...known.record, refusal: { type: "reason", reason } });
  }

  /** Another tab has removed the write, or storage has lost it. */
  #noteMissing(id: string): void {
    const item = this.list.get(id);
    if (this.#missing.has(id) || !item && !this.#awaited.has(id)) return;
    const alarm = new Alarm();
    this.#missing.set(id, { item, alarm });
    const giveUp = () => {
      this.#missing.delete(id);
      // Whether or not the write succeeded, refetching what it invalidates shows the truth.
      if (item) this.#confirm(item);
      this.#takeAwaited(id)?.reject(abortError("The write left the outbox with no known outcome"));
    };
    alarm.set(giveUp, OUTCOME_TIMEOUT_MS, true);
    this.list.remove(id);
  }

  #confirm({ record: { url, invalidates }, updates }: Item): void {
    this.#parts.writer.succeeded({ url, invalidates, updates });
  }

  #finish(id: string): Item | undefined {
    const item = this.#takeMissing(id) ?? this.list.get(id);
    this.markFinished(id);
    this.list.remove(id);
    return item;
  }

  #settleIfRefused(item: Item): Item {
    if (item.record.refusal) this.#takeAwaited(item.record.id)?.reject(item.view.error);
    return item;
  }

  #takeMissing(id: string): Item | undefined {
    const missing = this.#missing.get(id);
    missing?.alarm.clear();
    this.#missing.delete(id);
    return missing?.item;
  }

  #takeAwaited(id: string): Settlers | undefined {
    const settlers = this.#awaited.get(id);
    this.#awaited.delete(id);
    return settlers;
  }
}
