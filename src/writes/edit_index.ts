import type { Read } from "../http/read.ts";
import { matches } from "../wire/pattern.ts";
import type { Edit } from "./edit.ts";

/** Finds the edits of a read without a look at those of other reads. */
export class EditIndex {
  /** By the subject of an edit's read, or by each tag or pattern that it matches. */
  readonly #byKey = new Map<string, Set<Edit>>();
  readonly #patterns = new Set<string>();

  add(edit: Edit): void {
    for (const key of keysOf(edit)) {
      this.#byKey.set(key, (this.#byKey.get(key) ?? new Set()).add(edit));
      if (!edit.read && key.includes("*")) this.#patterns.add(key);
    }
  }

  has(edit: Edit): boolean {
    return keysOf(edit).some((key) => this.#byKey.get(key)?.has(edit));
  }

  delete(edit: Edit): void {
    for (const key of keysOf(edit)) {
      const edits = this.#byKey.get(key);
      if (!edits?.delete(edit) || edits.size) continue;
      this.#byKey.delete(key);
      this.#patterns.delete(key);
    }
  }

  /** The edits that name `read` as their request. */
  of(read: Read): Edit[] {
    return [...this.#byKey.get(subjectOf(read)) ?? []];
  }

  /** Those, and the edits that match one of its `tags`, in order. */
  fitting(read: Read, tags: string[]): Edit[] {
    if (!this.#byKey.size) return [];
    const patterns = [...this.#patterns].filter((pattern) =>
      tags.some((tag) => matches(pattern, tag))
    );
    const matching = new Set(
      [...tags, ...patterns].flatMap((key) => [...this.#byKey.get(key) ?? []]),
    );
    const named = this.of(read);
    return matching.size ? [...named, ...matching].sort((a, b) => a.number - b.number) : named;
  }
}

/** Names the resource that a read asks for. Modes such as `credentials` are left out. */
export function subjectOf({ url, keyed = [], payload }: Read): string {
  return JSON.stringify([url, keyed, payload]);
}

function keysOf({ read, tags }: Edit): string[] {
  return read ? [subjectOf(read)] : tags;
}
