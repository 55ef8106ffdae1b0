import { createOutbox } from "../../mod.ts";
import { NOTES } from "./backend.js";

/** The part of a page that adds notes through a real outbox and shows them, with the checks on both. */
export class Notebook {
  /** How many calls of `send` have yet to settle. */
  unsettled = 0;
  #world;
  #page;
  #ledger;
  #outbox;
  /** The id that the outbox has given to the definition, by the note's label. */
  #ids = new Map();
  /** The notes that the server had when a refetch could not be read, which rightly ends a guess. */
  #mayGo = new Set();
  #count = 0;
  #isCheckDue = false;
  #isSigningIn = false;

  constructor(world, page) {
    this.#world = world;
    this.#page = page;
    this.#ledger = page.device.ledger;
    const add = ({ label, lane }, { id }) => {
      this.#ids.set(label, id);
      // As the manual asks, it sees that a read may hold the write. `guessed` counts each run.
      const update = ({ notes, guessed = [], ...rest }) => (
        { ...rest, notes: notes.includes(id) ? notes : [...notes, id], guessed: [...guessed, id] }
      );
      const headers = { lane: `${lane}` };
      return { url: NOTES, body: id, lane, headers, optimistic: [{ request: NOTES, update }] };
    };
    this.#outbox = createOutbox(page.client, { add }, { maxAge: page.device.maxAge });
    this.#outbox.subscribe((writes) => this.#listed(writes));
  }

  get writes() {
    return this.#outbox.writes;
  }

  /** Whether it has nothing left to store or send. */
  get isDrained() {
    return !this.unsettled && this.writes.every(({ state }) => state === "refused");
  }

  async send() {
    const page = this.#page;
    const label = `note ${page.name}/${++this.#count}`;
    const lane = this.#world.pick(this.#ledger.lanes);
    const sending = this.#outbox.send("add", { label, lane });
    const id = this.#ids.get(label);
    page.note(`${label} is begun as ${id}, in lane ${lane}`);
    this.#ledger.begun(id, label, page, lane);
    this.unsettled++;
    const accepted = await sending.catch(({ message }) => page.note(`${label}: ${message}`));
    this.unsettled--;
    if (page.isLeaving && !accepted || page.isDead) return;
    if (!accepted) return this.#ledger.rejected(id);
    page.note(`${label} is accepted`);
    this.#ledger.accepted(id);
    const response = await accepted.done.catch(() => {});
    const { isApplied, isGivenUp } = this.#ledger.get(id);
    if (response && !isApplied && !isGivenUp) page.fail(`${label} is done, yet was not applied`);
  }

  /** Does to one of the listed writes what a user can: `retry` or `discard`. */
  press(button) {
    const refused = this.writes.filter(({ state }) => state === "refused");
    const write = this.#world.pick(refused.length ? refused : this.writes);
    if (!write) return;
    this.#page.note(`${button} ${write.args.label}`);
    if (button === "discard") this.#ledger.giveUp(({ id }) => id === write.id);
    this.#outbox[button](write.id).catch(() => {});
  }

  getsPage() {
    for (const id of this.#ledger.appliedIds()) this.#mayGo.add(id);
  }

  /** Checks the views as they would be painted. A state that lasts less than a task is never seen. */
  checkSoon() {
    if (this.#isCheckDue) return;
    this.#isCheckDue = true;
    this.#world.next(() => {
      this.#isCheckDue = false;
      for (const observer of this.#page.observers) {
        if (observer.path === NOTES && observer.showsGuesses) this.#checkView(observer);
      }
    });
  }

  #checkView(observer) {
    const page = this.#page;
    const { name, value, painted = [] } = observer;
    if (!value?.notes || page.user !== page.device.user || observer.isLeftOver) return;
    const { notes, guessed = [] } = value;
    if (new Set(notes).size < notes.length || new Set(guessed).size < guessed.length) {
      page.fail(`${name} shows a note twice`);
    }
    // A first response may include a finished write, whose update must then not be counted again.
    const isFirstResponse = value.version === (observer.firstVersion ??= value.version);
    const pending = this.writes.filter(({ state }) => state !== "refused").map(({ id }) => id)
      .filter((id) => !(isFirstResponse && this.#ledger.get(id).isApplied));
    const owed = painted.filter((id) => {
      const { acceptedAt, isApplied, wasRefused, isGivenUp } = this.#ledger.get(id);
      // Another tab may glimpse the record of a write whose `send` then takes it back and rejects.
      const isReal = acceptedAt < Infinity || isApplied;
      return isReal && !wasRefused && !isGivenUp;
    });
    const dropped = [...pending, ...owed].find((id) => !notes.includes(id) && !this.#mayGo.has(id));
    if (dropped) page.fail(`${name} has dropped ${this.#ledger.get(dropped).label}`);
    observer.painted = notes;
  }

  #listed(writes) {
    this.#page.note(() => `lists ${writes.map(({ args, state }) => `${args.label} ${state}`)}`);
    // One that is too old is refused with no word from the server.
    for (const { id, state, error } of writes) {
      if (state === "refused" && /maxAge/.test(error.message)) this.#ledger.refused(id);
    }
    this.checkSoon();
    this.#signInIfPaused();
  }

  /** A paused queue waits for the user to sign in, and for the application to say so. */
  #signInIfPaused() {
    const paused = this.writes.find(({ paused }) => paused);
    if (!paused || this.#isSigningIn) return;
    this.#isSigningIn = true;
    const wait = Math.max(this.#page.device.detour.until - this.#world.now, 0) + 100;
    this.#world.after(wait, () => {
      this.#isSigningIn = false;
      if (this.writes.some(({ id, paused: still }) => still && id === paused.id)) {
        this.#outbox.retry(paused.id);
      }
      this.#signInIfPaused();
    });
  }
}
