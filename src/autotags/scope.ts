/** Why a response has a tag. */
export interface TagReason {
  /** The tag. */
  tag: string;
  /** What invalidates it, in words. It holds no parameter's value. */
  reason: string;
  /** The first statement that needed it. */
  statement: string;
}

/** Something that a statement's result depends on. */
export interface Dependency {
  tag: string;
  reason: string;
  /** Absent if the tag is for no one table. */
  table?: string;
  /** For the tag of a key's value: the tag of its table, which may stand in for it. */
  wider?: string;
}

/** What one statement reads and writes. */
export interface Access {
  statement: string;
  reads: Dependency[];
  /** The watched tables that it writes. */
  writes: string[];
  /** Whether a write to any table may change its result. */
  readsAnyTable?: boolean;
}

interface Need {
  read: Dependency;
  statement: string;
}

/** Keeps the header near 2 kB. By default nginx refuses a response with over 4 kB of headers. */
export const MAX_TAGS = 80;

/** What one request, or one call of `track`, has read and written. */
export class Scope {
  /**
   * `streaming` is the time between the headers of a response and the end of its body, when a read
   * is too late to add a tag.
   */
  state: "open" | "streaming" | "closed" = "open";
  /** The first read that could not be tagged. Catching its error does not save the response. */
  failure?: Error;
  readonly #reads = new Map<string, Need>();
  readonly #writes = new Set<string>();
  #readsAnyTable = false;

  get hasRead(): boolean {
    return this.#reads.size > 0;
  }

  add({ statement, reads, writes, readsAnyTable }: Access): void {
    for (const read of reads) {
      if (!this.#reads.has(read.tag)) this.#reads.set(read.tag, { read, statement });
    }
    for (const table of writes) this.#writes.add(table);
    if (readsAnyTable) this.#readsAnyTable = true;
  }

  /** Takes on all that `other` did. */
  absorb(other: Scope): void {
    for (const [tag, need] of other.#reads) if (!this.#reads.has(tag)) this.#reads.set(tag, need);
    for (const table of other.#writes) this.#writes.add(table);
    this.#readsAnyTable ||= other.#readsAnyTable;
    this.failure ??= other.failure;
  }

  /** The tables that were both read and written. */
  selfInvalidated(): string[] {
    return [...this.#writes].filter((written) =>
      this.#readsAnyTable || [...this.#reads.values()].some(({ read }) => read.table === written)
    );
  }

  reasons(): TagReason[] {
    const needs = [...this.#reads.values()]
      .filter(({ read }) => !read.wider || !this.#reads.has(read.wider));
    return (needs.length > MAX_TAGS ? widen(needs) : needs)
      .map(({ read: { tag, reason }, statement }) => ({ tag, reason, statement }));
  }
}

/** While there are too many tags, the table with the most keys gives them up for its own tag. */
function widen(needs: Need[]): Need[] {
  const counts = new Map<string, number>();
  for (const { read: { wider } } of needs) {
    if (wider) counts.set(wider, (counts.get(wider) ?? 0) + 1);
  }
  for (const [tag] of [...counts].sort(([, a], [, b]) => b - a)) {
    if (needs.length <= MAX_TAGS) break;
    const { read, statement } = needs.find(({ read }) => read.wider === tag)!;
    const reason = `any row of ${read.table}, as the response read too many of its keys to list`;
    needs = [...needs.filter(({ read }) => read.wider !== tag), {
      read: { tag, reason },
      statement,
    }];
  }
  return needs;
}
