import { fileURLToPath } from "node:url";
import { sqliteTags } from "@freshet/freshet/autotags";
import { CacheHub, redisBackplane } from "@freshet/freshet/server";
import { createApi } from "./server/api.ts";
import { buildPage } from "./server/page.ts";
import { guard } from "./server/guard.ts";
import { seed } from "./server/seed.ts";
import { simulate } from "./server/simulate.ts";
import { openDatabase, Store } from "./server/store.ts";

function wholeNumber(name: string, max: number): number | undefined {
  const value = Deno.env.get(name);
  if (!value) return undefined;
  if (/^\d+$/.test(value) && Number(value) <= max) return Number(value);
  throw new RangeError(`${name} must be a whole number up to ${max}, received ${value}`);
}

async function createHub(url: string | undefined): Promise<CacheHub> {
  if (!url) return new CacheHub();
  const { createClient } = await import("redis");
  return new CacheHub({ backplane: redisBackplane(createClient({ url })) });
}

async function start(): Promise<void> {
  const port = wholeNumber("PORT", 65_535) ?? 8000;
  const count = wholeNumber("BUGS_SEED", 100_000);
  const path = Deno.env.get("BUGS_DB") || fileURLToPath(new URL("bugs.sqlite", import.meta.url));
  const db = openDatabase(path, (store) => seed(store, count));
  const hub = await createHub(Deno.env.get("REDIS_URL"));
  // This is all that keeps pages current, whichever program writes to the database.
  const auto = sqliteTags(db, hub);
  const api = simulate(auto.handler(createApi(new Store(db), hub)));
  const page = await buildPage();

  Deno.serve({
    hostname: "127.0.0.1",
    port,
    onListen: ({ port }) => console.log(`Bugs is running at http://127.0.0.1:${port}/`),
  }, (request) => {
    const isApi = new URL(request.url).pathname.startsWith("/api/");
    return guard(request) ?? (isApi ? api(request) : page(request));
  });
}

try {
  await start();
} catch (error) {
  const advice = error instanceof Deno.errors.AddrInUse ? ". Set PORT to another port." : "";
  console.error(`Cannot start: ${(error as Error).message}${advice}`);
  Deno.exit(1);
}
