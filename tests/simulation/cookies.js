import { createClient, createOutbox, createQuery } from "../../mod.ts";
import { isSameUser } from "../../server.ts";
import { deferred } from "../support/until.js";
import { Backend, NOTES, ORIGIN } from "./backend.js";
import { installBrowser } from "./browser.js";
import { Device } from "./device.js";
import { Network } from "./network.js";
import { NOBODY } from "./world.js";

const USERS = ["ann", "bob"];
const PATHS = ["/inbox", NOTES];
/** Long enough for a stream that has fallen silent to be replaced, and for an outbox to drain. */
const QUIET = 200_000;

/**
 * Tabs that name their user, in a browser whose cookie changes under them, and a server that checks.
 * Users leave and return. Nothing of one may be shown to, stored for or applied as another.
 */
export class Cookies {
  /** By id: each write that a tab has begun. */
  writes = new Map();
  tabs = [];
  /** Until when the news of a `clear()` may still be on its way. */
  clearsUntil = 0;
  #loads = 0;

  constructor(world) {
    this.world = world;
    this.backend = new Backend(world);
    this.network = new Network(world, this.backend, { answer: this.#apply });
    this.browser = installBrowser(world, world.chance(0.8));
    this.device = new Device(world, "A", false);
    this.device.usesDatabase = this.device.hasStorage && world.seed % 5 < 3;
    /** The cookie. */
    this.device.user = world.pick(USERS);
    const items = new Map();
    this.hasLocalStorage = this.device.hasStorage !== false && world.chance(0.7);
    const localStorage = {
      getItem: (key) => items.get(key) ?? null,
      setItem: (key, value) => {
        if (world.actor?.isDead) return;
        items.set(key, value);
        // A browser tells every other tab. Here only those that need it hear, so the rest rely on messages.
        for (const tab of this.tabs.filter((tab) => tab.hasMissedMessages && !tab.isFrozen)) {
          world.after(0, () => tab.dispatch("storage"), tab);
        }
      },
    };
    world.replace(globalThis, "localStorage", this.hasLocalStorage && localStorage);
  }

  async play() {
    const { world, backend, device } = this;
    for (let count = world.pick([1, 2, 2, 3]); count--;) this.open(0);
    await this.#storm();
    world.stormy = false;
    world.note("", "the storm is over");
    await world.pass(15_000);
    // Without it, a new page knows only what its own application tells it.
    if (this.hasLocalStorage) this.#checkAgreement();
    // The tabs name users all at once, and one of several may sleep through it.
    for (const [index, tab] of this.tabs.entries()) {
      const name = () => tab.client.setUser(world.pick(USERS));
      if (index === 1 && world.chance(0.5)) world.after(0, () => freeze(this, tab), tab);
      else world.after(world.between(0, 2), name, tab);
    }
    await world.pass(11_000);
    this.#checkAgreement();
    for (const user of USERS) {
      device.user = user;
      const tab = world.pick(this.tabs);
      world.after(0, () => tab.identify(), tab);
      await world.pass(1000);
      for (const tab of this.tabs) world.after(0, () => tab.resume(), tab);
      await world.passUntil(() => !this.#unrest(), QUIET);
      if (this.#unrest()) world.fail(this.#unrest());
    }

    for (const tab of this.tabs) world.after(0, () => tab.kill(), tab);
    await world.pass(1);
    for (const hub of backend.hubs) hub.close();
    await world.pass(40_000);
  }

  open(delay) {
    this.world.after(delay, () => this.tabs.push(new Tab(this, `A.${++this.#loads}`)), NOBODY);
  }

  giveUp(isMeant) {
    for (const write of this.writes.values()) write.isGivenUp ||= isMeant(write);
  }

  async #storm() {
    const { world } = this;
    const steps = STEPS.flatMap(([weight, run]) => Array(weight).fill(run));
    const pace = world.pick([30, 500, 3000]);
    await world.pass(0);
    for (let count = world.between(10, 30); count--;) {
      const tab = world.pick(this.tabs.filter((tab) => !tab.isFrozen));
      if (tab) {
        if (world.actor !== tab) await world.pass(0);
        world.actor = tab;
        world.pick(steps)(this, tab, world.pick(PATHS));
      }
      if (world.chance(0.85)) await world.pass(world.lag(pace));
    }
    await world.pass(0);
    world.actor = NOBODY;
  }

  #checkAgreement() {
    const users = this.tabs.map(({ user }) => user);
    if (new Set(users).size > 1) this.world.fail(`the tabs disagree on the user: ${users}`);
  }

  #apply = async (request, user) => {
    const id = await request.text();
    const write = this.writes.get(id);
    if (write.user !== user) this.world.fail(`a write of ${write.user} was applied as ${user}`);
    const headers = write.isApplied ? {} : this.backend.write(NOTES, user, id);
    write.isApplied = true;
    return new Response(null, { status: 201, headers });
  };

  /** What is not yet as it should be for the user who is signed in, if anything. */
  #unrest() {
    const { user } = this.device;
    for (const write of this.writes.values()) {
      const isOwed = write.user === user && write.isAccepted && !write.isGivenUp;
      if (isOwed && !write.isApplied) return `${write.id} was accepted, and is lost`;
    }
    for (const tab of this.tabs) {
      if (tab.user !== user) return `${tab.name} has not followed to ${user}`;
      for (const { path, read, isCleared } of tab.views) {
        const [shown, current] = [read(), this.backend.value(path, user)].map(text);
        if (shown !== current && !isCleared) return `${tab.name}: ${path} is stale: ${shown}`;
      }
    }
  }
}

