import { createClient, createOutbox } from "../../mod.ts";
import { ORIGIN } from "./backend.js";
import { installBrowser } from "./browser.js";
import { Device } from "./device.js";
import { NOBODY } from "./world.js";

/** How long a response may be held back, as the manual states. */
const MAX_HOLD_MS = 3000;
/** The longest way to the server or back. The shortest is longer than a message between tabs. */
const MAX_TRIP_MS = 200;
/** From a change to the response that has it: the news, a request under way, and then its own. */
const NEWS_MS = 5 * MAX_TRIP_MS + 100;
const PATHS = ["/counts", "/counts?again"];

/**
 * A schedule of its own kind, in which every answer arrives, so that views can be held to exact
 * counts. Tabs add 1 to counters in bursts, while someone else changes the same resource.
 */
export class Counters {
  #world;
  /** The server's counters: one for each tab, one for their outbox, and the other user's. */
  #counts = { other: 0 };
  /** How many clicks of each counter have been made, and not been answered with a refusal. */
  #clicks = {};
  #tabs = [];
  #refusals;
  /** Whether the tabs share one counter through their outbox. */
  #isQueued;

  constructor(world) {
    this.#world = world;
    this.#isQueued = world.chance(0.4);
    this.#refusals = this.#isQueued ? 0 : world.pick([0, 0.2]);
    world.stormy = false;
  }

  async play() {
    const world = this.#world;
    installBrowser(world, true);
    const device = Object.assign(new Device(world, "A"), { hasStorage: true });
    for (let count = world.between(1, 2); count--;) {
      this.#open(device, `A.${count}`);
    }
    await world.pass(2000);
    const pace = world.pick([100, 300, 2000]);
    for (let count = world.between(3, 50); count--;) {
      const tab = world.pick(this.#tabs);
      if (world.chance(0.85)) world.after(0, () => this.#click(tab), tab);
      else this.#changeByOther();
      await world.pass(world.between(pace / 4, pace));
    }
    const isSettled = () =>
      this.#tabs.every(({ views }) =>
        views.every(({ value, source }) =>
          source !== "optimistic" && JSON.stringify(value) === JSON.stringify(this.#counts)
        )
      );
    await world.passUntil(isSettled, 60_000);
    if (!isSettled()) world.fail("a view of the counters is stale");
    for (const tab of this.#tabs) world.after(0, () => tab.client.close(), tab);
    await world.pass(12_000);
    if (world.pendingTimers) world.fail("a timer outlived its client");
  }

  #open(device, name) {
    const world = this.#world;
    const counter = this.#isQueued ? "queued" : name;
    const tab = { name, counter, listeners: [], step() {}, note: (what) => world.note(name, what) };
    this.#tabs.push(tab);
    this.#counts[counter] = this.#clicks[counter] = 0;
    world.actor = tab;
    const fetch = (request) => this.#exchange(tab, request);
    tab.client = createClient({ baseUrl: ORIGIN, storage: device.storageOf(tab), fetch });
    const update = (counts) => void counts[counter]++;
    const targets = world.pick([
      [{ match: "counts" }],
      [{ match: "/counts*" }],
      PATHS.map((request) => ({ request })),
    ]);
    tab.write = { body: counter, optimistic: targets.map((target) => ({ ...target, update })) };
    if (this.#isQueued) {
      tab.outbox = createOutbox(tab.client, { add: () => ({ url: "/add", ...tab.write }) });
    }
    tab.views = PATHS.slice(world.between(0, 1)).map((path) => {
      const view = { name: `${name} ${path}`, painted: 0 };
      tab.client.fetch(path).json().observe((value, { source }) => {
        tab.note(() => `sees ${path} ${JSON.stringify(value)} from ${source}`);
        Object.assign(view, { value, source });
        world.next(() => this.#check(tab, view));
      }, (error) => tab.note(`is told: ${error.message}`));
      return view;
    });
  }

  async #click(tab) {
    tab.note("clicks");
    this.#clicks[tab.counter]++;
    if (this.#isQueued) return await tab.outbox.send("add");
    const lane = this.#world.pick([undefined, undefined, "one"]);
    const { ok } = await tab.client.mutate("/add", { ...tab.write, lane });
    if (!ok) this.#clicks[tab.counter]--;
  }

  #changeByOther() {
    const world = this.#world;
    const count = this.#add("other");
    world.after(NEWS_MS + MAX_HOLD_MS, () => {
      const late = this.#tabs.flatMap(({ views }) => views).find(({ value }) =>
        value.other < count
      );
      if (late) world.fail(`${late.name} holds back another's change for too long`);
    }, NOBODY);
  }

  /** Commits a change, and tells the tabs as a stream would. */
  #add(counter) {
    const world = this.#world;
    world.note("server", `${counter} is ${++this.#counts[counter]}`);
    for (const tab of this.#tabs) {
      world.after(
        world.lag(MAX_TRIP_MS),
        () => tab.client.invalidate(["counts"]).catch(() => {}),
        tab,
      );
    }
    return this.#counts[counter];
  }

  async #exchange(tab, request) {
    const world = this.#world;
    const counter = await request.text();
    await world.sleep(world.between(60, MAX_TRIP_MS), NOBODY);
    const isRefused = !!counter && world.chance(this.#refusals);
    if (counter && !isRefused) this.#add(counter);
    const init = { status: isRefused ? 403 : 200, headers: { "cache-tags": "counts" } };
    const response = Response.json(this.#counts, init);
    await world.sleep(world.between(60, MAX_TRIP_MS), tab);
    request.signal.throwIfAborted();
    return response;
  }

  /** Checks a view as it would be painted. */
  #check({ counter }, view) {
    const shown = view.value[counter];
    const clicks = this.#clicks[counter];
    // A queued click takes a moment to reach the other tabs.
    const least = this.#isQueued ? view.painted : clicks;
    if (shown > clicks) {
      this.#world.fail(`${view.name} counts a click twice: ${shown} of ${clicks}`);
    }
    if (shown < least) this.#world.fail(`${view.name} has lost a click: ${shown} of ${least}`);
    view.painted = shown;
  }
}
