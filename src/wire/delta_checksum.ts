import { viewOf } from "./bytes.ts";

let tables: Int32Array | undefined;

/**
 * The CRC-32 of zlib and gzip, which every language has. `crypto.subtle` would not do: pages that
 * are served over plain HTTP lack it. `previous` is the CRC of the bytes before these.
 */
export function crc32(bytes: Uint8Array, previous = 0): number {
  const table = tables ??= makeTables();
  const words = viewOf(bytes);
  let crc = ~previous;
  let at = 0;
  // Eight bytes a step, by lookups that do not wait for each other ("slicing by 8").
  for (const last = bytes.length - 8; at <= last; at += 8) {
    const low = crc ^ words.getInt32(at, true);
    const high = words.getInt32(at + 4, true);
    crc = table[0x700 + (low & 255)]! ^ table[0x600 + (low >>> 8 & 255)]! ^
      table[0x500 + (low >>> 16 & 255)]! ^ table[0x400 + (low >>> 24)]! ^
      table[0x300 + (high & 255)]! ^ table[0x200 + (high >>> 8 & 255)]! ^
      table[0x100 + (high >>> 16 & 255)]! ^ table[high >>> 24]!;
  }
  for (; at < bytes.length; at++) crc = table[(crc ^ bytes[at]!) & 255]! ^ crc >>> 8;
  return ~crc >>> 0;
}

/** Eight tables of 256. Table n holds the effect of a byte that n more bytes follow. */
function makeTables(): Int32Array {
  const table = new Int32Array(8 * 256);
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ crc >>> 1 : crc >>> 1;
    table[byte] = crc;
  }
  for (let at = 256; at < table.length; at++) {
    const previous = table[at - 256]!;
    table[at] = table[previous & 255]! ^ previous >>> 8;
  }
  return table;
}
