// Plays the seeds given as arguments, in order, and prints a digest of each one's trace.
import { createHash } from "node:crypto";
import process from "node:process";
import { simulate } from "./schedule.js";

for (const seed of process.argv.slice(2)) {
  const { trace } = await simulate(Number(seed), { isTraced: true });
  console.log(createHash("sha256").update(trace.join("\n")).digest("hex"));
}
