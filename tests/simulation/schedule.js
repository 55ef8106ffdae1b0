import { createClient, dehydrate } from "../../mod.ts";
import { Backend, NOTES, ORIGIN, PATHS } from "./backend.js";
import { installBrowser } from "./browser.js";
import { Cookies } from "./cookies.js";
import { Counters } from "./counters.js";
import { Device } from "./device.js";
import { Network } from "./network.js";
import { NotesServer } from "./notes_server.js";
import { Page } from "./page.js";
import { chooseSteps, observe } from "./steps.js";
import { NOBODY, World } from "./world.js";

/** Long enough to give up on a stream that never spoke (75 s), to open another, and to refetch. */
const QUIET = 95_000;
/** Long enough for a few round trips, when nothing fails. */
const MOMENT = 12_000;
/** How long news may still be on its way when all looks calm: after a storm, and without one. */
const AFTERMATH = 9000;
const ROUND_TRIP = 3500;
/** Long enough for an outbox to send all that a storm can give it, one at a time. */
const DRAINING = 120_000;

/**
 * Plays the schedule of `seed`: a storm of random steps, then quiet, then the checks. Resolves with
 * the first `failure` if there was one, and with a `trace` if asked. Only one may run at a time.
 */
export async function simulate(seed, { isTraced = false } = {}) {
  const world = new World(seed, isTraced);
  try {
    const Play = { cookies: Cookies, counters: Counters }[world.theme.name] ?? Schedule;
    await new Play(world).play();
  } catch (error) {
    world.fail(`threw ${error.stack}`);
  } finally {
    world.end();
  }
  return { failure: world.failure, trace: world.trace };
}

class Schedule {
  #loads = 0;

  constructor(world) {
    this.world = world;
    this.backend = new Backend(world);
    this.notes = new NotesServer(world, this.backend);
    this.network = new Network(world, this.backend, this.notes);
    const { theme } = world;
    const setting = theme.setting ??
      world.pick(["one process", "tabs", "tabs", "tabs without locks"]);
    this.hasOutbox = !!theme.hasOutbox;
    world.note("clients", `${setting}, with the theme ${theme.name}`);
    if (setting !== "one process") this.browser = installBrowser(world, setting === "tabs");
    this.devices = (world.chance(0.2) ? ["A", "B"] : ["A"])
      .map((name) => new Device(world, name, this.hasOutbox));
    // With few paths in play, steps collide more often.
    this.paths = Array.from({ length: world.between(1, 4) }, () => world.pick(PATHS));
    if (this.hasOutbox) this.paths = [NOTES, ...this.paths.slice(3)];
    this.trust = world.pick([0, 0.5, 1]);
    /** The odds that a page comes rendered. */
    this.rendering = theme.rendering ?? world.pick([0, 0, 0.7]);
    this.keepsObservers = theme.keepsObservers ?? world.chance(0.5);
  }

  get pages() {
    return this.devices.flatMap(({ pages }) => pages);
  }

  async play() {
    const { world, backend } = this;
    for (const device of this.devices) {
      for (let count = device.size; count--;) this.open(device, 0);
    }
    await this.#storm();

    world.stormy = false;
    world.note("", "the storm is over");
    // Most of the quiet is heartbeats, so only some schedules sit through it all.
    if (world.chance(0.05)) await world.pass(QUIET);
    else await this.#rest(QUIET, AFTERMATH);
    await this.#check();
    // Whatever is wrong in storage alone shows only on a new page.
    for (const device of this.devices) {
      for (const page of device.pages.splice(0)) this.as(page, () => page.kill());
      await world.pass(1);
      this.open(device, 0);
    }
    await this.#rest(MOMENT, ROUND_TRIP);
    await this.#check();
    for (const { ledger, pages } of this.devices) ledger?.check(pages[0].notebook.writes);

    for (const page of this.pages) this.as(page, () => page.client.close());
    await world.pass(MOMENT);
    if (backend.hubs.some(({ size }) => size)) world.fail("a stream outlived its client");
    for (const hub of backend.hubs) hub.close();
    await world.pass(MOMENT);
    if (world.pendingTimers) world.fail("a timer outlived its client or hub");
  }

  /** Runs `task` in a task of its own on `page`, so that all that it starts is that page's. */
  as(page, task) {
    this.world.after(0, task, page);
  }

  /** Opens a page after `delay`. A server may have rendered it. */
  open(device, delay) {
    const { world } = this;
    world.after(delay, async () => {
      const rendered = world.chance(this.rendering) ? await this.render(device) : undefined;
      this.#load(device, rendered);
    }, NOBODY);
  }

