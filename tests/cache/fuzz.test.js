import assert from "node:assert/strict";
import { test } from "node:test";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { createClient, dehydrate, hydrate } from "../../mod.ts";
import { empty } from "../support/answers.js";
import { FRESH, get, json } from "../support/api.js";
import { memoryStorage } from "../support/storage.js";
import { rawStream } from "../support/stream.js";
import { deferred } from "../support/until.js";

const SEEDED = { seed: 9110, numRuns: 120 };
const PATIENT = { timeout: 60_000 };

function clientOf(answer, storage = false) {
  const fetch = (request) => Promise.resolve(answer(request));
  return createClient({ baseUrl: "http://api.test", storage, retry: 0, fetch });
}

/** Reads `path` in every way. Each must end well, whatever is held. */
async function readEveryWay(client, path) {
  client.peek(path);
  await (await client.request(path)).arrayBuffer();
  await client.invalidate([path]);
  let stop;
  await new Promise((resolve, reject) => {
    stop = client.fetch(path).json().observe((value) => value === "network" && resolve(), reject);
  });
  stop();
  dehydrate(client);
}

/** Replaces one value inside a JSON text, or removes it. */
const damage = fc.tuple(
  fc.nat(),
  fc.oneof(
    fc.constantFrom(
      undefined,
      null,
      -1,
      1e308,
      0.5,
      99,
      204,
      304,
      600,
      true,
      "",
      "\n",
      "€",
      "*",
      "http://[",
    ),
    fc.constantFrom([], {}, [null], [[]], [["a b", "\0"]], [[1, 2]], { toString: 1, length: 1e9 }),
    fc.jsonValue({ maxDepth: 2 }),
  ),
).map(([choice, value]) =>
  Object.assign((text) => {
    const top = { root: JSON.parse(text) };
    const places = (parent) =>
      Object.entries(parent).flatMap(([key, child]) => [
        [parent, key],
        ...child && typeof child === "object" ? places(child) : [],
      ]);
    const all = places(top);
    const [parent, key] = all[choice % all.length];
    parent[key] = value;
    return JSON.stringify(top.root) ?? "";
  }, { [fc.toStringMethod]: () => `place ${choice} becomes ${fc.stringify(value)}` })
);

const SAMPLE = JSON.parse(
  readFileSync(new URL("../storage/format_1.json", import.meta.url), "utf8"),
);

/** The header of a record of format 1 that is intact: its version, and FNV-1a of its bytes. */
function seal(text) {
  const step = (hash, byte) => Math.imul(hash ^ byte, 0x1000193);
  return `1 ${new TextEncoder().encode(text).reduce(step, 0x811c9dc5) >>> 0}`;
}

/** Opens the sample, in which `change` has rewritten the first line of the record at `url`. */
async function openChanged(url, change) {
  const storage = memoryStorage();
  const cache = await storage.open("freshet:default");
  for (const record of SAMPLE) {
    const [fields, body] = record.text.split("\n");
    const text = `${record.url === url ? change(fields) : fields}\n${body}`;
    const request = new Request(record.url, { headers: record.requestHeaders });
    await cache.put(request, new Response(text, { headers: { freshet: seal(text) } }));
  }
  const connected = deferred();
  const client = clientOf((request) => {
    if (!request.url.endsWith("/events")) return json("network");
    connected.resolve();
    return rawStream(request).response;
  }, storage);
  try {
    await client.connect("/events");
    await readEveryWay(client, "/fresh");
    await connected.promise;
  } finally {
    await client.close();
  }
}

const RECORDS = { entry: SAMPLE[0].url, journal: "https://freshet.invalid/" };

test("the seal of these tests is that of format 1", () => {
  assert.deepEqual(
    SAMPLE.map(({ text }) => seal(text)),
    SAMPLE.map(({ headers }) => headers.freshet),
  );
});

for (const [name, url] of Object.entries(RECORDS)) {
  test(
    `a stored ${name} with a good checksum and any wrong field fails no read`,
    PATIENT,
    () =>
      fc.assert(fc.asyncProperty(damage, (change) => openChanged(url, change)), {
        ...SEEDED,
        timeout: 10_000,
        endOnFailure: true,
      }),
  );
}

