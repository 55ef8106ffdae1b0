// What the tests of the Redis and PostgreSQL backplanes share.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "../hub/listen.js";

const host = "127.0.0.1";

/**
 * A link to the server on `port` that can be cut, or hold back all that passes. It counts the `bytes`
 * that pass, and the most that one side sent with no word from the other, its `longestTurn`.
 */
export async function startLink(port) {
  const sockets = new Set();
  const link = { open: true, target: port, bytes: 0, longestTurn: 0 };
  const server = createServer((near) => {
    if (!link.open) return near.destroy();
    const far = connect(link.target, host);
    let turn = {};
    for (const [from, to] of [[near, far], [far, near]]) {
      sockets.add(from.setNoDelay());
      from.on("error", () => {}).on("data", (bytes) => {
        if (turn.from !== from) turn = { from, bytes: 0 };
        link.bytes += bytes.length;
        link.longestTurn = Math.max(link.longestTurn, turn.bytes += bytes.length);
        to.write(bytes);
      });
      from.on("close", () => (sockets.delete(from), to.destroy()));
    }
  }).listen(0, host);
  await once(server, "listening");
  return Object.assign(link, {
    port: server.address().port,
    freeze: () => sockets.forEach((socket) => socket.pause()),
    thaw: () => sockets.forEach((socket) => socket.resume()),
    cut() {
      link.open = false;
      sockets.forEach((socket) => socket.destroy());
    },
    mend: () => link.open = true,
    close: () => (link.cut(), server.close()),
  });
}

/** A stream that has had its verdict, with the `cursor` that this gave. */
export async function joined(hub, cursor, subscription) {
  const stream = join(hub, cursor, subscription);
  stream.cursor = (await stream.verdict()).id;
  return stream;
}

/** The next reset that gives a cursor. A slow machine may bring one that does not, before it. */
export async function recovery(stream) {
  for (;;) {
    const reset = await stream.next("reset");
    if (reset.id) return reset;
  }
}

/** A load balancer: it prefers one server, and moves on to the next if that cannot be reached. */
export function balancer(ports, first) {
  return async (request) => {
    const { method, headers, signal } = request;
    const body = method === "GET" ? undefined : await request.text();
    for (let tries = 1;; tries++) {
      const url = new URL(request.url);
      url.port = ports[(first + tries - 1) % ports.length];
      try {
        return await fetch(url, { method, headers, signal, body });
      } catch (error) {
        if (tries === ports.length) throw error;
      }
    }
  };
}
