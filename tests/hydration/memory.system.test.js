import assert from "node:assert/strict";
import { test } from "node:test";
import process from "node:process";
import { setImmediate } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { createClient, dehydrate, hydrate } from "../../mod.ts";

setFlagsFromString("--expose-gc");
const collect = runInNewContext("gc");
const MIB = 2 ** 20;
const options = { baseUrl: "http://api.test", storage: false };

async function used() {
  for (let round = 0; round < 4; round++) {
    collect();
    await setImmediate();
  }
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const READS = { plain: undefined, "with headers": { headers: { "accept-language": "de" } } };

for (const [name, init] of Object.entries(READS)) {
  test(`hydrating 100 pages of reads, ${name}, stays within memoryBytes`, async () => {
    const server = createClient({
      ...options,
      fetch: () => Promise.resolve(Response.json("x".repeat(MIB / 2))),
    });
    await server.request("/page/N", init);
    const text = dehydrate(server);
    const client = createClient({ ...options, limits: { memoryBytes: 2 * MIB } });
    const before = await used();
    for (let page = 0; page < 100; page++) {
      hydrate(client, text.replaceAll("/page/N", `/page/${page}`));
    }
    const growth = await used() - before;
    assert.ok(growth < 6 * MIB, `grew by ${growth} bytes`);
    if (!init) assert.equal(client.peek("/page/99").length, MIB / 2);
    await Promise.all([server.close(), client.close()]);
  });
}
