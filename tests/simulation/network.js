import { NOTES, ORIGIN } from "./backend.js";
import { NOBODY } from "./world.js";

/** When the operating system gives up on a connection that says nothing. */
const GIVE_UP = 35_000;

/** Carries requests and event streams between pages and the backend, badly. */
export class Network {
  /** The open event streams, each with `page`, `hub`, `cut()` and `silence()`. */
  streams = new Set();
  /** How many requests are under way. */
  traffic = 0;
  #world;
  #backend;
  #notes;
  #latency;
  #faults;
  #races;
  /** The odds that a write is carried out and its client is not told so. */
  #losses;
  #count = 0;

  constructor(world, backend, notes) {
    this.#world = world;
    this.#backend = backend;
    this.#notes = notes;
    this.#latency = world.pick([5, 100, 1500]);
    this.#faults = world.pick([0, 0.03, 0.15]);
    this.#races = world.pick([0, 0.3]);
    this.#losses = world.theme.losses ?? world.pick([0, 0.3]);
    world.note("network", `latency up to ${this.#latency}, faults ${this.#faults}`);
  }

  /** The `fetch` of `page`. As on a real network, aborting does not call a request back. */
  fetch(page, request) {
    const { signal } = request;
    return new Promise((resolve, reject) => {
      if (page.isDead) throw new TypeError("The page is gone");
      signal.throwIfAborted();
      signal.addEventListener("abort", () => reject(signal.reason));
      this.#exchange(page, request).then(resolve, reject);
    });
  }

  async #exchange(page, request) {
    const world = this.#world;
    const { user, detour } = page.device;
    const { method, headers } = request;
    const path = request.url.slice(ORIGIN.length);
    const id = ++this.#count;
    const note = (what) => page.note(() => `#${id} ${typeof what === "string" ? what : what()}`);
    note(() => `${method} ${path} ${headers.get("if-none-match") ?? headers.get("last-event-id")}`);
    const isDiverted = world.now < detour.until;
    this.traffic++;
    let response;
    try {
      await this.#travel(NOBODY);
      if (isDiverted) response = pageOf(detour.to, request);
      else if (world.mishap(this.#faults)) response = this.#trouble([429, 500, 502, 503]);
      else if (path === "/events") response = this.#stream(page, request, user, note);
      else if (method === "GET") response = await this.#read(request, path, user);
      else response = await this.#write(page, request, path, user);
      if (path === "/events") await world.sleep(0, page);
      else await this.#travel(page);
    } catch (error) {
      await world.sleep(0, page);
      note(`fails: ${error.message}`);
      throw error;
    } finally {
      this.traffic--;
    }
    note(() => `${response.status} ${isDiverted ? detour.to : response.headers.get("value")}`);
    if (isDiverted && method === "GET" && path !== "/events") page.getsPage(path);
    return response;
  }

  async #read(request, path, user) {
    const response = this.#backend.read(request, user);
    if (response.ok && this.#world.mishap(this.#races)) await this.#race(path, user);
    return response;
  }

  async #write(page, request, path, user) {
    const world = this.#world;
    let response;
    if (path === NOTES) response = await this.#notes.answer(request, user, page.device.ledger);
    else {
      response = new Response(null, { status: 204, headers: this.#backend.write(path, user) });
      page.committed(request, this.#backend.value(path, user));
    }
    if (world.mishap(this.#races)) await this.#race(path, user);
    if (!world.mishap(this.#losses)) return response;
    if (world.chance(0.5)) return this.#trouble([500, 502, 504]);
    throw new TypeError("The answer was lost");
  }

  /** The hardest moment for a change, which chance alone would seldom hit. */
  #race(path, user) {
    this.#backend.change(path, user);
    return this.#world.sleep(this.#world.lag(2 * this.#latency));
  }

  #trouble(statuses) {
    const headers = this.#world.chance(0.3) ? { "retry-after": "2" } : {};
    return new Response(null, { status: this.#world.pick(statuses), headers });
  }

  async #travel(to) {
    const world = this.#world;
    const fails = world.mishap(this.#faults / 2);
    await world.sleep(fails && world.chance(0.3) ? GIVE_UP : world.lag(this.#latency), to);
    if (fails) throw new TypeError("The network failed");
  }

  #stream(page, request, user, note) {
    const world = this.#world;
    const { url, headers, signal } = request;
    if (signal.aborted || page.isDead) throw new TypeError("Nobody waits for the stream");
    const hub = world.pick(this.#backend.hubs);
    const response = hub.respond(new Request(url, { headers }), { channels: [user] });
    const reader = response.body.getReader();
    const later = world.queue(this.#latency, page);
    let controller;
    let isCancelled = false;
    const end = (finish) => {
      if (!this.streams.delete(stream)) return;
      note("ends");
      reader.cancel();
      if (finish) world.after(0, () => isCancelled || finish(), page);
    };
    const stream = {
      page,
      hub,
      isSilent: false,
      cut: () => end(() => controller.error(new TypeError("The stream was cut"))),
      silence() {
        note("falls silent");
        stream.isSilent = true;
      },
    };
    const deliver = (bytes) =>
      later(() => {
        if (stream.isSilent || !this.streams.has(stream)) return;
        if (!bytes) return end(() => controller.close());
        note(() => JSON.stringify(new TextDecoder().decode(bytes)));
        controller.enqueue(bytes);
      });
    (async () => {
      for (let bytes; (bytes = (await reader.read()).value);) {
        if (this.#backend.olderHubs.has(hub)) bytes = withoutNewTerms(bytes);
        const split = world.mishap(0.2) ? world.between(1, bytes.length - 1) : 0;
        if (split) deliver(bytes.subarray(0, split));
        deliver(bytes.subarray(split));
      }
      deliver();
    })();
    this.streams.add(stream);
    signal.addEventListener("abort", stream.cut);
    const body = new ReadableStream({
      start: (own) => void (controller = own),
      cancel() {
        isCancelled = true;
        end();
      },
    });
    return new Response(body, { headers: response.headers });
  }
}

/** What a captive portal answers, or the page to which an expired session is redirected. */
function pageOf(detour, { headers: asked }) {
  const headers = { "content-type": "text/html", detour };
  if (detour === "portal") return new Response("<p>Pay", { headers });
  headers["cache-control"] = "max-age=3600";
  const response = asked.has("if-modified-since")
    ? new Response(null, { status: 304, headers: { detour, "cache-control": "max-age=3600" } })
    : new Response("<p>Sign in", { headers });
  return Object.defineProperties(response, {
    redirected: { value: true },
    url: { value: `${ORIGIN}/sign-in` },
  });
}

function withoutNewTerms(bytes) {
  const text = new TextDecoder().decode(bytes).replace(/^data: ([[{].*)$/gm, (_, json) => {
    const data = JSON.parse(json);
    const older = Array.isArray(data)
      ? data.filter((tag) => !tag.startsWith("freshet-receipt:"))
      : { ...data, recent: undefined };
    return `data: ${JSON.stringify(older)}`;
  });
  return new TextEncoder().encode(text);
}
