import type { Bytes } from "./bytes.ts";
import { crc32 } from "./delta_checksum.ts";
import { COPY, FORMAT, MAX_GROWTH } from "./delta_format.ts";

/** Rebuilds the bytes that `delta` describes. Throws if it is damaged, or is for another base. */
export function applyDelta(base: Uint8Array, delta: Uint8Array): Bytes {
  let at = 0;
  /** Reads an unsigned LEB128 of at most five bytes. */
  const readNumber = (): number => {
    let value = 0;
    for (let scale = 1; scale <= 128 ** 4 && at < delta.length; scale *= 128) {
      const byte = delta[at++]!;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    return refuse("a number has no end");
  };

  if (delta[at++] !== FORMAT) refuse("its format is unknown");
  const length = readNumber();
  if (length > base.length * MAX_GROWTH) refuse(`it claims a result of ${length} bytes`);
  const checksum = readNumber();

  const result = new Uint8Array(length);
  let filled = 0;
  while (at < delta.length) {
    const instruction = readNumber();
    const count = Math.floor(instruction / 2);
    const isCopy = instruction % 2 === COPY;
    const source = isCopy ? base : delta;
    const start = isCopy ? readNumber() : at;
    if (count === 0 || start + count > source.length || filled + count > length) {
      refuse("an instruction is out of range");
    }
    result.set(source.subarray(start, start + count), filled);
    filled += count;
    if (!isCopy) at += count;
  }
  if (filled !== length || crc32(result) !== checksum) refuse("its result fails the check");
  return result;
}

function refuse(reason: string): never {
  throw new RangeError(`Cannot apply a delta: ${reason}`);
}