const text = (value) => JSON.stringify(value);

/** One load of an application that names its user, and the checks on all that it is given. */
class Tab {
  isDead = false;
  isFrozen = false;
  missesMessages = false;
  death = deferred();
  listeners = [];
  views = [];
  #scene;
  #count = 0;

  constructor(scene, name) {
    const { world, device } = scene;
    world.actor = this;
    this.#scene = scene;
    this.name = name;
    this.device = device;
    const storage = this.#checked(device.storageOf(this));
    const { usesDatabase } = device;
    world.replace(globalThis, "caches", (world.chance(0.8) || usesDatabase) && storage);
    world.replace(globalThis, "indexedDB", usesDatabase && device.databases.factoryOf(this));
    this.client = createClient({
      ...device.options,
      baseUrl: ORIGIN,
      storage: usesDatabase ? undefined : storage,
      // A page that the server has rendered knows its user. Another has to ask.
      user: world.chance(0.5) ? device.user : undefined,
      renew: world.chance(0.3) ? () => this.identify() : undefined,
      fetch: (request) => this.#fetch(request),
    });
    this.note(`loads as ${this.user}`);
    world.after(world.lag(3000), () => this.identify());
    this.client.onEvent(({ type }) => {
      if (type === "user") this.note(`is now ${this.user}'s`);
      // An observer that outlives `clear()` reads again only at the next invalidation.
      if (type !== "user" && type !== "clear") return;
      for (const view of this.views) view.isCleared = type === "clear" && view.isObserver;
    });
    this.outbox = createOutbox(this.client, { add: (id) => ({ url: NOTES, body: id }) });
    this.outbox.subscribe((writes) => {
      for (const { args } of writes) this.#check("the outbox", scene.writes.get(args));
    });
    this.client.connect("/events", { trust: world.chance(0.5) }).then((connection) =>
      connection.on("private", (user) => this.#check("the stream", { user }))
    );
    for (const path of PATHS) if (world.chance(0.6)) this.mount(path);
  }

  get user() {
    return this.client.user;
  }

  /** Learns whom the cookie is for. */
  identify() {
    if (!this.isDead) return this.client.setUser(this.device.user);
  }

  /** Has a paused outbox go on, and failed reads try again, as after a sign-in. */
  resume() {
    for (const { id, paused } of this.outbox.writes) if (paused) this.outbox.retry(id);
    this.dispatch("online");
  }

  mount(path) {
    const view = { path, isObserver: this.#scene.world.chance(0.5) };
    let value;
    const show = (next) => this.#check(`a view of ${path}`, value = next);
    view.read = () => value;
    this.views.push(view);
    if (view.isObserver) this.client.fetch(path).json().observe(show, () => {});
    else createQuery(this.client, path).subscribe(({ data }) => show(data));
  }

  async read(path) {
    const { user } = this;
    this.#check(`a peek at ${path}`, this.client.peek(path));
    const response = await this.client.request(path).catch(() => {});
    if (response?.ok) this.#check(`a read of ${path}`, await response.json(), user);
  }

  async write(isQueued) {
    const { user } = this;
    if (!user) return;
    const write = { id: `note ${this.name}/${++this.#count}`, user, tab: this };
    // What is begun before this tab has heard of a `clear()` may go with the rest.
    write.isGivenUp = this.#scene.world.now < this.#scene.clearsUntil;
    this.#scene.writes.set(write.id, write);
    this.note(`begins ${write.id} for ${user}`);
    if (!isQueued) return void this.client.mutate(NOTES, { body: write.id }).catch(() => {});
    const accepted = await this.outbox.send("add", write.id).catch(() => {});
    accepted?.done.catch(() => {});
    write.isAccepted = !!accepted && !this.isDead;
  }

  dispatch(type) {
    for (const listener of this.listeners) listener(type);
  }

  kill() {
    const { browser, network } = this.#scene;
    this.note("is gone");
    this.isDead = true;
    this.death.resolve();
    if (!this.device.hasStorage) this.#scene.giveUp(({ tab }) => tab === this);
    this.client.close();
    browser.locks?.forget(this);
    for (const stream of network.streams) if (stream.page === this) stream.cut();
  }

  /** No tab dies between two steps of its outbox here. */
  step() {}

  note(what) {
    this.#scene.world.note(this.name, what);
  }

  #check(reader, value, user = this.user) {
    if (!value || user === undefined || value.user === user || this.isDead) return;
    this.#scene.world.fail(`${this.name}: ${reader} shows ${user} what is ${value.user}'s`);
  }

  async #fetch(request) {
    const { world, network } = this.#scene;
    const { user } = this.device;
    if (user && isSameUser(request, user)) return await network.fetch(this, request);
    this.note(`${request.method} ${request.url.slice(ORIGIN.length)} gets 401`);
    await world.sleep(world.lag(200), this);
    return new Response(null, { status: 401 });
  }