  /** What a server would send along with a page: its `state`, and the `versions` in that. */
  async render({ user }) {
    const { world, backend, paths } = this;
    const cursor = world.chance(0.7) ? world.pick(backend.hubs).cursor : undefined;
    const fetch = (request) => backend.read(request, user);
    const client = createClient({ baseUrl: ORIGIN, storage: false, fetch });
    await Promise.all(paths.map((path) => client.request(path)));
    const held = paths.map((path) => [path, client.peek(path)?.version]);
    const state = dehydrate(client, { cursor });
    await client.close();
    return { state, versions: new Map(held) };
  }

  /** Replaces `page` with a new one: at once, or when `ending` has resolved. */
  async reload(page, ending) {
    const { device } = page;
    if (page.isLeaving) return;
    device.pages.splice(device.pages.indexOf(page), 1);
    page.isLeaving = true;
    if (ending) await ending;
    page.kill();
    this.open(device, this.world.lag(3000));
  }

  /** Like most applications, a page asks for its data as it connects. */
  #load(device, rendered) {
    const { world } = this;
    const page = new Page(this, device, `${device.name}.${++this.#loads}`);
    const options = {
      trust: world.chance(this.trust),
      preload: { onInvalidate: world.chance(0.2) },
    };
    device.pages.push(page);
    const connect = () => device.hasStream && !page.isLeaving && page.connect(options);
    if (world.chance(0.8)) connect();
    else world.after(world.lag(1000), connect);
    if (rendered && world.chance(0.5)) page.client.preload(this.paths).catch(() => {});
    if (rendered) page.hydrate(rendered.state);
    for (const path of this.paths) {
      if (world.chance(path === NOTES ? 0.8 : 0.5)) observe(this, page, path, rendered?.versions);
    }
  }

  async #storm() {
    const { world } = this;
    const steps = chooseSteps(this);
    const pace = world.pick([30, 500, 5000]);
    await world.pass(0);
    for (let count = world.between(5, 30); count--;) {
      const page = world.pick(
        this.pages.filter((page) => !page.isFrozen && !page.isClearing && !page.isLeftOver),
      );
      // Several steps in one task, as when one click does several things.
      if (page) {
        const { run, isOutside } = world.pick(steps);
        const actor = isOutside ? NOBODY : page;
        if (world.actor !== actor) await world.pass(0);
        world.actor = actor;
        if (!page.isLeaving) run(this, page, world.pick(this.paths));
      }
      if (world.chance(0.85)) await world.pass(world.lag(pace));
    }
    await world.pass(0);
    world.actor = NOBODY;
  }

  /** Lets time pass until all has looked calm at both ends of a `span`, or for `limit`. */
  async #rest(limit, span) {
    const { world } = this;
    const end = world.now + limit;
    do {
      await world.passUntil(() => this.#looksCalm(), end - world.now);
      await world.pass(Math.min(span, end - world.now));
    } while (world.now < end && !this.#looksCalm());
  }

  #looksCalm() {
    const { world, network } = this;
    const streams = [...network.streams];
    if (network.traffic || streams.some(({ isSilent }) => isSilent)) return false;
    return this.devices.every((device) => {
      const { pages, size, detour, hasStream } = device;
      const isHeard = () =>
        streams.some(({ page }) => page.device === device && !page.isLeftOver) &&
        pages.every(({ connection }) => connection?.state === "open");
      return pages.length === size && detour.until < world.now && (!hasStream || isHeard()) &&
        pages.every((page) => !page.isFrozen && (page.isLeftOver || !page.unrest()));
    });
  }

  async #check() {
    const { world } = this;
    const pages = () => this.pages.filter((page) => !page.isLeftOver);
    const isDrained = ({ notebook, storageHangs }) => storageHangs || notebook?.isDrained !== false;
    if (!pages().every(isDrained)) {
      await world.passUntil(() => pages().every(isDrained), DRAINING);
      await world.pass(MOMENT);
    }
    const checkPages = () => pages().forEach((page) => page.unrest() && page.fail(page.unrest()));
    checkPages();
    for (const device of this.devices) device.check();
    for (const page of pages()) {
      // With no stream, only its own writes tell a client that a fresh entry has changed.
      const { keys, hasStream } = page.device;
      this.as(page, () => keys.forEach(({ path, init }) => page.read(path, init, hasStream)));
    }
    await world.passUntil(() => pages().every(({ unsettled }) => !unsettled), MOMENT);
    checkPages();
  }
}
