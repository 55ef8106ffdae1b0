// Prints by how many bytes memory grows over the last four fifths of the workload that is named.
import process from "node:process";
import { setImmediate } from "node:timers/promises";
import { createClient } from "../../mod.ts";

const client = createClient({
  baseUrl: "http://api.test",
  storage: false,
  limits: { memoryBytes: 2 ** 20 },
  fetch: ({ url }) =>
    Promise.resolve(
      Response.json("x".repeat(200), {
        headers: { "cache-control": "max-age=3600", "cache-tags": url },
      }),
    ),
});
const { signal } = new AbortController();

function once(url) {
  return new Promise((resolve, reject) => {
    const stop = client.fetch(url).json().observe(() => resolve(stop()), reject);
  });
}

async function used() {
  // Finalizers run between collections, and free what the next one takes.
  for (let i = 0; i < 4; i++) globalThis.gc(), await setImmediate();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const [count, step] = {
  cycles: [1_000_000, () => once("/a")],
  urls: [100_000, (i) => once(`/${i}`).then(() => client.invalidate([`/${i}`]))],
  leavers: [50_000, (i) => client.fetch(`/${i}`, { signal }).observe(() => {})()],
}[process.argv[2]];

let before;
for (let i = 0; i < count; i++) {
  if (i === count / 5) before = await used();
  if (i % 1000 === 0) await setImmediate();
  await step(i);
}
console.log(await used() - before);
