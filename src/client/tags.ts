import { pathOf } from "../http/url.ts";
import { checkTags } from "../wire/tags.ts";
import type { Core } from "./core.ts";

/** Checks an application's tags and patterns. A full URL among them also stands for its path. */
export function resolveTags(core: Core, action: string, tags: string[]): string[] {
  checkTags(action, tags);
  return tags.flatMap((tag) => {
    try {
      return /^https?:\/\//i.test(tag) ? [tag, pathOf(core.resolve(tag).href)] : tag;
    } catch {
      // A pattern such as "http://localhost:*" is no URL.
      return tag;
    }
  });
}
