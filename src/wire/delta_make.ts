import { type Bytes, matchForward, viewOf } from "./bytes.ts";
import { crc32 } from "./delta_checksum.ts";
import { COPY, FORMAT, INSERT, MAX_GROWTH } from "./delta_format.ts";

/** The base is indexed in blocks of this size, so a shared run of twice this is seldom missed. */
const BLOCK_BYTES = 16;
/** How many bytes are indexed before the event loop gets a turn. */
const SLICE_BYTES = 512 * 1024;
const MULTIPLIER = 0x01000193;

/**
 * Describes `target` as runs of `base` and new bytes. Gives up, with `undefined`, as soon as that
 * takes more than `limit` bytes. The time is linear in the two lengths.
 */
export async function makeDelta(
  base: Uint8Array,
  target: Uint8Array,
  limit: number,
): Promise<Bytes | undefined> {
  if (target.length > base.length * MAX_GROWTH) return undefined;
  // Most changes are in one place, and then only the bytes between the common prefix and
  // suffix are searched.
  const shorter = Math.min(base.length, target.length);
  const prefix = matchForward(base, 0, target, 0, shorter);
  const suffix = matchBackward(base, base.length, target, target.length, shorter - prefix);

  const delta = new DeltaWriter(target, await checksumOf(target));
  delta.copy(0, prefix);
  const index = new BlockIndex(base, prefix, base.length - suffix);
  while (!index.addSlice()) await yieldToEventLoop();
  const search = new Search(index, target, target.length - suffix, delta);
  while (!search.scanSlice()) {
    if (delta.size + search.unmatched > limit) return undefined;
    await yieldToEventLoop();
  }
  delta.insertUpTo(target.length - suffix);
  delta.copy(base.length - suffix, suffix);
  return delta.size > limit ? undefined : delta.toBytes();
}

async function checksumOf(bytes: Uint8Array): Promise<number> {
  // A byte costs less to sum than to index.
  const slice = SLICE_BYTES * 8;
  let checksum = 0;
  for (let at = 0; at < bytes.length; at += slice) {
    if (bytes.length > slice) await yieldToEventLoop();
    checksum = crc32(bytes.subarray(at, at + slice), checksum);
  }
  return checksum;
}

/** Finds a block of the base by its hash. */
class BlockIndex {
  readonly base: Uint8Array;
  /** Each holds a block's offset plus one, or 0 for none. */
  #slots: Int32Array;
  #shift: number;
  #at: number;
  #end: number;

  constructor(base: Uint8Array, start: number, end: number) {
    this.base = base;
    this.#at = start;
    this.#end = end;
    const bits = Math.ceil(Math.log2((end - start) / BLOCK_BYTES + 1)) + 1;
    this.#slots = new Int32Array(2 ** bits);
    this.#shift = 32 - bits;
  }

  /** Indexes some more blocks. Returns whether all are done. */
  addSlice(): boolean {
    const last = Math.min(this.#end - BLOCK_BYTES, this.#at + SLICE_BYTES);
    for (; this.#at <= last; this.#at += BLOCK_BYTES) {
      // Of equal blocks the first is kept, since the longest run can follow it.
      this.#slots[this.#slotOf(hashBlock(this.base, this.#at))] ||= this.#at + 1;
    }
    return this.#at > this.#end - BLOCK_BYTES;
  }

  /** The offset of a block that may have this hash, or -1. */
  find(hash: number): number {
    return this.#slots[this.#slotOf(hash)]! - 1;
  }

  #slotOf(hash: number): number {
    return Math.imul(hash, 0x9e3779b1) >>> this.#shift;
  }
}

/** Slides a window over the target, and writes a copy wherever the base has the same bytes. */
class Search {
  #index: BlockIndex;
  #target: Uint8Array;
  #end: number;
  #delta: DeltaWriter;
  #at: number;

  constructor(index: BlockIndex, target: Uint8Array, end: number, delta: DeltaWriter) {
    this.#index = index;
    this.#target = target;
    this.#end = end;
    this.#delta = delta;
    this.#at = delta.covered;
  }

  /** How many bytes have been passed since the last copy. */
  get unmatched(): number {
    return this.#at - this.#delta.covered;
  }

