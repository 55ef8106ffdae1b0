/** Bytes that a `Response` and `crypto.subtle` accept, spelled so that any TypeScript reads it. */
export type Bytes = ReturnType<Uint8Array["slice"]>;

/** Copies chunks into one array of the exact size. */
export function concat(chunks: Uint8Array[]): Bytes {
  const bytes = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return bytes;
}

export function encode(text: string): Bytes {
  return new TextEncoder().encode(text);
}

export function isSameBytes(left: Uint8Array, right: Uint8Array): boolean {
  return left.length === right.length && matchForward(left, 0, right, 0) === left.length;
}

/** How many bytes are equal from these two offsets on, up to `max`. Compares four at a time. */
export function matchForward(
  a: Uint8Array,
  aStart: number,
  b: Uint8Array,
  bStart: number,
  max = a.length,
): number {
  const [aWords, bWords] = [viewOf(a), viewOf(b)];
  let count = 0;
  while (count + 4 <= max && aWords.getInt32(aStart + count) === bWords.getInt32(bStart + count)) {
    count += 4;
  }
  while (count < max && a[aStart + count] === b[bStart + count]) count++;
  return count;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The 32-bit FNV-1a hash. It detects accidental changes, and is not cryptographic. */
export function checksum(bytes: Uint8Array): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ bytes[i]!, 0x1000193);
  return hash >>> 0;
}

export function toBase64(bytes: Uint8Array): string {
  // In chunks, since a call takes only so many arguments.
  const chunkSize = 8192;
  let binary = "";
  for (let at = 0; at < bytes.length; at += chunkSize) {
    binary += String.fromCharCode(...bytes.subarray(at, at + chunkSize));
  }
  return btoa(binary);
}

export function fromBase64(text: string): Bytes {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}
