import { matches } from "../wire/pattern.ts";

/** Past this many new tags, sorting all tags again is cheaper than searching the new ones. */
const MAX_UNSORTED_TAGS = 1000;

/** Items by tag. A pattern costs a look at the tags that begin as it does, and not at all of them. */
export class TagIndex<Item> {
  readonly #byTag = new Map<string, Set<Item>>();
  /** Made when a pattern needs it. It may hold tags that have gone since. */
  #sorted?: string[];
  readonly #unsorted = new Set<string>();

  add(tag: string, item: Item): void {
    const items = this.#byTag.get(tag);
    if (items) return void items.add(item);
    this.#byTag.set(tag, new Set([item]));
    if (this.#sorted && this.#unsorted.add(tag).size > MAX_UNSORTED_TAGS) this.#sorted = undefined;
  }

  delete(tag: string, item: Item): void {
    const items = this.#byTag.get(tag);
    if (items?.delete(item) && !items.size) this.#byTag.delete(tag);
  }

  /** The items with a tag that any of `patterns` fits. */
  find(patterns: string[]): Set<Item> {
    const found = new Set<Item>();
    for (const pattern of patterns) {
      for (const tag of this.#tagsFitting(pattern)) {
        this.#byTag.get(tag)?.forEach((item) => found.add(item));
      }
    }
    return found;
  }

  #tagsFitting(pattern: string): string[] {
    const star = pattern.indexOf("*");
    if (star < 0) return [pattern];
    const candidates = star ? this.#tagsFrom(pattern.slice(0, star)) : [...this.#byTag.keys()];
    return candidates.filter((tag) => matches(pattern, tag));
  }

  #tagsFrom(prefix: string): string[] {
    if (!this.#sorted) this.#unsorted.clear();
    const sorted = this.#sorted ??= [...this.#byTag.keys()].sort();
    let index = 0;
    for (let end = sorted.length; index < end;) {
      const middle = (index + end) >> 1;
      if (sorted[middle]! < prefix) index = middle + 1;
      else end = middle;
    }
    const tags = [...this.#unsorted].filter((tag) => tag.startsWith(prefix));
    while (sorted[index]?.startsWith(prefix)) tags.push(sorted[index++]!);
    return tags;
  }
}