test("stored bytes that are cut or changed are a miss", PATIENT, () =>
  fc.assert(
    fc.asyncProperty(fc.nat(), fc.integer({ min: 0, max: 255 }), async (place, mask) => {
      const storage = memoryStorage();
      const first = clientOf(() => json("stored", FRESH), storage);
      await get(first, "/a");
      await first.close();
      const record = storage.records().find(({ url }) => url.includes("api.test"));
      const index = place % record.bytes.length;
      if (mask) record.bytes[index] ^= mask;
      else record.bytes = record.bytes.slice(0, index);
      const client = clientOf(() => json("network"), storage);
      assert.equal(await get(client, "/a"), "network");
      await client.close();
    }),
    { ...SEEDED, numRuns: 50 },
  ));

async function hydrationText() {
  const server = clientOf(({ url }) =>
    url.endsWith("/a")
      ? json("hydrated", { "cache-tags": "a" })
      : new Response(new Uint8Array([255]))
  );
  await server.preload(["/a", "/bytes"]);
  return dehydrate(server);
}

/** Whether `text` was taken. If it is refused, that is said clearly and nothing changes. */
async function hydrateAndRead(text) {
  const client = clientOf(() => json("network"));
  let isTaken = true;
  try {
    hydrate(client, text);
  } catch (error) {
    isTaken = false;
    assert.ok(error instanceof TypeError);
    assert.match(error.message, /^Cannot hydrate[^]{0,400}$/);
    assert.equal(client.peek("/a"), undefined);
  }
  await readEveryWay(client, "/a");
  await (await client.request("/bytes", { cache: "force-cache" })).arrayBuffer();
  await client.close();
  return isTaken;
}

test(
  "hydration text with any wrong field is refused whole, or fails no read",
  PATIENT,
  async () => {
    const text = await hydrationText();
    assert.ok(await hydrateAndRead(text));
    const cut = fc.nat(text.length).map((length) => () => text.slice(0, length));
    await fc.assert(
      fc.asyncProperty(
        fc.oneof({ arbitrary: damage, weight: 9 }, { arbitrary: cut, weight: 1 }),
        async (change) => {
          await hydrateAndRead(change(text));
        },
      ),
      { ...SEEDED, numRuns: 300, timeout: 10_000, endOnFailure: true },
    );
  },
);

test("a date in any of its three forms is read as the time that it names", PATIENT, () => {
  const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
  const forms = (time) => {
    const fixed = new Date(time).toUTCString();
    const [name, day, month, year, clock] = fixed.replace(",", "").split(" ");
    return [
      fixed,
      `${DAYS[new Date(time).getUTCDay()]}, ${day}-${month}-${year.slice(2)} ${clock} GMT`,
      `${name} ${month} ${day.replace(/^0/, " ")} ${clock} ${year}`,
    ];
  };
  const form = fc.integer({ min: 0, max: 2 });
  const future = fc.integer({ min: 86_400, max: 45 * 365 * 86_400 });
  return fc.assert(
    fc.asyncProperty(future, form, form, fc.boolean(), async (ahead, one, other, isFresh) => {
      // The response is ten minutes old, and lives a minute more or less than that.
      const date = Date.now() + ahead * 1000;
      const expires = forms(date + (isFresh ? 660_000 : 540_000))[other];
      let n = 0;
      const client = clientOf(() => json(++n, { date: forms(date)[one], expires, age: "600" }));
      await get(client, "/a");
      assert.equal(await get(client, "/a"), isFresh ? 1 : 2);
    }),
    SEEDED,
  );
});

// Work that grows with the square of this takes minutes, and so ends in the test's timeout.
const LENGTH = 400_000;
const LINEAR = { timeout: 30_000 };
const long = (unit, start = "", end = "") => start + unit.repeat(LENGTH / unit.length) + end;
const numbered = (item) => Array.from({ length: LENGTH / 8 }, (_, index) => item(index));

