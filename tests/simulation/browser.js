import { ORIGIN } from "./backend.js";

/**
 * Makes clients take themselves for tabs of a browser, with its events, channels and perhaps locks.
 * What a client sets up belongs to the page that `browser.page` names at the time.
 */
export function installBrowser(world, hasLocks) {
  const browser = { page: undefined };
  const channels = new Set();
  const latency = world.pick([2, 50]);

  class Channel {
    page = browser.page;
    later = world.queue(latency);

    constructor(name) {
      this.name = name;
      channels.add(this);
    }

    postMessage(message) {
      if (!channels.has(this)) throw new DOMException("The channel is closed", "InvalidStateError");
      if (this.page.isDead) return;
      const text = JSON.stringify(message);
      for (const other of channels) {
        if (other === this || other.name !== this.name) continue;
        other.later(() => {
          if (!channels.has(other) || other.page.isDead || other.page.isFrozen) return;
          if (message?.claim === undefined) world.note(other.page.name, `hears ${text}`);
          other.onmessage({ data: structuredClone(message) });
        });
      }
    }

    close() {
      channels.delete(this);
    }
  }

  world.replace(globalThis, "origin", ORIGIN);
  world.replace(globalThis, "BroadcastChannel", Channel);
  world.replace(globalThis, "navigator", { locks: hasLocks ? lockManager() : undefined });
  const removed = new WeakSet();
  world.replace(globalThis, "addEventListener", (type, listener) => {
    browser.page.listeners.push((fired) => fired === type && !removed.has(listener) && listener());
  });
  world.replace(globalThis, "removeEventListener", (_, listener) => removed.add(listener));
  return browser;
}

function lockManager() {
  const turns = new Map();
  return {
    request(name, options, task = options) {
      const turn = (turns.get(name) ?? Promise.resolve()).then(() => {
        options.signal?.throwIfAborted();
        return task();
      });
      turns.set(name, turn.catch(() => {}));
      return turn;
    },
  };
}
