import { createClient, hydrate } from "../../mod.ts";
import { deferred } from "../support/until.js";
import { NOTES, ORIGIN } from "./backend.js";
import { Notebook } from "./notebook.js";
import { Observer, valueOf } from "./observer.js";

const text = (value) => JSON.stringify(value);

/** One load of the application: a real client, what it is asked to do, and the checks on its answers. */
export class Page {
  isDead = false;
  isFrozen = false;
  /** Set while it lies in the back/forward cache. */
  missesMessages = false;
  isLeaving = false;
  isClearing = false;
  storageHangs = false;
  hasEmptiedStorage = false;
  /** How many more steps of its outbox it lives to see. */
  fuse = Infinity;
  death = deferred();
  listeners = [];
  observers = [];
  /** By id, each of its writes. */
  edits = [];
  /** How many of its calls have yet to settle. */
  unsettled = 0;
  /** Its outbox's requests that are under way. */
  sending = new Set();
  #schedule;
  #world;
  #backend;
  /** By path, the version that its writes have made, whether or not it was told of their success. */
  #written = new Map();
  #count = 0;

  constructor(schedule, device, name) {
    const { world, backend } = schedule;
    this.#schedule = schedule;
    this.#world = world;
    this.#backend = backend;
    world.actor = this;
    this.device = device;
    this.name = name;
    this.user = device.user;
    this.clientName = device.clientName;
    const storage = device.storageOf(this);
    // A client takes short cuts with a browser's own storage, and none with an application's.
    const usesDatabase = this.usesDatabase = device.usesDatabase;
    world.replace(globalThis, "caches", (usesDatabase || world.seed % 5) && storage || undefined);
    this.indexedDB = usesDatabase && device.databases.factoryOf(this);
    world.replace(globalThis, "indexedDB", this.indexedDB);
    this.client = createClient({
      ...device.options,
      name: this.clientName,
      baseUrl: ORIGIN,
      storage: usesDatabase ? undefined : storage,
      fetch: (request) => this.#fetch(request),
    });
    this.client.onEvent(({ type }) => type === "clear" && this.#cleared());
    if (device.ledger) this.notebook = new Notebook(world, this);
  }

  /** Whether its client is named for a user who has left. */
  get isLeftOver() {
    return this.clientName !== this.device.clientName;
  }

  connect(options) {
    this.note(() => `connects ${text(options)}`);
    this.connection = this.client.connect("/events", options);
  }

  dispatch(type) {
    this.note(`gets the ${type} event`);
    for (const listener of this.listeners) listener(type);
  }

  /** Ends the page at once: no further write, request or message of its own gets out. */
  kill() {
    if (this.isDead) return;
    const { device } = this;
    const { browser, network } = this.#schedule;
    this.note("is gone");
    this.isDead = true;
    this.death.resolve();
    // Had it lived to hear of the sign-out, it would have removed what it has stored since.
    if (this.isLeftOver && !this.hasEmptiedStorage) device.formerNames.delete(this.clientName);
    if (!device.hasStorage) device.ledger?.giveUp(({ page }) => page === this);
    this.client.close();
    browser?.locks?.forget(this);
    for (const stream of network.streams) if (stream.page === this) stream.cut();
  }

  /** Its outbox is between two steps. */
  step() {
    if (--this.fuse === 0 && this.#world.stormy) this.#schedule.reload(this);
  }

  hydrate(state) {
    this.note("hydrates");
    hydrate(this.client, state);
  }

  observe(path, options) {
    const name = `observer ${++this.#count} of ${path}`;
    this.note(() => `${name} comes ${text(options)}`);
    this.device.use(path, options.init?.headers);
    this.observers.push(new Observer(this, name, path, options));
  }

  leave(observer) {
    this.note(`${observer.name} leaves`);
    this.observers.splice(this.observers.indexOf(observer), 1);
    observer.leave();
  }

  /** Reads once. With `mustBeCurrent`, nothing but the server's value will do. */
  read(path, init, mustBeCurrent) {
    const name = `read ${++this.#count} of ${path}`;
    const written = this.#written.get(path);
    const { user } = this;
    this.device.use(path, init?.headers);
    this.note(() => `${name} begins ${text(init ?? {})}`);
    this.#track(this.client.request(path, init), (response) => {
      const value = response && valueOf(response);
      this.note(() => `${name} gives ${text(value)}`);
      if (response) this.checkHeaders(name, response);
      if (value) this.checkUser(name, value, user);
      if (user === this.device.user && value?.version < written) {
        this.fail(`${name} misses its page's write of v${written}`);
      }
      const fault = mustBeCurrent && this.#staleness(path, value, response?.headers.get("count"));
      if (fault) this.fail(`${name} ${fault}`);
    });
  }