const SPACES = `a,${long("\t ", "a", "b,")}${long(" ")}c`;
const DIGITS = long("0", "", "x");
const QUOTES = [long('\\"', '"'), long('a="')];
const DIRECTIVES = [SPACES, ...QUOTES, `max-age=${DIGITS}`];

/** For each kind of field, its names and the values that would make its parser go back and forth. */
const HOSTILE = {
  dates: [["date", "expires", "age", "retry-after"], [
    SPACES,
    DIGITS,
    long(":00 ", "Thu, 18 Aug 2050 02:01", "x"),
  ]],
  directives: [["cache-control"], DIRECTIVES],
  "tag lists": [["cache-tags", "surrogate-key", "cache-groups", "cache-group-invalidation"], [
    SPACES,
    long(","),
    long("%\xe9"),
    ...QUOTES,
  ]],
  "other fields": [["vary", "connection", "content-type", "etag"], [
    SPACES,
    long(";a=", "application/json"),
  ]],
};

for (const [kind, [names, values]] of Object.entries(HOSTILE)) {
  test(`${kind} are read in linear time`, LINEAR, async () => {
    for (const value of values) {
      const headers = Object.fromEntries(names.map((name) => [name, value]));
      const client = clientOf(({ url }) =>
        url.endsWith("/a") ? json(1, headers) : empty(503, headers)
      );
      assert.equal(await get(client, "/a"), 1);
      client.peek("/a");
      if (kind === "dates") assert.equal((await client.request("/busy")).status, 503);
      if (kind === "tag lists") assert.ok((await client.mutate("/a")).ok);
      await client.close();
      // The timeout can only strike between two turns.
      await sleep();
    }
  });
}

test("a request's directives and range are read in linear time", LINEAR, async () => {
  const client = clientOf(() => json(1, FRESH));
  for (const value of [...DIRECTIVES, DIGITS]) {
    await get(client, "/a");
    assert.equal(await get(client, "/a", { headers: { "cache-control": value } }), 1);
    assert.ok((await client.request("/a", { headers: { range: `bytes=${value}` } })).ok);
    await sleep();
  }
});

test("many distinct tags, in a header, a call or an event, take linear time", LINEAR, async () => {
  const tags = numbered((index) => `t${index}`);
  let stream;
  const client = clientOf((request) => {
    if (!request.url.endsWith("/events")) return json(1, { "cache-tags": tags.join() });
    return (stream = rawStream(request)).response;
  }, memoryStorage());
  assert.equal(await get(client, "/a"), 1);
  await client.invalidate(tags);
  const connection = await client.connect("/events");
  await new Promise((resolve) => connection.onStateChange(resolve));
  const heard = new Promise((resolve) => connection.on("end", resolve));
  for (
    const data of [tags.join(), JSON.stringify(tags), long("["), long(" ", "a", "b"), long("*a")]
  ) {
    stream.send(`event: invalidate\ndata: ${data}\n\n`);
  }
  stream.send("event: end\ndata: heard\n\n");
  assert.equal(await heard, "heard");
  await client.close();
  await sleep();
});

test("large and deep stored records are read in linear time", LINEAR, async () => {
  const withFields = (more) => (text) => JSON.stringify({ ...JSON.parse(text), ...more });
  const marks = numbered((index) => [`t${index}${index % 2 ? "*" : ""}`, 1893456000000003 + index]);
  await openChanged(RECORDS.journal, withFields({ marks }));
  await openChanged(RECORDS.entry, withFields({ tags: numbered((index) => `t${index}`) }));
  for (const url of Object.values(RECORDS)) await openChanged(url, () => long("[") + long("]"));
  await sleep();
});

test("large and deep hydration text is read in linear time", LINEAR, async () => {
  const state = JSON.parse(await hydrationText());
  const [entry, bytes] = state.entries;
  const entries = [
    { ...entry, url: long("/", "/a"), text: long("\\") },
    { ...bytes, base64: long("AAAA") },
    ...Array.from({ length: 2000 }, (_, index) => ({ ...entry, url: `/${index}` })),
  ];
  assert.ok(await hydrateAndRead(JSON.stringify({ ...state, entries })));
  assert.ok(!await hydrateAndRead(long("[") + long("]")));
  await sleep();
});
