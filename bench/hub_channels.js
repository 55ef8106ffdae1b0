// How the hub's own work grows with its users. Streams are read in this process, with no sockets,
// whose cost would hide the hub's.
import { CacheHub } from "../server.ts";
import { MIXES } from "../tests/hub/mixes.js";
import { duration, median, round, table } from "./measure.js";

const SIZES = [1000, 10_000];
const ROUNDS = 11;

/** Opens a stream, and resolves with its reader once the greeting and the verdict have come. */
async function connect(hub, subscription) {
  const reader = hub.respond(new Request("http://127.0.0.1/"), subscription).body.getReader();
  await reader.read();
  await reader.read();
  return reader;
}

/** A hub with `size` users. `send` gives each its event in one turn, and waits until all have it. */
async function populate(mix, size) {
  const hub = new CacheHub({ heartbeat: 0 });
  const users = [];
  for (let n = 0; n < size; n++) {
    const [subscription, ...change] = mix(n);
    users.push({ change, reader: await connect(hub, subscription) });
  }
  function send() {
    for (const { change } of users) hub.invalidate(...change);
    return Promise.all(users.map(({ reader }) => reader.read()));
  }
  return { hub, send, size, samples: [] };
}

/** The same with no hub: each user's event is encoded and put in its stream. */
function bareLoop(size) {
  const encoder = new TextEncoder();
  const streams = new Map();
  const readers = Array.from(
    { length: size },
    (_, n) => new ReadableStream({ start: (to) => void streams.set(n, to) }).getReader(),
  );
  function send() {
    for (const [n, stream] of streams) {
      stream.enqueue(encoder.encode(`event: invalidate\nid: ${n}\ndata: ["inbox"]\n\n`));
    }
    return Promise.all(readers.map((reader) => reader.read()));
  }
  return { send, size, samples: [] };
}

async function time(task) {
  const started = performance.now();
  await task();
  return (performance.now() - started) * 1000;
}

const growth = [];
for (const [name, mix] of [...Object.entries(MIXES), ["a bare loop, for comparison"]]) {
  const sites = [];
  for (const size of SIZES) sites.push(mix ? await populate(mix, size) : bareLoop(size));
  for (let turn = -3; turn < ROUNDS; turn++) {
    for (const { send, size, samples } of sites) {
      // Each sample sends as many events, so that both sizes pay for their garbage alike.
      const repeats = SIZES.at(-1) / size;
      const spent = await time(async () => {
        for (let n = 0; n < repeats; n++) await send();
      });
      if (turn >= 0) samples.push(spent / repeats);
    }
  }
  const [small, large] = sites.map(({ samples }) => median(samples));
  growth.push({
    Users: name,
    "1,000": duration(small),
    "10,000": duration(large),
    Ratio: round(large / small),
  });
  for (const { hub } of sites) await hub?.close();
}
table("Hub: one event for each user, in one turn", growth);

/** Microseconds for each of 10,000 clients that connect with no cursor, after `count` changes. */
async function firstVisits(count) {
  const hub = new CacheHub({ heartbeat: 0 });
  for (let n = 0; n < count; n++) await hub.invalidate([`issue:${n}`]);
  const spent = await time(async () => {
    for (let n = 0; n < 10_000; n++) await connect(hub, { channels: [`user:${n}`] });
  });
  await hub.close();
  return spent / 10_000;
}

const [empty, full] = [[], []];
for (let turn = 0; turn < 3; turn++) {
  empty.push(await firstVisits(0));
  full.push(await firstVisits(200));
}
table("Hub: a first connection, among 10,000 at once", [{
  "No recent tags": duration(median(empty)),
  "200 recent tags": duration(median(full)),
  Ratio: round(median(full) / median(empty)),
}]);
