import { Preloader } from "../cache/preload.ts";
import { checkTags } from "../wire/tags.ts";
import type { Core } from "./core.ts";

/** As many as a browser sends to one HTTP/1.1 origin. */
const CONCURRENCY = 6;

export async function preload(core: Core, urls: string[]): Promise<void> {
  checkTags("preload", urls);
  const preloader = new Preloader(core.cache, CONCURRENCY);
  for (const url of urls) {
    const read = core.describe(url);
    preloader.queue.set(read.url, read);
  }
  await preloader.run();
}
