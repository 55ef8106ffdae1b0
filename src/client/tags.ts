import { pathOf } from "../http/url.ts";
import { checkTags } from "../wire/tags.ts";
import type { Core } from "./core.ts";

/** Checks an application's tags and patterns. A URL among them also stands for the path it leads to. */
export function resolveTags(core: Core, action: string, tags: string[]): string[] {
  checkTags(action, tags);
  return tags.flatMap((tag) => {
    const isUrl = /^https?:\/\//i.test(tag) || tag.startsWith("/") && !!core.addresses.prefix;
    try {
      return isUrl ? [tag, pathOf(core.resolve(tag).href)] : tag;
    } catch {
      // A pattern such as "http://localhost:*" is no URL.
      return tag;
    }
  });
}
