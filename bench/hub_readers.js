// Starts bench/hub_server.js, and reads its streams over real sockets on loopback.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { root, tool } from "../tests/support/packaging.js";
import { duration, median, round } from "./measure.js";

export const RUNTIMES = {
  Deno: [
    tool("deno"),
    "run",
    "-A",
    "--node-modules-dir=manual",
    "--unstable-no-legacy-abort",
    "--v8-flags=--expose-gc",
  ],
  Bun: [tool("bun")],
  Node: ["node", "--import=tsx", "--expose-gc", "--max-old-space-size=4096"],
};
const TILDE = 0x7e;
/** No server lives longer, and this process fails when one dies. */
const LIMIT_MS = 300_000;
/** Fewer than the ports that Linux gives one address to connect from. */
const SOCKETS_PER_ADDRESS = 25_000;
const STREAMS_PER_SESSION = 100;

export async function withServer(runtime, args, use) {
  const [program, ...flags] = RUNTIMES[runtime];
  const child = spawn(program, [...flags, "bench/hub_server.js", ...args], {
    cwd: root,
    stdio: ["pipe", "pipe", "inherit"],
    timeout: LIMIT_MS,
  });
  const exited = once(child, "exit");
  const sockets = [];
  try {
    return await Promise.race([
      once(child.stdout, "data").then(([port]) => use(remote(Number(String(port)), sockets))),
      exited.then(() => Promise.reject(new Error(`The server on ${runtime} ended early`))),
    ]);
  } finally {
    child.kill("SIGKILL");
    await exited;
    for (const socket of sockets) socket.destroy();
  }
}

function remote(port, sockets) {
  const ask = async (path) => (await fetch(`http://127.0.0.1:${port}/${path}`)).json();
  let arrived, failed;
  function overHttp1(path) {
    const address = Math.floor(sockets.length / SOCKETS_PER_ADDRESS);
    const localAddress = address ? `127.0.0.${address + 1}` : undefined;
    const socket = connect({ port, host: "127.0.0.1", localAddress });
    socket.write(`GET ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n`);
    return socket;
  }
  let session, http2Port;
  function overHttp2(path) {
    if (sockets.length % STREAMS_PER_SESSION === 0) {
      session = connectHttp2(`http://127.0.0.1:${http2Port}`).on("error", () => {});
    }
    return session.request({ ":path": path });
  }
  const open = (rival) =>
    new Promise((resolve, reject) => {
      const socket = (http2Port ? overHttp2 : overHttp1)(`/${rival}`).on("error", reject);
      socket.on("close", () => failed?.(new Error(`A stream of ${rival} was cut`)));
      sockets.push(socket);
      // An event from before a hub has reached Redis is covered by its reset, and never arrives.
      const greeting = rival === "redis" ? "event: reset" : "";
      const greet = (bytes) => bytes.includes(greeting) && resolve(socket.off("data", greet));
      socket.on("data", greet).on("data", (bytes) => bytes.includes(TILDE) && arrived());
    });
  return {
    ask,
    /** Makes the readers share sockets, as they would behind a proxy that speaks HTTP/2. */
    useHttp2: async () => http2Port = await ask("http2"),
    async join(rival, count) {
      for (let left = count; left > 0; left -= 250) {
        await Promise.all(Array.from({ length: Math.min(left, 250) }, () => open(rival)));
      }
    },
    /** Microseconds from asking for `events` to their arrival at each of `count` readers, in order. */
    async send(rival, events, count) {
      const delays = [];
      const all = new Promise((resolve, reject) => {
        failed = reject;
        arrived = () => delays.push((performance.now() - started) * 1000) === count && resolve();
      });
      const started = performance.now();
      await Promise.all([all, ask(`${rival}?send=${events}`)]);
      return delays;
    },
  };
}

/** Memory for each of `readers`, and the times in which one event reaches them. */
export async function hold(server, rival, readers) {
  await server.join(rival, 1);
  const before = await server.ask("usage?memory");
  await server.join(rival, readers - 1);
  const after = await server.ask("usage?memory");
  let delays = [];
  for (let turn = -2; turn < 10; turn++) {
    const sent = await server.send(rival, 1, readers);
    if (turn >= 0) delays = delays.concat(sent);
  }
  delays.sort((a, b) => a - b);
  const each = (key) => `${round((after[key] - before[key]) / readers / 1000)} kB`;
  return {
    "RSS each": each("rss"),
    "Heap each": each("heapUsed"),
    p50: duration(median(delays)),
    p99: duration(delays[Math.floor(delays.length * 0.99)]),
  };
}
