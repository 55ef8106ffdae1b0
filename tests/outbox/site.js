import assert from "node:assert/strict";
import { idempotent } from "../../server.ts";
import { bundle } from "../support/browser.js";
import { serve } from "../support/serve.js";
import { profile } from "../support/tabs.js";
import { deferred, until } from "../support/until.js";

// In the page: `shown` is the latest text of the notes, and `send(text)` keeps each `done`.
export const script = await bundle(`
  import { createClient, createOutbox } from "./mod.ts";
  const request = navigator.locks?.request.bind(navigator.locks);
  if (request) {
    navigator.locks.request = (...args) => {
      globalThis.isStolen ||= !!args[1].steal;
      return request(...args);
    };
  }
  const client = createClient(globalThis.options);
  const outbox = createOutbox(client, {
    note: (text, { id }) => ({
      url: "/notes",
      body: JSON.stringify({ id, text }),
      optimistic: [{
        request: "/notes",
        update: (notes) => notes.some((note) => note.id === id) ? notes : [...notes, { id, text }],
      }],
    }),
    upload: (form) => ({ url: "/files", body: form }),
  });
  client.fetch("/notes").json().observe(
    (notes) => globalThis.shown = notes.map(({ text }) => text).join(),
    () => {},
  );
  const dones = {};
  const send = async (text) => void (dones[text] = (await outbox.send("note", text)).done);
  Object.assign(globalThis, { client, outbox, dones, send });
`);

/** The usual clean-up of a service worker. */
const WORKER = `addEventListener("activate", (event) => event.waitUntil(
  caches.keys().then((names) => Promise.all(names.map((name) => caches.delete(name)))),
));`;

/** A notes API. `site.answer` deals with each write, given a function that carries it out. */
export async function setUp(t, before) {
  const site = { notes: [], tries: [], running: 0, mostRunning: 0, answer: (apply) => apply() };
  const server = await serve(async (request) => {
    const { pathname } = new URL(request.url);
    if (pathname === "/") {
      const page = `<link rel="icon" href="data:,"><script type="module">${script}</script>`;
      return new Response(page, { headers: { "content-type": "text/html; charset=utf-8" } });
    }
    if (pathname === "/worker.js") {
      return new Response(WORKER, { headers: { "content-type": "text/javascript" } });
    }
    if (request.method === "GET") return Response.json(site.notes);
    const body = await request.clone().text();
    site.tries.push({ body, type: request.headers.get("content-type") });
    site.mostRunning = Math.max(site.mostRunning, ++site.running);
    try {
      return await site.answer(() =>
        idempotent(request, { scope: "ann" }, () => {
          if (pathname === "/notes") site.notes.push(JSON.parse(body));
          return Response.json({ count: site.notes.length }, { status: 201 });
        })
      );
    } finally {
      site.running--;
    }
  });
  t.after(server.close);
  const { context, open } = await profile(t);
  if (before) await context.addInitScript(before);
  const errors = [];
  // WebKit's driver has no events.
  context.on?.("weberror", (error) => errors.push(error.error()));
  t.after(() => assert.deepEqual(errors, []));
  return Object.assign(site, {
    context,
    url: server.url,
    applied: () => site.notes.map(({ text }) => text).join(),
    async open(url = server.url) {
      const tab = await open(url);
      await until(() => tab.evaluate(() => globalThis.shown !== undefined), 30_000);
      return tab;
    },
  });
}

export const signedOut = () => new Response(null, { status: 401 });
export const shows = (tab, text) =>
  until(async () => await tab.evaluate(() => globalThis.shown) === text);
export const isEmpty = (tab) => until(() => tab.evaluate(() => !outbox.writes.length));

/** The ids of the writes in IndexedDB. */
export const storedWrites = (tab, name = "outbox:freshet:default") =>
  tab.evaluate((name) =>
    new Promise((resolve) => {
      indexedDB.open(name).onsuccess = ({ target: { result: database } }) => {
        const request = database.transaction("records").objectStore("records").getAllKeys();
        request.onsuccess = () => resolve(request.result);
        database.close();
      };
    }), name);

/**
 * Runs in a page. From its change to storage number `last`, counted from 0, the page gets no further:
 * it is as good as dead, and `globalThis.death` resolves.
 */
export function dieAt(last) {
  let steps = 0;
  let die;
  globalThis.death = new Promise((resolve) => die = resolve);
  const never = () => new Promise(() => {});
  const isDead = (isChange) => (steps += isChange) > last && (die(true), true);
  const guard = (owner, method, isChange, instead) => {
    const original = owner[method];
    owner[method] = function (...args) {
      return isDead(isChange(...args)) ? instead() : original.apply(this, args);
    };
  };
  const isWrite = (key) => (key.url ?? key).includes("/writes/");
  for (const method of ["put", "delete"]) guard(Cache.prototype, method, isWrite, never);
  guard(globalThis, "fetch", ({ method }) => method === "POST", never);
  const silentStore = new Proxy({}, { get: () => () => ({}) });
  const silent = () => ({ objectStore: () => silentStore, abort() {} });
  guard(IDBDatabase.prototype, "transaction", (_, mode) => mode === "readwrite", silent);
}

/** Holds back the answer to the next write, after it has been carried out. */
export function holdAnswer(site) {
  const [arrival, exit] = [deferred(), deferred()];
  site.answer = async (apply) => {
    site.answer = (apply) => apply();
    const response = await apply();
    arrival.resolve();
    await exit.promise;
    return response;
  };
  return { arrived: arrival.promise, release: exit.resolve };
}
