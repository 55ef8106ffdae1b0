/** What has become of each write that the outboxes of one device were given, and the checks on that. */
export class Ledger {
  /** The lanes that its writes take. */
  lanes = [undefined];
  /** Whether the server answers a key that is in use with a 409 that has no `Retry-After`. */
  getsPlainConflicts = false;
  #world;
  #writes = new Map();
  /** Counts calls and acceptances, which the clock cannot tell apart. */
  #moment = 0;

  constructor(world) {
    this.#world = world;
  }

  get(id) {
    return this.#writes.get(id);
  }

  appliedIds() {
    return [...this.#writes.values()].filter(({ isApplied }) => isApplied).map(({ id }) => id);
  }

  begun(id, label, page, lane) {
    this.#writes.set(id, {
      id,
      label,
      page,
      lane,
      user: page.user,
      begunAt: ++this.#moment,
      acceptedAt: Infinity,
      isApplied: false,
      wasRefused: false,
      /** The application has discarded or cleared it, or has kept it only in a page that is gone. */
      isGivenUp: page.user !== page.device.user || page.device.clearings > 0,
    });
  }

  accepted(id) {
    this.get(id).acceptedAt = ++this.#moment;
  }

  /** `send` has rejected, so the application takes the write for one that will not happen. */
  rejected(id) {
    this.get(id).isRejected = true;
  }

  refused(id) {
    this.get(id).wasRefused = true;
  }

  giveUp(isMeant) {
    for (const write of this.#writes.values()) write.isGivenUp ||= isMeant(write);
  }

  applied(id, user) {
    const write = this.get(id);
    this.#world.note("server", `applies ${write.label}`);
    // Its keys are that user's, so to another user it is a new write.
    if (user !== write.user) return;
    if (write.isApplied) this.#world.fail(`${write.label} was applied twice`);
    write.isApplied = true;
    if (write.isGivenUp || write.wasRefused || write.acceptedAt === Infinity) return;
    for (const other of this.#writes.values()) {
      // With no storage, each page has a queue of its own.
      const isLater = other.page === write.page
        ? other.begunAt > write.begunAt
        : write.page.device.hasStorage && other.begunAt > write.acceptedAt;
      if (isLater && other.isApplied && other.lane === write.lane) {
        this.#world.fail(`${write.label} was applied out of order, after ${other.label}`);
      }
    }
  }

  /** Call once things are quiet, with what a new page lists. */
  check(listed) {
    for (const write of this.#writes.values()) {
      const { id, label, isApplied } = write;
      if (write.isGivenUp) continue;
      if (write.isRejected && isApplied) this.#world.fail(`${label} was rejected, yet applied`);
      const isListed = listed.some((item) => item.id === id && item.state === "refused");
      if (write.acceptedAt < Infinity && !isApplied && !isListed) {
        this.#world.fail(`${label} was accepted, and is lost`);
      }
    }
  }
}
