import process from "node:process";
import { CacheHub } from "@freshet/freshet/server";

// Next.js loads this module once for route handlers, and again for pages and actions.
export const hub = CacheHub.shared("app", () => {
  const hub = new CacheHub();
  // `next start` waits for every response to end, and an event stream never does by itself.
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => hub.close());
  return hub;
});
