import { reuse } from "../query/reuse.ts";

/** The rows of one page. */
export interface Rows {
  rows: readonly unknown[];
  /** One for each row, or `undefined` for a row that has none. The same array while they stay. */
  keys: readonly unknown[];
}

/** What one page adds to the list. */
interface Part {
  source: Rows;
  /** The places in `source` of the rows that no earlier row repeats, and those rows. */
  places: number[];
  rows: unknown[];
}

/**
 * Joins pages into one list without repeats. An edited or added page costs its own rows and one copy
 * of the list. Keys are looked up again only from the first page whose keys have changed.
 */
export class ItemList {
  #items: unknown[] = [];
  #parts: Part[] = [];
  #listed = new Set<unknown>();

  /** The rows of `pages`. A row that has not changed stays the same object, and so does the list. */
  join(pages: readonly Rows[]): unknown[] {
    let hasChanged = false;
    let kept = 0;
    for (const part of this.#parts) {
      const source = pages[kept];
      if (source?.keys !== part.source.keys) break;
      if (source.rows !== part.source.rows) {
        const rows = part.places.map((place, index) => reuse(part.rows[index], source.rows[place]));
        hasChanged ||= !isSameList(rows, part.rows);
        this.#parts[kept] = { ...part, source, rows };
      }
      kept++;
    }
    const isReshaped = kept < Math.max(pages.length, this.#parts.length);
    if (!hasChanged && !isReshaped) return this.#items;

    const oldRows = this.#dropFrom(kept);
    for (const source of pages.slice(kept)) this.#add(source, oldRows);
    const items = ([] as unknown[]).concat(...this.#parts.map((part) => part.rows));
    if (!isSameList(items, this.#items)) this.#items = items;
    return this.#items;
  }

  /** Returns the dropped rows by key, since most will come back on one page or another. */
  #dropFrom(index: number): Map<unknown, unknown> {
    const oldRows = new Map<unknown, unknown>();
    for (const { source, places, rows } of this.#parts.splice(index)) {
      places.forEach((place, index) => {
        this.#listed.delete(source.keys[place]);
        oldRows.set(source.keys[place], rows[index]);
      });
    }
    return oldRows;
  }

  #add(source: Rows, oldRows: Map<unknown, unknown>): void {
    const part: Part = { source, places: [], rows: [] };
    source.keys.forEach((key, place) => {
      if (key !== undefined && this.#listed.has(key)) return;
      this.#listed.add(key);
      part.places.push(place);
      const row = source.rows[place];
      part.rows.push(key === undefined ? row : reuse(oldRows.get(key), row));
    });
    this.#parts.push(part);
  }
}

export function isSameList(left: readonly unknown[], right: readonly unknown[]): boolean {
  return left.length === right.length && left.every((value, index) => value === right[index]);
}
