import { CacheHub } from "../../server.ts";
import { SharedLog } from "./shared_log.js";
import { NOBODY } from "./world.js";

export const ORIGIN = "http://api.test";
export const ITEMS = ["/items/a", "/items/b"];
/** `/items` changes with each item, `/inbox` is private, and `/plain` has no tag but its path. */
export const PATHS = [...ITEMS, "/items", "/inbox", "/plain"];
/** The private list that outboxes add to. */
export const NOTES = "/notes";
export const PRIVATE = ["/inbox", NOTES];

const TAGS = {
  "/items/a": "item:a",
  "/items/b": "item:b",
  "/items": "list",
  "/inbox": "inbox",
  [NOTES]: "notes",
};

const CACHE_CONTROL = [
  "",
  "max-age=3600",
  "max-age=3600",
  "max-age=2",
  "max-age=1, stale-if-error=3600",
  "max-age=3600, must-revalidate",
  "no-cache",
  "no-store",
];

/** The application: resources whose versions only rise, and the hubs that announce their changes. */
export class Backend {
  hubs;
  /** The hubs that act as an older release does: they send no recent window and no receipt. */
  olderHubs = new Set();
  /** Set if there are several hubs. */
  log;
  #world;
  #options;
  #resources = new Map();
  #notes = new Map();
  #version = 0;
  /** The odds that a write gets a receipt, and that a hub is an older one. */
  #receipts;
  #age;

  constructor(world) {
    this.#world = world;
    this.#options = {
      history: world.pick([0, 2, 1000, 1000]),
      heartbeat: world.pick([5000, 10_000]),
      debounce: world.pick([0, 0, 50]),
    };
    this.#receipts = world.theme.receipts ?? world.pick([0, 0.5, 1]);
    this.#age = world.pick([0, 0, 0.5]);
    if (world.chance(0.3)) this.log = new SharedLog(world);
    this.hubs = Array.from({ length: this.log ? 2 : 1 }, () => this.#hub());
    world.note("server", () => `${this.hubs.length} × ${JSON.stringify(this.#options)}`);
    const favourite = world.theme.validator ?? "etag";
    for (const path of [...PATHS, NOTES]) {
      const validator = world.pick(["etag", "etag", "date", "none", ...Array(3).fill(favourite)]);
      const resource = { control: world.pick(CACHE_CONTROL), validator };
      world.note("server", () => `${path} ${JSON.stringify(resource)}`);
      this.#resources.set(path, { ...resource, count: 0, versions: new Map() });
    }
  }

  /** What `user` would be told of `path` now. */
  value(path, user) {
    const { versions, gone } = this.#resources.get(path);
    const version = versions.get(PRIVATE.includes(path) ? user : "") ?? 0;
    const value = { status: gone ? 404 : 200, user, version };
    if (path === NOTES) value.notes = this.#notes.get(user) ?? [];
    return value;
  }

  /** The `count` header of `path`, which changes while the body and its ETag do not. */
  count(path) {
    return this.#resources.get(path).count;
  }

  /** Commits a change and announces it a little later. Returns the tags that it affects. */
  change(path, user, { gone = false, receipt } = {}) {
    const world = this.#world;
    const resource = this.#resources.get(path);
    const to = PRIVATE.includes(path) ? user : undefined;
    const paths = ITEMS.includes(path) ? [path, "/items"] : [path];
    const tags = paths.map((path) => TAGS[path] ?? path);
    if (ITEMS.includes(path) && world.chance(0.2)) tags[0] = world.pick(["item:*", "/items/*"]);
    // A 404 names no tags, so only its path can reach those who have seen nothing else.
    if (resource.gone) tags.push(path);
    resource.gone = gone;
    this.#version++;
    for (const path of paths) this.#resources.get(path).versions.set(to ?? "", this.#version);
    world.note("server", `${path} is ${gone ? "gone at " : ""}v${this.#version} ${to ?? ""}`);
    this.#announce(tags, { to, receipt });
    return tags;
  }

  recount(path) {
    const count = ++this.#resources.get(path).count;
    this.#world.note("server", `${path} has count ${count}`);
    this.#announce([TAGS[path] ?? path]);
  }

  /** Commits a client's write, and returns the headers of its answer. */
  write(path, user, note) {
    const world = this.#world;
    const receipt = world.chance(this.#receipts) ? `r${this.#version}` : undefined;
    if (note) this.#notes.set(user, [...this.#notes.get(user) ?? [], note]);
    const groups = this.change(path, user, { receipt }).map((tag) => `"${tag}"`);
    const headers = { value: JSON.stringify(this.value(path, user)) };
    if (world.chance(0.5)) headers["cache-group-invalidation"] = groups.join(", ");
    if (receipt) headers["cache-receipt"] = receipt;
    return headers;
  }

  read({ url, headers: asked }, user) {
    const path = url.slice(ORIGIN.length);
    const { control, validator, count, gone } = this.#resources.get(path);
    const value = this.value(path, user);
    const body = JSON.stringify(value);
    // Also in a header, where an observer of whole responses can read it at once.
    const headers = { value: body };
    if (gone) return new Response(null, { status: 404, headers });
    headers["content-type"] = "application/json";
    headers.count = count;
    if (control) headers["cache-control"] = control;
    if (TAGS[path]) headers["cache-tags"] = TAGS[path];
    if (validator === "etag") headers.etag = `"${user}.${value.version}"`;
    // Many servers send a date that they never compare.
    if (validator === "date") headers["last-modified"] = "Tue, 01 Jan 2030 00:00:00 GMT";
    return asked.get("if-none-match") === headers.etag
      ? new Response(null, { status: 304, headers })
      : new Response(body, { headers });
  }

  /** Replaces a hub, and returns the old one. */
  restart() {
    const index = this.#world.between(0, this.hubs.length - 1);
    const [old] = this.hubs.splice(index, 1, this.#hub());
    old.close();
    return old;
  }

  #announce(tags, options) {
    const world = this.#world;
    const announce = () => world.pick(this.hubs).invalidate(tags, options);
    if (world.chance(0.7)) announce();
    else world.after(world.lag(200), announce, NOBODY);
  }

  #hub() {
    const hub = new CacheHub({ ...this.#options, backplane: this.log?.backplane() });
    if (this.#world.chance(this.#age)) this.olderHubs.add(hub);
    return hub;
  }
}