  /** `storage`, with a check of each entry that is put under a user. */
  #checked(storage) {
    const open = async (name) => {
      const cache = await storage.open(name);
      const owner = /^freshet:default\/user\/(.*)/.exec(name)?.[1];
      const put = async (key, response) => {
        const user = /"user":"(\w+)"/.exec(await response.clone().text())?.[1] ?? owner;
        if (user !== owner) this.#scene.world.fail(`data of ${user} is stored for ${owner}`);
        await cache.put(key, response);
      };
      return owner === undefined ? cache : { ...cache, put };
    };
    return storage && { ...storage, open };
  }
}

function freeze({ world, hasLocalStorage }, tab) {
  tab.note("freezes");
  tab.dispatch("freeze");
  tab.isFrozen = true;
  tab.missesMessages = hasLocalStorage && world.chance(0.5);
  tab.hasMissedMessages ||= tab.missesMessages;
  world.after(world.lag(10_000), () => {
    tab.isFrozen = tab.missesMessages = false;
    world.actor = tab;
    tab.note("thaws");
    tab.dispatch("resume");
    world.thaw();
  }, NOBODY);
}

const STEPS = [
  [6, function changeCookie({ world, device }, tab) {
    device.user = world.pick([...USERS, ...USERS, null]);
    world.note("", `the cookie is now ${device.user}'s`);
    // The tab that signs in says so at once, or after asking. Another page may never do.
    if (world.chance(0.4)) tab.identify();
    else if (world.chance(0.7)) world.after(world.lag(3000), () => tab.identify());
  }],
  [5, function change({ world, backend }, _, path) {
    backend.change(path, world.pick(USERS));
  }],
  [3, function tellPrivately({ world, backend }) {
    for (const to of USERS) world.pick(backend.hubs).broadcast("private", to, { to });
  }],
  [2, (_, tab, path) => tab.mount(path)],
  [4, (_, tab, path) => tab.read(path)],
  [2, (_, tab) => tab.write(false)],
  [6, (_, tab) => tab.write(true)],
  [1, (_, tab, path) => tab.client.invalidate([path])],
  [1, ({ world, network }) => world.pick([...network.streams])?.cut()],
  [2, function reload(scene, tab) {
    scene.tabs.splice(scene.tabs.indexOf(tab), 1);
    tab.kill();
    scene.open(scene.world.lag(3000));
  }],
  [1, function signOutAndClear(scene, tab) {
    const { user } = tab;
    if (!user) return;
    tab.note(`clears what is ${user}'s`);
    scene.device.user = null;
    scene.giveUp((write) => write.user === user);
    scene.clearsUntil = scene.world.now + 20_000;
    tab.client.clear().catch(() => {});
    tab.identify();
  }],
  [2, freeze],
];
