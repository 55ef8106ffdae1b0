import { ORIGIN } from "./backend.js";
import { LockManager } from "./locks.js";

/**
 * Makes clients take themselves for tabs of a browser, with its events, channels and perhaps locks.
 * What a client sets up belongs to the page that `browser.page` names: the world's actor.
 */
export function installBrowser(world, hasLocks) {
  const browser = {
    locks: hasLocks ? new LockManager(world) : undefined,
    get page() {
      return world.actor;
    },
    set page(page) {
      world.actor = page;
    },
  };
  const channels = new Set();
  const latency = world.pick([2, 50]);

  class Channel {
    page = browser.page;
    later = world.queue(latency, this.page);

    constructor(name) {
      this.name = name;
      channels.add(this);
    }

    postMessage(message) {
      if (!channels.has(this)) throw new DOMException("The channel is closed", "InvalidStateError");
      if (this.page.isDead) return;
      for (const other of channels) {
        if (other === this || other.name !== this.name) continue;
        if (other.page.missesMessages) continue;
        const data = structuredClone(message);
        other.later(() => {
          if (!channels.has(other) || other.page.isDead) return;
          if (data?.claim === undefined) world.note(other.page.name, () => `hears ${brief(data)}`);
          other.onmessage({ data });
        });
      }
    }

    close() {
      channels.delete(this);
    }
  }

  world.replace(globalThis, "origin", ORIGIN);
  world.replace(globalThis, "BroadcastChannel", Channel);
  world.replace(globalThis, "navigator", { locks: browser.locks });
  const removed = new WeakSet();
  world.replace(globalThis, "addEventListener", (type, listener) => {
    browser.page?.listeners.push((fired) =>
      fired === type && !removed.has(listener) && listener({ type })
    );
  });
  world.replace(globalThis, "removeEventListener", (_, listener) => removed.add(listener));
  return browser;
}

/** A message without the long parts of the outbox's. */
function brief(message) {
  const long = ["attachments", "answer", "headers", "generation", "keys", "options"];
  return JSON.stringify(message, (name, value) => long.includes(name) ? undefined : value);
}
