import { NOBODY } from "./world.js";

/**
 * As much of IndexedDB as the outbox uses, on the world's clock. A transaction takes effect in one
 * task, and its page hears of that later.
 */
export class Databases {
  #world;
  #operate;
  /** By name, then by store, and then by key. */
  #databases = new Map();

  /** `operate(page, name, method, effect)` runs `effect` as storage would: late, or not at all. */
  constructor(world, operate) {
    this.#world = world;
    this.#operate = operate;
  }

  /** The `indexedDB` of `page`. */
  factoryOf(page) {
    return {
      open: (name) => {
        const request = {};
        Promise.resolve()
          .then(() => this.#operate(page, name, "open", () => this.#open(page, name, request)))
          .then(() => request.onsuccess(), (error) => fail(request, error));
        return request;
      },
    };
  }

  #open(page, name, request) {
    const stores = this.#databases.get(name) ?? new Map();
    request.result = {
      objectStoreNames: stores.keys(),
      createObjectStore: (store) => stores.set(store, new Map()),
      transaction: (_, mode) => this.#transaction(page, name, stores, mode),
      close() {},
    };
    if (this.#databases.has(name)) return;
    request.transaction = {
      abort() {
        throw new DOMException("The upgrade was aborted", "AbortError");
      },
    };
    request.onupgradeneeded();
    this.#databases.set(name, stores);
  }

  #transaction(page, name, stores, mode) {
    const world = this.#world;
    const waiting = [];
    let draft;
    let isOver = false;
    const run = ([request, storeName, action]) =>
      queueMicrotask(() => {
        if (isOver) return;
        request.result = structuredClone(action(draft.get(storeName)));
        request.onsuccess?.();
      });
    const abort = (error) => {
      if (isOver) return;
      isOver = true;
      transaction.error = error;
      const reason = error ?? new DOMException("The transaction was aborted", "AbortError");
      for (const [request] of waiting) fail(request, reason);
      transaction.onabort();
    };
    const transaction = {
      abort: () => abort(null),
      objectStore(storeName) {
        const ask = (action) => {
          const job = [{}, storeName, action];
          waiting.push(job);
          if (draft) run(job);
          return job[0];
        };
        return {
          get: (key) => ask((store) => store.get(key)),
          getAll: () => ask((store) => [...store.values()]),
          put: (value, key) => ask((store) => void store.set(key, structuredClone(value))),
          delete: (key) => ask((store) => void store.delete(key)),
          clear: () => ask((store) => store.clear()),
        };
      },
    };
    const commit = () => {
      if (isOver) return;
      isOver = true;
      // A page that dies now has its transaction rolled back.
      if (page.isDead) return;
      if (mode === "readwrite") { for (const entry of draft) stores.set(...entry); }
      world.after(world.lag(20) - 1, () => page.isDead || transaction.oncomplete(), page);
    };
    this.#operate(page, name, mode === "readwrite" ? "change" : "look", () => {
      draft = new Map([...stores].map(([storeName, store]) => [storeName, new Map(store)]));
      waiting.forEach(run);
      // A page that freezes now must not commit its draft later, over the changes of others.
      world.next(commit, NOBODY);
    }).catch(abort);
    return transaction;
  }
}

function fail(request, error) {
  request.error = error;
  request.onerror?.({ preventDefault() {} });
}
