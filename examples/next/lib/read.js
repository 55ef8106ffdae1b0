import process from "node:process";
import { createClient, dehydrate } from "@freshet/freshet";
import { cookies } from "next/headers";
import { currentUser } from "./data.js";
import { hub } from "./hub.js";

/** Reads `urls` as the user of this request. Resolves with the state for a HydrationBoundary. */
export async function read(urls) {
  const client = createClient({
    user: await currentUser(),
    baseUrl: `http://127.0.0.1:${process.env.PORT}`,
    // Not from headers(), which still has the old cookie after an action has set one.
    headers: { cookie: (await cookies()).toString() },
  });
  const { cursor } = hub; // Before the reads, so that the browser hears of all that they missed.
  await client.preload(urls);
  return dehydrate(client, { cursor });
}
