import { pathOf } from "../http/url.ts";
import { checkTags } from "../wire/tags.ts";
import type { Core } from "./core.ts";

const FULL_URL = /^https?:\/\//i;

/** Checks an application's tags and patterns. A URL among them also stands for the path it leads to. */
export function resolveTags(core: Core, action: string, tags: string[]): string[] {
  checkTags(action, tags);
  const resolved = [...tags];
  for (const tag of tags) {
    const isUrl = FULL_URL.test(tag) || !!core.addresses.prefix && tag.includes("/");
    try {
      if (isUrl) resolved.push(pathOf(core.resolve(tag).href));
    } catch { /* A pattern such as "http://localhost:*" is no URL. */ }
  }
  return resolved;
}
