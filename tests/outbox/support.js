import { createOutbox } from "../../mod.ts";
import { idempotent } from "../../server.ts";
import { clockedApi, json } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";

export const WRITES = {
  note: (text, { id }) => ({
    url: "/notes",
    body: JSON.stringify({ id, text }),
    invalidates: ["notes"],
    optimistic: [{
      request: "/notes",
      update: (notes) => notes.some((note) => note.id === id) ? notes : [...notes, { id, text }],
    }],
  }),
};

export const status = (code, headers) => () => json({ code }, headers, code);
export const offline = () => Promise.reject(new TypeError("offline"));
export const hang = () => new Promise(() => {});
/** Carries the write out, and loses the answer. */
export const lose = (apply) => apply().then(offline);

/**
 * A browser and a notes API in one process, on a fake clock. The browser has no Web Locks.
 *
 * `world.answer` deals with a write: it gets a function that carries the write out, and the request.
 * `world.once(...)` lists such functions for the next tries. `world.tab()` opens a page.
 */
export function createWorld(t) {
  const keys = new Map();
  const store = {
    get: (_, key) => keys.get(key),
    add: ({ key, value }) => void keys.set(key, value),
  };
  const next = [];
  const api = clockedApi(t, async (request) => {
    if (request.method === "GET") return json(world.notes, { "cache-groups": '"notes"' });
    const bytes = new Uint8Array(await request.clone().arrayBuffer());
    const { method, url, headers } = request;
    const key = headers.get("idempotency-key");
    world.tries.push({ method, url, headers, key, bytes, at: Date.now() });
    const apply = () =>
      idempotent(request, { scope: "ann", store }, async (request) => {
        const note = await request.json();
        if (world.forbidden.has(note.text)) return json({ reason: "forbidden" }, {}, 422);
        return json({ count: world.notes.push(note) }, { "x-note": note.text }, 201);
      });
    return await (next.shift() ?? world.answer)(apply, request);
  });
  const channels = installBrowser(t, api.url);
  const world = {
    api,
    pass: api.pass,
    storage: memoryStorage(),
    notes: [],
    tries: [],
    forbidden: new Set(),
    answer: (apply) => apply(),
    online: () => world.answer = (apply) => apply(),
    once: (...answers) => next.push(...answers),
    applied: () => world.notes.map(({ text }) => text),
    stored: () => world.storage.records().filter(({ url }) => url.includes("/writes/")),
    tab: (options) => openTab(world, channels, options),
  };
  return world;
}

/** `writes: null` opens a page that makes no outbox. */
function openTab(world, channels, { writes = WRITES, limits, ...options } = {}) {
  const tab = channels.opener = { errors: [], listeners: [], inbox: undefined, isDead: false };
  const unlessDead = (action) => async (...args) => {
    if (tab.isDead) await hang();
    const result = await action(...args);
    return tab.isDead ? hang() : result;
  };
  const storage = {
    delete: unlessDead(world.storage.delete),
    open: unlessDead(async (name) => {
      const methods = Object.entries(await world.storage.open(name));
      return Object.fromEntries(methods.map(([key, method]) => [key, unlessDead(method)]));
    }),
  };
  const client = world.api.client({ storage, fetch: unlessDead(world.api.answer), ...options });
  client.onEvent((event) => event.type === "error" && tab.errors.push(event.error));
  const outbox = writes && createOutbox(client, writes, limits);
  return Object.assign(tab, {
    client,
    outbox,
    /** Queues notes one after the other, and gives what `send` gave for the last. */
    async send(...texts) {
      let accepted;
      for (const text of texts) accepted = await outbox.send("note", text);
      await world.pass();
      return accepted;
    },
    list: () => outbox.writes.map(({ args, state }) => `${args} ${state}`),
    /** Observes the notes, and returns the list of all that was shown. */
    watch() {
      const shown = [];
      client.fetch("/notes").json().observe(
        (notes) => shown.push(notes.map(({ text }) => text).join()),
        () => {},
      );
      return shown;
    },
    fire: (type) => tab.listeners.forEach((listener) => listener(type)),
    /** Keeps back the messages to this tab. The result delivers them. */
    delayMessages() {
      const inbox = tab.inbox = [];
      return () => {
        tab.inbox = undefined;
        for (const deliver of inbox) deliver();
      };
    },
  });
}

function installBrowser(t, origin) {
  const channels = new Set();
  class Channel extends EventTarget {
    tab = channels.opener;

    constructor(name) {
      super();
      this.name = name;
      channels.add(this);
    }

    postMessage(message) {
      if (this.tab.isDead) return;
      for (const other of channels) {
        if (other === this || other.name !== this.name) continue;
        const event = Object.assign(new Event("message"), { data: structuredClone(message) });
        const deliver = () => {
          if (!channels.has(other) || other.tab.isDead) return;
          other.onmessage?.(event);
          other.dispatchEvent(event);
        };
        if (other.tab.inbox) other.tab.inbox.push(deliver);
        else queueMicrotask(deliver);
      }
    }

    close() {
      channels.delete(this);
    }
  }
  const globals = {
    origin,
    BroadcastChannel: Channel,
    navigator: {},
    // Deno's would carry the last user from one test to the next.
    localStorage: undefined,
    removeEventListener() {},
    addEventListener(type, listener) {
      channels.opener.listeners.push((fired) => fired === type && listener());
    },
  };
  for (const [name, value] of Object.entries(globals)) {
    const old = Object.getOwnPropertyDescriptor(globalThis, name);
    Object.defineProperty(globalThis, name, { value, configurable: true, writable: true });
    t.after(() => old ? Object.defineProperty(globalThis, name, old) : delete globalThis[name]);
  }
  return channels;
}
