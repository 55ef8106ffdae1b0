// WebSockets on the runtime's own server: Deno's, Bun's, or `ws` on Node.
import { createServer } from "node:http";
import { WebSocket as NodeWebSocket, WebSocketServer } from "ws";
import { serve } from "../support/serve.js";
import { read } from "./listen.js";

/** Node 20 has no WebSocket of its own. */
export const WebSocket = globalThis.WebSocket ?? NodeWebSocket;

/**
 * Listens on loopback, and gives each upgrade to `accept(socket, url)`. Bun's sockets have no listeners,
 * so there `leave(socket)` hears of each that closes. `withWs` uses `ws` on any runtime.
 */
export async function serveSockets({ accept, leave, withWs }) {
  if (globalThis.Deno && !withWs) {
    const sockets = [];
    const server = await serve((request) => {
      const { url } = request;
      const { socket, response } = Deno.upgradeWebSocket(request);
      sockets.push(socket);
      accept(socket, url);
      return response;
    });
    return address(server.port, () => {
      for (const socket of sockets) socket.close();
      return server.close();
    });
  }
  if (globalThis.Bun && !withWs) {
    const server = Bun.serve({
      hostname: "127.0.0.1",
      port: 0,
      fetch: (request, server) => void server.upgrade(request, { data: request.url }),
      websocket: {
        maxPayloadLength: 1024,
        open: (socket) => accept(socket, socket.data),
        message() {},
        close: (socket) => leave?.(socket),
      },
    });
    return address(server.port, () => void server.stop(true));
  }
  const server = createServer();
  const sockets = new WebSocketServer({ server, maxPayload: 1024 });
  sockets.on("connection", (socket, req) => accept(socket, req.url));
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return address(server.address().port, () => {
    for (const socket of sockets.clients) socket.terminate();
    server.closeAllConnections();
    return new Promise((resolve) => server.close(resolve));
  });
}

function address(port, close) {
  return { socketUrl: `ws://127.0.0.1:${port}`, port, close };
}

/** Reads a socket as `listen` reads a response. It also keeps the `frames` and the close `code`. */
export function listenToSocket(t, url, options) {
  const socket = options ? new NodeWebSocket(url, options) : new WebSocket(url);
  t.after(() => socket.close());
  const frames = [];
  const body = new ReadableStream({
    start(controller) {
      socket.onmessage = ({ data }) => {
        frames.push(data);
        controller.enqueue(new TextEncoder().encode(data));
      };
      socket.onerror = ({ message }) => stream.refusal = message;
      socket.onclose = ({ code }) => {
        stream.code = code;
        controller.close();
      };
    },
  });
  const stream = Object.assign(read({ body }, () => socket.close()), { socket, frames });
  return stream;
}
