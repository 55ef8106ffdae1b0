// The two ways in which a client reaches a hub, for tests that must hold over both.
import { json, realApi } from "../support/api.js";
import { serveSockets, WebSocket } from "../hub/sockets.js";

export function useWebSocket(t, replacement) {
  const original = globalThis.WebSocket;
  globalThis.WebSocket = replacement;
  t.after(() => globalThis.WebSocket = original);
}

/** One end of a socket with no network under it, which a fake clock could not keep in step with. */
class End extends EventTarget {
  readyState = 1;

  emit(type, members) {
    const event = Object.assign(new Event(type), members);
    queueMicrotask(() => {
      this[`on${type}`]?.(event);
      this.dispatchEvent(event);
    });
  }

  send(data) {
    this.peer.emit("message", { data });
  }

  close(code = 1005) {
    if (this.readyState === 3) return;
    for (const end of [this, this.peer]) {
      end.readyState = 3;
      end.emit("close", { code });
    }
  }
}

/**
 * For each transport: `inProcess(t, site)` and `onLoopback(t, site, handler)` lead it to `site.hub`
 * with `site.subscription`, unless `site.isDown`. Each gives `endpoint(path)` for `connect`. In
 * process, the test's own API answers SSE, with `respond`.
 */
export const TRANSPORTS = {
  SSE: {
    inProcess: () => (path) => path,
    async onLoopback(t, site, handler) {
      const api = await realApi(
        t,
        (request) => request.url.endsWith("/events") ? respond(site, request) : handler(request),
      );
      return { api, endpoint: (path) => path };
    },
  },

  WebSocket: {
    inProcess(t, site) {
      class Socket extends End {
        constructor(url) {
          super();
          this.peer = Object.assign(new End(), { peer: this });
          if (site.isDown) {
            this.emit("error");
            this.close(1006);
            return;
          }
          this.emit("open");
          site.hub.accept(this.peer, { ...site.subscription, url: String(url) });
        }
      }
      useWebSocket(t, Socket);
      return (path) => `ws://api.test${path}`;
    },
    async onLoopback(t, site, handler) {
      useWebSocket(t, WebSocket);
      const api = await realApi(t, handler);
      const server = await serveSockets({
        accept: (socket, url) => site.hub.accept(socket, { ...site.subscription, url }),
        leave: (socket) => site.hub.removeConnection(socket),
      });
      t.after(server.close);
      return { api, endpoint: (path) => server.socketUrl + path };
    },
  },
};

export function respond(site, request) {
  return site.isDown ? json("down", {}, 502) : site.hub.respond(request, site.subscription);
}
