/** Web Locks, of the exclusive kind. A frozen page keeps those that it has, and a dead one does not. */
export class LockManager {
  /** Whether any lock has been taken from its holder. */
  hasStolen = false;
  #world;
  /** By name: the holder, and then those who wait. */
  #queues = new Map();

  constructor(world) {
    this.#world = world;
  }

  request(name, options, task = options) {
    const page = this.#world.actor;
    const { signal, steal } = options;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (page.isDead) throw new DOMException("The page is gone", "InvalidStateError");
      if (!this.#queues.has(name)) this.#queues.set(name, []);
      const queue = this.#queues.get(name);
      const claim = { page, queue, task, resolve, reject, hasBegun: false };
      signal?.addEventListener("abort", () => claim.hasBegun || this.#drop(claim, signal.reason));
      if (steal) this.#steal(name, claim);
      else queue.push(claim);
      if (queue[0] === claim) queueMicrotask(() => this.#begin(claim));
    });
  }

  /** Takes away all that `page` holds or waits for. */
  forget(page) {
    const reason = new DOMException("The page is gone", "AbortError");
    for (const claim of [...this.#queues.values()].flat()) {
      if (claim.page === page) this.#drop(claim, reason);
    }
  }

  #steal(name, claim) {
    const world = this.#world;
    const [robbed] = claim.queue.splice(0, 1, claim);
    this.hasStolen = true;
    world.note(claim.page.name, `steals the lock ${name}`);
    const reason = new DOMException("The lock was stolen", "AbortError");
    if (robbed) world.after(0, () => robbed.reject(reason), robbed.page);
  }

  async #begin(claim) {
    if (claim.queue[0] !== claim) return;
    claim.hasBegun = true;
    try {
      claim.resolve(await claim.task());
    } catch (error) {
      claim.reject(error);
    }
    this.#remove(claim);
  }

  #drop(claim, reason) {
    claim.reject(reason);
    this.#remove(claim);
  }

  #remove(claim) {
    const { queue } = claim;
    const index = queue.indexOf(claim);
    if (index >= 0) queue.splice(index, 1);
    const [heir] = queue;
    if (index === 0 && heir) this.#world.after(0, () => this.#begin(heir), heir.page);
  }
}
