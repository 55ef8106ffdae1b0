import type { QueueUser } from "./deletion.ts";
import { abortError } from "./failure.ts";
import type { Display, WriteList } from "./list.ts";
import { ListPublisher } from "./list_publisher.ts";
import { Queue, type QueueOptions } from "./queue.ts";
import { type Outcomes, rejectAll } from "./reconciler.ts";
import type { WriteView } from "./types.ts";

/** A client's queues: that of the present user, and any that still store a former user's writes. */
export class UserQueues {
  readonly writes: ListPublisher<WriteView>;
  current: Queue;
  readonly #options: QueueOptions;
  readonly #open = new Map<Queue, Outcomes>();

  /** The first queue leaves storage alone until `ready` has settled. */
  constructor(
    options: Omit<QueueOptions, "display"> & { display: Omit<Display, "changed"> },
    user: QueueUser,
    ready?: Promise<unknown>,
  ) {
    this.writes = new ListPublisher(() => this.list.items.map(({ view }) => view));
    const changed = (size: number) => this.writes.changed(size);
    this.#options = { ...options, display: { ...options.display, changed } };
    this.current = this.#openQueue(user, new Map(), ready);
  }

  get list(): WriteList {
    return this.current.list;
  }

  switchTo(user: QueueUser): void {
    const former = this.current;
    if (user === former.user) return;
    const formerOutcomes = this.#open.get(former)!;
    const isTakenOver = former.user === undefined && user !== null;
    const reason = abortError(
      "The user has changed, and the write waits for its own user's return",
    );
    const retired = former.retire().then(() => {
      former.close(reason);
      this.#open.delete(former);
      if (!isTakenOver) rejectAll(formerOutcomes, reason);
    });
    this.current = this.#openQueue(user, isTakenOver ? formerOutcomes : new Map(), retired);
    this.writes.changed(0);
  }

  close(reason: unknown): void {
    for (const [queue, outcomes] of this.#open) {
      rejectAll(outcomes, reason);
      queue.close(reason);
    }
  }

  #openQueue(user: QueueUser, outcomes: Outcomes, after?: Promise<unknown>): Queue {
    const queue = new Queue(this.#options, user, outcomes, after);
    this.#open.set(queue, outcomes);
    return queue;
  }
}
