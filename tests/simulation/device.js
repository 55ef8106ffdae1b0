import { Databases } from "./database.js";
import { Ledger } from "./ledger.js";

const ROOT = "https://freshet.invalid/";

/** What the pages of one browser share: a cookie, client options, and storage that may misbehave. */
export class Device {
  pages = [];
  /** Every read that may have left something in a cache. */
  keys = new Map();
  /** Until when its requests lead to a page: that of a `"portal"`, or by a redirect to `"sign-in"`. */
  detour = { to: undefined, until: 0 };
  /** How many calls of `clear()` are under way. */
  clearings = 0;
  /** Set if its pages have outboxes. */
  ledger;
  /** Whether new pages leave the choice of storage to the client, whose outbox takes IndexedDB. */
  usesDatabase = false;
  /** The names of the clients whose users have signed out, if each user has a name. */
  formerNames = new Set();
  #world;
  /** By name, and then by address. */
  #caches = new Map();
  #latency;
  #faults;
  #users = 0;

  constructor(world, name, hasOutbox) {
    this.#world = world;
    this.name = name;
    /** How many pages it keeps open. */
    this.size = world.theme.size ?? world.pick([1, 1, 2, 2, 3]);
    this.signIn();
    // With `undefined`, as on plain HTTP, tabs have no storage but still talk to each other.
    this.hasStorage = world.chance(0.8) || world.pick([false, undefined]);
    this.hasStream = world.theme.hasStream ?? world.chance(0.85);
    /** Its client is named for the user, and a tab may stay on the old user's page. */
    this.namesUsers = world.theme.namesUsers ?? world.chance(0.3);
    if (hasOutbox && this.hasStorage !== undefined) this.ledger = new Ledger(world);
    this.maxAge = world.pick([10_000, undefined, undefined, undefined]);
    this.#latency = world.pick([0, 0, 20, 20, 4000]);
    this.#faults = world.pick([0, 0, 0.03, 0.3]);
    this.databases = new Databases(
      world,
      (page, name, method, effect) => this.#operate(page, name, method, this.#faults, effect),
    );
    if (this.ledger) {
      this.usesDatabase = this.hasStorage && !!globalThis.origin && world.chance(0.5);
      this.ledger.lanes = world.pick([[undefined], [undefined, "x", "y"]]);
      // Only the tab that made a try, or storage, can say that one may still be running.
      this.ledger.getsPlainConflicts = this.size === 1 && !this.#faults;
    }
    this.options = {
      retry: world.pick([0, 2, 2]),
      timeout: world.pick([undefined, 5000]),
      showStale: world.pick(["allowed", "always"]),
      limits: {
        memoryBytes: world.pick([0, 1500, undefined, undefined]),
        storageBytes: world.pick([1500, undefined, undefined]),
      },
    };
    const { hasStream, namesUsers, maxAge } = this;
    const storage = this.hasStorage && { latency: this.#latency, faults: this.#faults };
    world.note(
      name,
      () => JSON.stringify({ ...this.options, storage, hasStream, namesUsers, maxAge }),
    );
  }

  get clientName() {
    return this.namesUsers ? this.user : this.name;
  }

  signIn() {
    this.user = `${this.name.toLowerCase()}${++this.#users + 10}`;
  }

  use(path, headers) {
    this.keys.set(path + !headers, { path, init: headers && { headers } });
  }

  /** Empties the responses behind the pages' backs, as a browser that is short of space does. */
  evict() {
    this.#caches.delete(`freshet:${this.clientName}`);
  }

  /** What a service worker's clean-up does. It rightly loses the writes that are in a cache. */
  deleteCaches() {
    this.ledger.giveUp(({ page }) => !page.usesDatabase);
    // The responses go as by `evict`. The last user's id is left, as in a browser's localStorage.
    for (const name of [...this.#caches.keys()]) {
      if (name.startsWith("outbox")) this.#caches.delete(name);
    }
    this.evict();
  }

  /** Call once things are quiet. A user who returns must find nothing of those who came after. */
  check() {
    for (const name of this.formerNames) {
      for (const { bytes } of this.#caches.get(`freshet:${name}`)?.values() ?? []) {
        const user = /"user":"(\w+)"/.exec(new TextDecoder().decode(bytes))?.[1];
        if (user > name) this.#world.fail(`data of ${user} is stored under the name ${name}`);
      }
    }
  }

  /** Storage as `page` reaches it. Once the page is dead, nothing that it has begun takes effect. */
  storageOf(page) {
    return this.hasStorage && {
      match: (key, { cacheName }) =>
        this.#cacheOf(page, cacheName, this.#caches.get(cacheName) ?? new Map()).match(key),
      delete: (name) => this.#operate(page, name, "drop", 0, () => this.#caches.delete(name)),
      has: (name) => this.#operate(page, name, "has", this.#faults, () => this.#caches.has(name)),
      open: (name) =>
        this.#operate(page, name, "open", this.#faults / 4, () => {
          if (!this.#caches.has(name)) this.#caches.set(name, new Map());
          return this.#cacheOf(page, name, this.#caches.get(name));
        }),
    };
  }

  #cacheOf(page, name, records) {
    const operate = (method, key, effect) => {
      const url = key?.url ?? key;
      return this.#operate(page, name, method, this.#faults, () => effect(url), url);
    };
    return {
      match: (key) =>
        operate("match", key, (url) => {
          const record = records.get(url);
          return record && new Response(record.bytes, { headers: record.headers });
        }),
      keys: () => operate("keys", "", () => [...records.values()].map(({ request }) => request)),
      delete: (key) => operate("delete", key, (url) => records.delete(url)),
      async put(key, response) {
        const bytes = await response.arrayBuffer();
        const request = typeof key === "string" ? new Request(key) : key;
        await operate("put", key, (url) => {
          records.delete(url);
          records.set(url, { request, bytes, headers: response.headers });
        });
      },
    };
  }

  async #operate(page, name, method, faults, effect, url = "") {
    const world = this.#world;
    if (this.#latency && !page.isDead) {
      await world.sleep(world.lag(world.mishap(0.1) ? this.#latency : 20), page);
    }
    const isChange = ["put", "delete", "drop", "change"].includes(method);
    const isStep = isChange && name.startsWith("outbox");
    if (page.storageHangs) await page.death.promise;
    if (isStep) page.step();
    if (page.isDead) throw new Error("The page is gone");
    const fails = world.mishap(faults);
    if (fails || isChange) {
      const address = () => decodeURIComponent(url.slice(ROOT.length)).replace(/.*\.test/, "");
      page.note(() => `${name} ${method} ${address()}${fails ? " fails" : ""}`);
    }
    if (fails) throw new Error("Storage failed");
    const result = effect();
    if (method === "drop" && !isStep) page.hasEmptiedStorage = true;
    if (isStep) page.step();
    return result;
  }
}
