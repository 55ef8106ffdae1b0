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
  readonly #reads = new Map<string, Dependency & TagReason>();
  readonly #writes = new Set<string>();
  #readsAnyTable = false;

  get hasRead(): boolean {
    return this.#reads.size > 0;
  }

  add({ statement, reads, writes, readsAnyTable }: Access): void {
    for (const read of reads) {
      if (!this.#reads.has(read.tag)) this.#reads.set(read.tag, { ...read, statement });
    }
    for (const table of writes) this.#writes.add(table);
    if (readsAnyTable) this.#readsAnyTable = true;
  }

  /** Takes on all that `other` did. */
  absorb(other: Scope): void {
    for (const read of other.#reads.values()) {
      this.add({ statement: read.statement, reads: [read], writes: [] });
    }
    for (const table of other.#writes) this.#writes.add(table);
    this.#readsAnyTable ||= other.#readsAnyTable;
    this.failure ??= other.failure;
  }

  /** The tables that were both read and written. */
  selfInvalidated(): string[] {
    return [...this.#writes].filter((written) =>
      this.#readsAnyTable || [...this.#reads.values()].some(({ table }) => table === written)
    );
  }

  /** The tags. While there are too many, the table with the most gives them up for its own. */
  reasons(): TagReason[] {
    const reasons: TagReason[] = [];
    const keyed = new Map<string, (Dependency & TagReason)[]>();
    for (const read of this.#reads.values()) {
      if (!read.wider) reasons.push(read);
      else if (keyed.has(read.wider)) keyed.get(read.wider)!.push(read);
      else if (!this.#reads.has(read.wider)) keyed.set(read.wider, [read]);
    }
    let count = [...keyed.values()].reduce((sum, reads) => sum + reads.length, reasons.length);
    for (const [tag, reads] of [...keyed].sort(([, a], [, b]) => b.length - a.length)) {
      if (count <= MAX_TAGS) {
        reasons.push(...reads);
      } else {
        const { table, statement } = reads[0]!;
        const reason = `any row of ${table}, as the response read too many of its keys to list`;
        reasons.push({ tag, reason, statement });
        count -= reads.length - 1;
      }
    }
    return reasons.map(({ tag, reason, statement }) => ({ tag, reason, statement }));
  }
}