  /** Writes by `request`, or by `mutate` with an optimistic update of each of `edited`. */
  write(path, edited) {
    const id = ++this.#count;
    const written = this.#written;
    const edit = { id, droppedAt: Infinity, isSettled: false };
    this.note(() => `write ${id} of ${path} begins, and edits ${text(edited)}`);
    const update = (value) => ({ ...value, edits: [...value.edits ?? [], id] });
    const optimistic = edited?.map((request) => ({ request, update }));
    const init = { method: "PUT", headers: { write: id } };
    this.edits[id] = edit;
    this.#track(
      edited ? this.client.mutate(path, { ...init, optimistic }) : this.client.request(path, init),
      (response) => {
        this.note(`write ${id} ${response?.ok ? "succeeds" : "fails"}`);
        const { made } = edit;
        edit.isSettled = true;
        if (made?.user !== this.user) return;
        for (const named of edited ?? [path]) {
          written.set(named, Math.max(made.version, written.get(named) ?? 0));
        }
        if (response?.ok) edit.version = made.version;
        this.#checkEdit(edit);
      },
    );
  }

  /** The server has carried out one of its writes, which has yet to hear so. */
  committed(request, value) {
    this.edits[request.headers.get("write")].made = value;
  }

  /** An observer has stopped showing a write's guess, and shows `version`. */
  dropped(id, version) {
    const edit = this.edits[id];
    edit.droppedAt = Math.min(edit.droppedAt, version);
    this.#checkEdit(edit);
  }

  /** A read of `path` is about to be answered with HTML. */
  getsPage(path) {
    if (this.isDead) return;
    // That rightly ends the guesses of finished writes, with no newer value to take their place.
    for (const edit of this.edits) if (edit?.made) edit.mayGo = true;
    if (path === NOTES) this.notebook?.getsPage();
    if (this.client.peek(path) === undefined || this.device.options.limits.memoryBytes >= 0) return;
    this.#world.next(() => {
      if (this.isLeaving || this.client.peek(path) !== undefined) return;
      this.fail(`the JSON of ${path} was given up for a page`);
    });
  }

  /** What is not yet as it should be once things are quiet, if anything. */
  unrest() {
    if (this.unsettled) return `${this.unsettled} calls never settled`;
    const isSending = this.notebook && !this.notebook.isDrained;
    if (isSending && !this.storageHangs) return "its outbox never drained";
    for (const { name, path, value, count, ...is } of this.observers) {
      if (is.isLeftOver || is.showsPage || isSending && value?.notes) continue;
      if (is.isOptimistic) return `${name} is left with an optimistic value`;
      const fault = this.device.hasStream ? this.#staleness(path, value, count) : undefined;
      if (fault) return `${name} ${fault}`;
      if (!value) return `${name} is left with no value`;
      const written = this.#written.get(path);
      if (value.version < written) return `${name} misses its page's write of v${written}`;
    }
  }

  /** Users' names rise, so an earlier one is of someone who has signed out. */
  checkUser(name, value, user) {
    // A tab that has yet to hear of it may store such data, which others then see as stale.
    if (this.device.hasStorage && this.device.size > 1 && !this.device.namesUsers) return;
    if (value.user < user) this.fail(`${name} was given data of ${value.user} after a sign-out`);
  }

  checkHeaders(name, { headers }) {
    if (headers.has("value") && headers.has("detour")) {
      this.fail(`${name} was given a value with the headers of another URL`);
    }
  }

  note(what) {
    this.#world.note(this.name, what);
  }

  fail(what) {
    if (!this.isDead) this.#world.fail(`${this.name}: ${what}`);
  }

  #fetch(request) {
    const { network } = this.#schedule;
    // The client that was cleared may serve the next user, so it stores what no old observer reads.
    if (this.isClearing && this.isLeftOver && !/events$/.test(request.url)) {
      const isObserved = ({ path, isPlain }) => isPlain && ORIGIN + path === request.url;
      if (!this.observers.some(isObserved)) this.device.formerNames.delete(this.clientName);
    }
    return request.method === "POST" ? this.#deliver(request) : network.fetch(this, request);
  }

  /** A request of its outbox. */
  async #deliver(request) {
    const { network, browser } = this.#schedule;
    const { pages, hasStorage, ledger } = this.device;
    // Tabs may overlap once one has been taken for frozen.
    const takesTurns = hasStorage && browser?.locks?.hasStolen === false;
    // A write that was cleared or discarded has left its lane, though its request may still be under way.
    const isInLane = ({ headers }) =>
      headers.get("lane") === request.headers.get("lane") &&
      !ledger.get(JSON.parse(headers.get("idempotency-key")))?.isGivenUp;
    const rival = pages.find((page) => page !== this && [...page.sending].some(isInLane));
    if (takesTurns && rival && rival.user === this.user) {
      this.fail(`sends while ${rival.name} does`);
    }
    const answer = network.fetch(this, request);
    this.sending.add(request);
    this.step();
    try {
      return await answer;
    } finally {
      this.sending.delete(request);
      this.step();
    }
  }

  /** Most applications take down their views when the user signs out. */
  #cleared() {
    this.note("is cleared");
    for (const observer of [...this.observers]) {
      if (this.#schedule.keepsObservers) observer.isLeftOver = true;
      else this.leave(observer);
    }
    this.#written = new Map();
    if (!this.isLeftOver) this.user = this.device.user;
  }

  #checkEdit({ id, version, droppedAt, mayGo }) {
    if (droppedAt < version && !mayGo) {
      this.fail(`write ${id} made v${version}, yet v${droppedAt} came back`);
    }
  }

  #staleness(path, value, count) {
    const current = text(this.#backend.value(path, this.device.user));
    if (text(value) !== current) return `is stale: ${text(value)}, not ${current}`;
    if (value.status === 200 && count && Number(count) !== this.#backend.count(path)) {
      return `has a stale header: ${count}, not ${this.#backend.count(path)}`;
    }
  }

  #track(promise, onSettled) {
    this.unsettled++;
    promise.catch(() => {}).then((response) => {
      this.unsettled--;
      if (!this.isDead) onSettled(response);
    });
  }
}
