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
  return left.length === right.length && left.every((byte, index) => byte === right[index]);
}

/** The 32-bit FNV-1a hash. It finds accidents, and keeps no secret. */
export function checksum(bytes: Uint8Array): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ bytes[i]!, 0x1000193);
  return hash >>> 0;
}

export function toBase64(bytes: Uint8Array): string {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}
