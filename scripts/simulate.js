// Plays seeded schedules of the simulation: `deno task simulate [count] [first seed]`.
// With a count of 1 it prints that schedule's trace, whether or not it fails.
import process from "node:process";
import { simulate } from "../tests/simulation/schedule.js";

const [count = 100_000, first = 1] = process.argv.slice(2).map(Number);
if (!(Number.isSafeInteger(count) && count > 0 && Number.isSafeInteger(first))) {
  console.error(
    `Cannot simulate: expected a count and a first seed, received ${process.argv.slice(2)}`,
  );
  process.exit(2);
}

let seed = first;
process.on("unhandledRejection", (error) => {
  console.log(`Seed ${seed} left a rejection unhandled:`, error);
  process.exit(1);
});

const started = performance.now();
let failed = 0;
for (let done = 1; done <= count; done++, seed++) {
  const { failure } = await simulate(seed);
  // One trace is enough to read, and any other can be had from its seed.
  if (count === 1 || failure && !failed) {
    console.log((await simulate(seed, { isTraced: true })).trace.join("\n"));
  }
  if (failure) {
    failed++;
    console.log(`Seed ${seed} failed: ${failure}`);
  }
  if (done % 1000 === 0 || done === count) {
    const seconds = ((performance.now() - started) / 1000).toFixed(1);
    const { user, system } = process.cpuUsage();
    const cost = `${((user + system) / 1000 / done).toFixed(1)} ms of CPU each`;
    console.log(`${done} of ${count} schedules in ${seconds} s, ${cost}, ${failed} failed`);
  }
}
process.exitCode = failed ? 1 : 0;
