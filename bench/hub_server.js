// The server that bench/hub.js measures. `/RIVAL` is a stream, and `/RIVAL?send=N` sends N events
// to its readers in one turn. Deno and Bun use their own servers, and Node uses node:http.
import { once } from "node:events";
import { createServer as createHttp2Server } from "node:http2";
import process from "node:process";
import { createChannel, createEventBuffer, createResponse, createSession } from "better-sse";
import { CacheHub, redisBackplane } from "../server.ts";
import { serve, serveNode } from "../tests/support/serve.js";

const HEADERS = { "content-type": "text/event-stream", "cache-control": "no-cache" };

function freshet(options) {
  const hub = new CacheHub(options);
  return {
    respond: (request) => hub.respond(request),
    attach: (req, res) => hub.attach(req, res),
    send: (lists) => lists.forEach((tags) => hub.invalidate(tags)),
  };
}

/** The floor: each event is encoded once and written to every stream, with no check of any kind. */
function bare() {
  const writers = [];
  const encoder = new TextEncoder();
  const greeting = encoder.encode("data: hello\n\n");
  const add = (write) => (writers.push(write), write(greeting));
  let id = 0;
  return {
    respond() {
      const body = new ReadableStream({ start: (to) => void add((bytes) => to.enqueue(bytes)) });
      return new Response(body, { headers: HEADERS });
    },
    attach(_, res) {
      res.writeHead(200, HEADERS);
      add((bytes) => res.write(bytes));
    },
    send(lists) {
      for (const tags of lists) {
        const bytes = encoder.encode(
          `event: invalidate\nid: ${++id}\ndata: ${JSON.stringify(tags)}\n\n`,
        );
        for (const write of writers) write(bytes);
      }
    },
  };
}

function betterSse() {
  const channel = createChannel();
  const options = { keepAlive: null };
  return {
    channel,
    respond: (request) => createResponse(request, options, (session) => channel.register(session)),
    attach: async (req, res) => channel.register(await createSession(req, res, options)),
    send: (lists) => lists.forEach((tags) => channel.broadcast(tags, "invalidate")),
  };
}

// In a race, heartbeats are off on all sides, since they would land in another rival's turn.
const rivals = {
  freshet: freshet({ heartbeat: 0 }),
  bare: bare(),
  better: betterSse(),
  defaults: freshet(),
};
// For an application that has its events at hand together, and gathers them itself.
rivals.batched = {
  send(lists) {
    const buffer = createEventBuffer();
    for (const tags of lists) buffer.push(tags, "invalidate");
    for (const session of rivals.better.channel.activeSessions) session.batch(buffer);
  },
};
const [redisUrl] = process.argv.slice(2);
if (redisUrl) {
  const { createClient } = await import("redis");
  rivals.redis = freshet({ backplane: redisBackplane(createClient({ url: redisUrl })) });
}

async function usage(collect) {
  for (let n = 0; collect && n < 3; n++) {
    globalThis.Bun ? Bun.gc(true) : globalThis.gc();
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  const { user, system } = process.cpuUsage();
  return { cpu: user + system, ...collect && process.memoryUsage() };
}

async function listenOnHttp2() {
  const server = createHttp2Server(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  return server.address().port;
}

/** The rival whose stream is asked for, or else the answer to a command. */
function route(url) {
  const { pathname, searchParams } = new URL(url, "http://127.0.0.1");
  if (pathname === "/usage") return { answer: usage(searchParams.has("memory")) };
  if (pathname === "/http2") return { answer: listenOnHttp2() };
  const rival = rivals[pathname.slice(1)];
  const length = Number(searchParams.get("send"));
  if (!length) return { rival };
  // Readers watch for the tilde, which only the last event has.
  rival.send(
    Array.from({ length }, (_, n) => [`issue:${n}`, n + 1 < length ? "issues" : "issue~"]),
  );
  return { answer: {} };
}

async function handle(request) {
  const { rival, answer } = route(request.url);
  return rival ? rival.respond(request) : Response.json(await answer);
}

async function listener(req, res) {
  const { rival, answer } = route(req.url);
  if (rival) rival.attach(req, res);
  else res.end(JSON.stringify(await answer));
}

// Bun would cut the idle streams of one rival while another has its turn.
const { port } = globalThis.Bun
  ? Bun.serve({ hostname: "127.0.0.1", port: 0, idleTimeout: 0, fetch: handle })
  : await (globalThis.Deno ? serve(handle) : serveNode(listener));
console.log(String(port));
process.stdin.on("end", () => process.exit()).resume();