  /** Searches some more of the target. Returns whether all is done. */
  scanSlice(): boolean {
    // A byte costs more to search than to index.
    const last = Math.min(this.#end - BLOCK_BYTES, this.#at + SLICE_BYTES / 4);
    while (this.#at <= last) {
      const offset = this.#slideToMatch(last);
      if (offset >= 0) this.#copyRunAt(offset);
    }
    return this.#at > this.#end - BLOCK_BYTES;
  }

  /** Moves on until the window equals a block of the base, and returns that block's offset. */
  #slideToMatch(last: number): number {
    const target = this.#target;
    const index = this.#index;
    let leavingWeight = 1;
    for (let n = 0; n < BLOCK_BYTES; n++) leavingWeight = Math.imul(leavingWeight, MULTIPLIER);
    let hash = hashBlock(target, this.#at);
    for (let at = this.#at; at <= last; at++) {
      const offset = index.find(hash);
      if (offset >= 0 && isSameBlock(index.base, offset, target, at)) {
        this.#at = at;
        return offset;
      }
      const entering = target[at + BLOCK_BYTES] ?? 0;
      hash = Math.imul(hash, MULTIPLIER) + entering - Math.imul(target[at]!, leavingWeight) | 0;
    }
    this.#at = last + 1;
    return -1;
  }

  #copyRunAt(offset: number): void {
    const { base } = this.#index;
    const at = this.#at;
    const room = Math.min(base.length - offset, this.#end - at);
    const after = matchForward(base, offset, this.#target, at, room);
    const before = matchBackward(base, offset, this.#target, at, Math.min(offset, this.unmatched));
    this.#delta.insertUpTo(at - before);
    this.#delta.copy(offset - before, before + after);
    this.#at = at + after;
  }
}

class DeltaWriter {
  /** How much of the target the instructions so far describe. */
  covered = 0;
  size = 0;
  #target: Uint8Array;
  #bytes = new Uint8Array(256);

  constructor(target: Uint8Array, checksum: number) {
    this.#target = target;
    for (const number of [FORMAT, target.length, checksum]) this.#writeNumber(number);
  }

  copy(offset: number, count: number): void {
    if (count === 0) return;
    this.#writeNumber(count * 2 + COPY);
    this.#writeNumber(offset);
    this.covered += count;
  }

  insertUpTo(end: number): void {
    const count = end - this.covered;
    if (count === 0) return;
    this.#writeNumber(count * 2 + INSERT);
    this.#reserve(count);
    this.#bytes.set(this.#target.subarray(this.covered, end), this.size);
    this.size += count;
    this.covered = end;
  }

  toBytes(): Bytes {
    return this.#bytes.slice(0, this.size);
  }

  /** Writes an unsigned LEB128. */
  #writeNumber(value: number): void {
    this.#reserve(5);
    for (; value >= 128; value >>>= 7) this.#bytes[this.size++] = value & 127 | 128;
    this.#bytes[this.size++] = value;
  }

  #reserve(count: number): void {
    if (this.size + count <= this.#bytes.length) return;
    const larger = new Uint8Array((this.size + count) * 2);
    larger.set(this.#bytes);
    this.#bytes = larger;
  }
}

/** A polynomial hash, which can be rolled forward by one byte. */
function hashBlock(bytes: Uint8Array, start: number): number {
  let hash = 0;
  for (let at = start; at < start + BLOCK_BYTES; at++) {
    hash = Math.imul(hash, MULTIPLIER) + bytes[at]! | 0;
  }
  return hash;
}

function isSameBlock(a: Uint8Array, aStart: number, b: Uint8Array, bStart: number): boolean {
  let count = 0;
  while (count < BLOCK_BYTES && a[aStart + count] === b[bStart + count]) count++;
  return count === BLOCK_BYTES;
}

/** How many bytes are equal just before these two offsets, up to `max`. */
function matchBackward(
  a: Uint8Array,
  aEnd: number,
  b: Uint8Array,
  bEnd: number,
  max: number,
): number {
  const [aWords, bWords] = [viewOf(a), viewOf(b)];
  let count = 0;
  while (
    count + 4 <= max && aWords.getInt32(aEnd - count - 4) === bWords.getInt32(bEnd - count - 4)
  ) {
    count += 4;
  }
  while (count < max && a[aEnd - count - 1] === b[bEnd - count - 1]) count++;
  return count;
}

function yieldToEventLoop(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve));
}
