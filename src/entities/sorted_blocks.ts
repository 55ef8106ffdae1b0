/** A block is made with this many items, and is split when it has twice as many. */
const BLOCK_SIZE = 128;

export interface SortedItem<Value> {
  value: Value;
  /** Settles ties. */
  rank: number;
  /** Where the item is, so that it can be found even after its value was changed in place. */
  block: Block<Value> | undefined;
}

interface Block<Value> {
  items: SortedItem<Value>[];
  /** The items' values once more, for the engine to copy in bulk. */
  values: Value[];
}

/** A sorted sequence in short blocks, so that a change shifts the items of one block only. */
export class SortedBlocks<Value> {
  #blocks: Block<Value>[] = [];
  #order: (left: Value, right: Value) => number;

  /** Sorts `items`, in linear time if they are nearly in order. */
  constructor(items: SortedItem<Value>[], order: (left: Value, right: Value) => number = () => 0) {
    this.#order = order;
    items.sort((left, right) => this.#compare(left, right));
    while (items.length) this.#blocks.unshift(makeBlock(items.splice(-BLOCK_SIZE)));
  }

  /** The first `limit` values, in a new array. */
  values(limit: number): Value[] {
    const parts = [];
    for (const { values } of this.#blocks) {
      parts.push(values.length > limit ? values.slice(0, limit) : values);
      limit -= values.length;
      if (limit <= 0) break;
    }
    return ([] as Value[]).concat(...parts);
  }

  items(): SortedItem<Value>[] {
    return this.#blocks.flatMap((block) => block.items);
  }

  insert(item: SortedItem<Value>): void {
    const blocks = this.#blocks;
    const at = search(blocks.length - 1, (at) => this.#compare(blocks[at]!.items.at(-1)!, item));
    item.block = blocks[at] ??= makeBlock([]);
    const { items, values } = item.block;
    const index = search(
      items.length,
      (index) => this.#compare(items[index]!, item),
    );
    items.splice(index, 0, item);
    values.splice(index, 0, item.value);
    if (items.length < 2 * BLOCK_SIZE) return;
    blocks.splice(at + 1, 0, makeBlock(items.splice(BLOCK_SIZE)));
    values.length = BLOCK_SIZE;
  }

  /**
   * Takes `item` out, and tells whether the two that now meet are in order. They may not be if
   * values were changed in place, and misled a search. `insert` compares with both neighbours, so
   * this is the one way for a pair to meet unchecked.
   */
  remove(item: SortedItem<Value>): boolean {
    const blocks = this.#blocks;
    const block = item.block!;
    const { items, values } = block;
    const index = items.indexOf(item);
    const before = items[index - 1] ?? blocks[blocks.indexOf(block) - 1]?.items.at(-1);
    const after = items[index + 1] ?? blocks[blocks.indexOf(block) + 1]?.items[0];
    item.block = undefined;
    items.splice(index, 1);
    values.splice(index, 1);
    if (!items.length) blocks.splice(blocks.indexOf(block), 1);
    return !before || !after || this.#compare(before, after) < 0;
  }

  // Asking both ways round finds the ties of `a > b ? 1 : -1` and its like, which never answer 0.
  #compare(left: SortedItem<Value>, right: SortedItem<Value>): number {
    const order = this.#order;
    return order(left.value, right.value) - order(right.value, left.value) ||
      left.rank - right.rank;
  }
}

/** The first index below `high` for which `compare` is not negative, or else `high`. */
function search(high: number, compare: (index: number) => number): number {
  let low = 0;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (compare(middle) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

function makeBlock<Value>(items: SortedItem<Value>[]): Block<Value> {
  const block = { items, values: items.map((item) => item.value) };
  for (const item of items) item.block = block;
  return block;
}
